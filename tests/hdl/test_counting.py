import random

import pytest
from amaranth.sim import Simulator

from flowsketch.hdl.lib.counting import CountingMemory


# A short carry chain, a long one, an end that is not all ones, and one closer than the counts in
# flight. The deep memory has three banks.
@pytest.mark.parametrize(
    ("bits", "depth", "most"),
    [(6, 40_000, 63), (14, 5, 200), (7, 5, 90), (2, 40_000, 3), (5, 3, 1)],
)
def test_it_behaves_as_counters_with_no_latency(bits, depth, most):
    memory, rng = CountingMemory(bits, depth, most), random.Random(depth)
    places, settle = [0, 1, depth - 1], [(0, "rest")] * (memory.latency + 1)
    steps = []
    for _ in range(3):
        kinds = rng.choices(["count", "rest", "renew"], [8, 1, 1], k=5 * most + 20)
        steps += [(rng.choice(places), kind) for kind in kinds]
        steps += [*((place, "wipe") for place in places), *settle]
    stopped = set()

    async def bench(ctx):
        naive = dict.fromkeys(places, 0)
        for cycle, (address, kind) in enumerate(steps):
            ctx.set(memory.addr, address)
            ctx.set(memory.count, kind == "count")
            if cycle >= memory.latency:
                address, kind = steps[cycle - memory.latency]
                ctx.set(memory.wipe, kind == "wipe")
                ctx.set(memory.renew, kind == "renew")
                grows = kind == "count" and naive[address] < most
                assert ctx.get(memory.grows) == grows, f"cycle {cycle}"
                if kind == "count":
                    assert ctx.get(memory.old) == naive[address], f"cycle {cycle}"
                    stopped.update([address] * (not grows))
                naive[address] = 0 if kind == "wipe" else naive[address] + grows
            await ctx.tick()

    simulator = Simulator(memory)
    simulator.add_clock(1e-8)
    simulator.add_testbench(bench)
    simulator.run()
    assert stopped == {*places}
