"""Air Sketch's cocotb tests. They expect tables of about the size of `TINY`."""

from collections import Counter
from dataclasses import replace
from typing import Any

import cocotb
import numpy as np

from flowsketch.hdl.air import AirSketch
from flowsketch.reference.air.one_lane import OneLaneModel
from flowsketch.reference.twins import twin_maker
from flowsketch.sim.bench.bench import Bench, Command, given_parameters, in_trains
from flowsketch.spec.air import ROWS, AirParams, Kind, Op, Source
from flowsketch.spec.words import fill, unpack

TINY = {
    "small_bits": 2,
    "l1_bits": 5,
    "l2_bits": 6,
    "small_counters": 8,
    "l1_buckets": 4,
    "l2_buckets": 2,
    "threshold": 4,
}

CLEAR: Command = {"op": Op.CLEAR}


def packet(key: int) -> dict[str, int]:
    return {"op": Op.PACKET, "key": key}


def query(key: int) -> Command:
    return {"op": Op.QUERY, "key": key}


class AirBench(Bench[OneLaneModel]):
    def __init__(self, dut: Any, seed: str) -> None:
        self.params = params = AirParams(**given_parameters())
        super().__init__(dut, AirSketch(params), lambda: OneLaneModel(self.params), seed)
        self._collisions = twin_maker(params, params.matrices)

    def twins(self, key: int, count: int) -> list[int]:
        """Flows that share all their counters and buckets with `key`."""
        return [self._collisions.twin_of(key, self.rng) for _ in range(count)]

    def mixture(self, keys: list[int], length: int) -> list[Command]:
        """Packets, in trains or not, and queries."""
        trains = in_trains(self.rng, keys, length)
        return [query(key) if self.rng.random() < 0.1 else packet(key) for key in trains]


@cocotb.test()
async def a_lone_flow_is_exact_at_every_distance_and_limit(dut: Any) -> None:
    bench = await AirBench.started(dut, "lone")
    params = bench.params
    for distance in bench.distances:
        # The key of all zeros is also what an empty bucket holds.
        (key,) = bench.keys(1) if distance % 2 else [0]
        length = params.l2_max + 2 if distance <= 2 else params.l2_start + 3
        bench.results.clear()
        await bench.send(bench.spaced([packet(key)] * length, distance))
        await bench.finish()
        assert [r["size"] for r in bench.results] == [
            min(size, params.l2_max) for size in range(1, length + 1)
        ]
        assert bench.seen("source") == {Source.SMALL, Source.L1, Source.L2}
        assert bench.results[-1]["clipped"] == (length >= params.l2_max)
        await bench.send([CLEAR])
        await bench.drain()


@cocotb.test()
async def an_eviction_is_seen_at_every_distance(dut: Any) -> None:
    bench = await AirBench.started(dut, "eviction")
    for distance in bench.distances:
        (first,) = bench.keys(1)
        rivals = [first, *bench.twins(first, ROWS + 3)]
        await bench.send([packet(first)] * bench.params.sure_size)
        for key in [*rivals, *rivals, *rivals]:
            commands = [packet(key), *bench.mixture(rivals, bench.rng.randrange(2))]
            await bench.send(bench.spaced(commands, distance))
        await bench.finish()
        assert bench.model.evictions >= 2, f"too few evictions at distance {distance}"
        await bench.send([CLEAR])
    await bench.finish()


def _evicted_on_arrival(bench: AirBench) -> list[Command] | None:
    """Packets of which the last evicts a flow that the one before admitted, if the draw allows.

    That takes an empty bucket with a candidate count, which only an earlier eviction can leave.
    """
    params, model, pool = bench.params, OneLaneModel(bench.params), bench.keys(200)
    commands = fill(params.command_layout, map(packet, pool))
    counters, buckets = model.locate(unpack(params.command_layout, commands, "key"))
    (a0, a1, a2), (b0, b1, b2) = buckets[:2]
    (late,) = np.nonzero((buckets == (a0, a1, b2)).all(axis=1))
    # A link that was never written is zero, so only a bucket that is not can show its loss.
    if b0 != a0 or b1 == a1 or not (a2 and b2 and len(late)):
        return None
    victim, *rivals = pool[0], pool[1], *bench.twins(pool[1], 2)
    keys = [victim] * params.small_max + [k for k in rivals for _ in range(2 * params.small_max)]
    model.absorb(fill(params.command_layout, map(packet, keys)))
    short = params.small_max - int(model.sketch.small[range(ROWS), counters[late[0]]].min())
    if not short or model.sketch.counts[1, a1] or not model.sketch.candidates[1, a1]:
        return None
    keys += [pool[late[0]]] * short + bench.twins(pool[late[0]], 1)
    return [*map(packet, keys)]


