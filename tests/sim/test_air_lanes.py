"""Epochs of lanes end behind the traffic. All replays here share one simulator."""

import gc
import re
import warnings
from contextlib import closing

import numpy as np
import pytest

from flowsketch.hdl.air import AirSketch
from flowsketch.hdl.export.internals import excuse
from flowsketch.reference.air.lanes import dealt
from flowsketch.reference.air.model import AirModel
from flowsketch.reference.model import Stimulus
from flowsketch.sim.engine import RtlEngine
from flowsketch.sim.rate import packets_per_clock
from flowsketch.spec.air import AirParams, Kind, Op
from flowsketch.spec.words import fill, from_ints, unpack

# As `run` makes it of `lanes=4` and `memory_kb=16`.
PARAMS = AirParams(lanes=4, memory_kb=16, threshold=1, floor_register="on", floor=20)


def traffic(cycles, seed):
    """Far more flows than buckets, so that a flow's shares lie in all parts of the lanes."""
    flows = np.random.default_rng(seed).integers(0, 300, (2, 4 * cycles)).min(axis=0)
    return dealt(PARAMS, from_ints((flows + 1).tolist(), 104))


def order(op):
    return fill(PARAMS.command_layout, [{"op": op, "key": 1}])


def in_epochs(cycles):
    commands = np.concatenate(
        [p for n in range(4) for p in (traffic(cycles - 1, n), order(Op.END_EPOCH))]
    )
    return Stimulus(commands, 4 * (unpack(PARAMS.command_layout, commands, "op") == Op.PACKET))


def rate(stimulus):
    return packets_per_clock(AirSketch(PARAMS), AirModel(PARAMS), stimulus)


def replayed(core, batches):
    with closing(RtlEngine(core, AirModel(PARAMS))) as engine:
        results = [engine.send(each, np.zeros(len(each), np.int64)).words for each in batches]
        results.append(engine.flush().words)
    assert not engine.mismatches, engine.first_mismatch
    return unpack(PARAMS.result_layout, np.concatenate(results), "kind").tolist(), engine.taken


def test_any_64_cycles_take_240_packets_while_epochs_end():
    assert rate(in_epochs(40_000)) == 240 / 64
    # A pause that the mean would hide.
    assert rate(in_epochs(2_000)) == 0


def test_the_shortest_epoch_is_as_declared():
    core = AirSketch(PARAMS)
    given = core.shortest_epoch * 15 // 16
    _, taken = replayed(core, [(stimulus := in_epochs(given)).commands])
    assert max(np.diff(taken[stimulus.is_packet == 0])) <= core.shortest_epoch
    assert rate(stimulus) == 240 / 64 > rate(in_epochs(given - 64))


def test_the_manual_gives_the_cycles_of_an_epochs_end(root):
    core = AirSketch(AirParams(lanes=4, memory_kb=700))
    excuse(core)
    manual = (root / "docs/air.md").read_text()
    for name in ("epoch_cycles", "shortest_epoch"):
        stated = re.search(rf"`core.{name}`\) \| ([\d,]+)", manual)[1].replace(",", "")
        assert 0.99 * int(stated) < getattr(core, name) <= int(stated)


@pytest.mark.parametrize("given", [{"lanes": 2}, {"ledger": "on"}])
def test_a_core_that_is_only_measured_leaves_no_warning(given):
    gc.collect()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        excuse(AirSketch(AirParams(memory_kb=4, **given)))
        gc.collect()
    assert not caught


def test_a_command_that_comes_too_soon_waits_and_keeps_its_place():
    rng, batches = np.random.default_rng(1), []
    ops = [Op.END_EPOCH, Op.QUERY, *rng.choice([Op.END_EPOCH, Op.CLEAR, Op.DUMP, Op.QUERY], 150)]
    for seed, op in enumerate(ops):
        cycles = 9000 if seed % 8 == 0 else rng.choice([0, 1, 14, 15, 16, 100, 3000])
        batches += [traffic(cycles, seed)] * bool(cycles) + [order(op)]
    kinds, _ = replayed(AirSketch(PARAMS), batches)
    assert kinds[0] == Kind.FLOW
    answers = [kind for kind in kinds if kind != Kind.FLOW]
    assert answers == [Kind.QUERY if op == Op.QUERY else Kind.DONE for op in ops]
