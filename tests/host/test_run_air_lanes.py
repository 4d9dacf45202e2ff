from collections import Counter

import numpy as np
import pytest

from flowsketch.hdl.air import AirSketch
from flowsketch.reference.air.lanes import dealt
from flowsketch.reference.air.model import AirModel
from flowsketch.reference.air.stress import worst_cases
from flowsketch.reference.traces import neighbouring_flows, play
from flowsketch.sim.rate import packets_per_clock
from flowsketch.spec.air import AirParams, Kind, Op
from flowsketch.spec.words import fields_of, fill, from_ints, to_ints

SMALL = {"lanes": 4, "memory_kb": 16}


def sizes(done):
    return sorted(row["packets"] for row in done.found["heavy_hitters"])


@pytest.mark.parametrize("lanes", [2, 4])
def test_a_flow_is_listed_once_with_its_total_however_it_is_spread(lanes):
    params = AirParams(lanes=lanes, memory_kb=64, threshold=1)
    model, rng = AirModel(params), np.random.default_rng(lanes)
    spreads = {1: [params.sure_size], 2: [70_000] * lanes, 3: [1, 300], 4: [3] * lanes}
    for key, counts in spreads.items():
        for lane, count in enumerate(counts):
            command = {params.key_fields[lane]: key, "present": 1 << lane}
            model.process(fill(params.command_layout, [command]).repeat(count, axis=0))
    order = rng.permutation([5] * params.sure_size + [6] * 1001).tolist()
    model.process(dealt(params, from_ints(order, 104), first_lane=1))
    true = Counter(order) + Counter({key: sum(counts) for key, counts in spreads.items()})

    asked = fill(params.command_layout, [{"op": Op.QUERY, "key": 4}, {"op": Op.END_EPOCH}] * 2)
    small, *flows, _, cleared, done = (
        fields_of(params.result_layout, word) for word in to_ints(model.process(asked).results)
    )
    assert (small["size"], cleared["size"], done["kind"]) == (true.pop(4), 0, Kind.DONE)
    assert sorted((flow["key"], flow["size"]) for flow in flows) == sorted(true.items())


def test_four_lanes_take_four_packets_a_clock_and_find_the_same_flows(run_core, saved):
    order = np.repeat([0, 1, 2, 3], [4000, 1001, 500, 499])
    capture = saved(play(neighbouring_flows(4), order))
    done = run_core("air", capture, "rtl", threshold=500, **SMALL)
    assert sizes(done) == [500, 1001, 4000]
    # A batch of the capture may end within a command.
    assert done.found["cycles"] - len(order) // 4 in (0, 1) and not done.found["mismatches"]

    given = SMALL | {"epoch": 2999, "threshold": 500}
    in_epochs = [run_core("air", capture, e, **given).found for e in ("rtl", "exact")]
    for listing in ("heavy_hitters", "heavy_changers"):
        assert in_epochs[0][listing] == in_epochs[1][listing] != []


@pytest.mark.exhaustive
def test_no_input_slows_the_lanes():
    params = AirParams(**SMALL)
    *steady, with_an_end = (
        packets_per_clock(AirSketch(params), AirModel(params), each)
        for each in worst_cases(params).values()
    )
    assert steady == [4, 4, 4] and with_an_end == 240 / 64


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("run --set=air.lanes=3", "must be 1, 2 or 4"),
        ("run --set=air.lanes=2 --set=air.count=bytes", "counts packets"),
        ("run --set=air.lanes=4 --set=air.l1_buckets=9000", "in each of 4 lanes"),
        *(
            (f"verilog {target} --set=air.lanes=2 --out=OUT", "one packet a clock")
            for target in ("probe", "tap", "wukong")
        ),
    ],
)
def test_what_lanes_cannot_do(refused, tmp_path, command, cause):
    assert cause in refused(*command.replace("OUT", str(tmp_path)).split(), "--core=air")