@cocotb.test()
async def an_eviction_follows_the_links_that_the_packet_ahead_has_made(dut: Any) -> None:
    bench = await AirBench.started(dut, "links")
    plans = filter(None, (_evicted_on_arrival(bench) for _ in range(2000)))
    for distance in bench.distances:
        await bench.send(bench.spaced(next(plans), distance))
        await bench.finish()
        assert bench.model.evictions == 2
        await bench.send([CLEAR])
    await bench.finish()


@cocotb.test()
async def flows_that_share_some_buckets(dut: Any) -> None:
    """An evicted flow's counters lie in buckets that the evicting packet never read."""
    bench = await AirBench.started(dut, "crowd")
    evictions = 0
    for round_ in range(12):
        keys = bench.keys(12 + 2 * round_)
        keys += bench.twins(keys[0], 4)
        await bench.send(bench.with_idles(bench.mixture(keys, 300), share=round_ % 3 / 5))
        await bench.finish()
        evictions += bench.model.evictions
        await bench.send([{"op": Op.END_EPOCH}])
    await bench.finish()
    assert evictions >= (100 if bench.params.tables.l1_buckets <= 4 else 1)
    assert bench.seen("source") >= {Source.SMALL, Source.CANDIDATE, Source.L1}


@cocotb.test()
async def a_crowd_saturates_l1_and_fills_l2(dut: Any) -> None:
    bench = await AirBench.started(dut, "saturation")
    params = bench.params
    (first,) = bench.keys(1)
    keys = [first, *bench.twins(first, ROWS + 1), *bench.keys(params.tables.l2_buckets)]
    await bench.send(bench.mixture(keys, 2 * len(keys) * params.l2_start))
    await bench.send([{"op": Op.DUMP}])
    await bench.finish()
    sizes = Counter((r["source"], r["size"], r["clipped"]) for r in bench.results)
    assert sizes[Source.L2, params.l2_start - 1, True], "L2 never filled up"
    assert sizes[Source.CANDIDATE, params.sure_size - 1 + params.candidate_max, False]


@cocotb.test()
async def dumps_follow_the_threshold_and_leave_the_tables_alone(dut: Any) -> None:
    bench = await AirBench.started(dut, "dump")
    keys = bench.keys(6)
    await bench.send(
        packet(key) for n, key in enumerate(keys) for _ in range(bench.params.sure_size + n)
    )
    listed = set()
    for threshold in range(bench.params.sure_size - 1, bench.params.sure_size + 12, 2):
        await bench.drain()
        bench.results.clear()
        bench.set_registers({"threshold": threshold})
        bench.model.params = replace(bench.params, threshold=threshold)
        await bench.send([packet(keys[0]), {"op": Op.DUMP, "key": keys[1]}, query(keys[2])])
        await bench.finish()
        listed.add(sum(result["kind"] == Kind.FLOW for result in bench.results))
    assert len(listed) >= 3


@cocotb.test()
async def unassigned_opcodes_are_queries(dut: Any) -> None:
    bench = await AirBench.started(dut, "opcodes")
    (key,) = bench.keys(1)
    spare = sorted(set(range(8)) - set(Op))
    await bench.send([packet(key), *({"op": op, "key": key} for op in spare)])
    await bench.finish()
    assert [(r["kind"], r["size"]) for r in bench.results[1:]] == [(Kind.QUERY, 1)] * len(spare)
