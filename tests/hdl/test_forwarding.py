import random

import pytest
from amaranth.sim import Simulator

from flowsketch.hdl.lib.forwarding import ForwardingMemory


# One tile; two tiles side by side; three banks; and enough banks for two levels of merging.
@pytest.mark.parametrize(("width", "depth"), [(8, 5), (30, 4), (8, 40_000), (10, 7 * 2048)])
def test_it_behaves_as_a_memory_with_no_latency(width, depth):
    memory = ForwardingMemory(width, depth)
    rng = random.Random(depth)
    places = [0, depth - 1, *(rng.randrange(depth) for _ in range(4)), 16_384 % depth]
    addresses = [rng.choice(places) for _ in range(1500)]
    last_write, distances = {}, set()

    async def bench(ctx):
        naive = dict.fromkeys(places, 0)
        for cycle, address in enumerate(addresses):
            ctx.set(memory.addr, address)
            if cycle >= memory.latency:
                current = addresses[cycle - memory.latency]
                assert ctx.get(memory.old) == naive[current], f"cycle {cycle}"
                distances.add(cycle - last_write.get(current, 0))
                write, new = rng.random() < 0.7, rng.getrandbits(width)
                ctx.set(memory.new, new)
                ctx.set(memory.write, write)
                if write:
                    naive[current], last_write[current] = new, cycle
            await ctx.tick()

    simulator = Simulator(memory)
    simulator.add_clock(1e-8)
    simulator.add_testbench(bench)
    simulator.run()
    assert distances >= set(range(1, memory.latency + 3))


def test_the_manual_draws_a_train_as_it_runs(root):
    memory, packets = ForwardingMemory(8, 4), "abcdefg"
    # Each row of the drawing, and the cycle in which the first packet reaches it.
    rows = {
        "RAM": (memory.ram.r_data, memory.ram.latency),
        "bypass": (memory._words.r_data, memory._words.latency),
        "old": (memory.old, memory.latency),
        "new": (memory.new, memory.latency),
        "written": (memory.written, memory.latency + 1),
    }
    drawn = {name: name.ljust(11 + 4 * first) for name, (_, first) in rows.items()}

    async def bench(ctx):
        for cycle in range(memory.latency + 1 + len(packets)):
            ctx.set(memory.new, ctx.get(memory.old) + 1)
            ctx.set(memory.write, cycle >= memory.latency)
            for name, (signal, first) in rows.items():
                if 0 <= cycle - first < len(packets):
                    drawn[name] += f"{packets[cycle - first]}{ctx.get(signal)}  "
            await ctx.tick()

    simulator = Simulator(memory)
    simulator.add_clock(1e-8)
    simulator.add_testbench(bench)
    simulator.run()
    page = (root / "docs/contributing/architecture.md").read_text()
    assert "\n".join(map(str.rstrip, drawn.values())) in page
