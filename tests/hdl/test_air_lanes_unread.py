import numpy as np
from amaranth.sim import Simulator

from flowsketch.hdl.air import AirSketch
from flowsketch.reference.air.lanes import dealt
from flowsketch.reference.air.model import AirModel
from flowsketch.spec.air import AirParams, Op
from flowsketch.spec.words import fill, from_ints, to_ints

TABLES = {"small_counters": 16, "l1_buckets": 16, "l2_buckets": 2}
PARAMS = AirParams(lanes=2, memory_kb=2, by="src", floor=1, **TABLES)


def test_packets_go_on_and_no_flow_is_lost_while_a_listing_is_not_read():
    core, results, waits = AirSketch(PARAMS), [], []
    flows = dealt(PARAMS, from_ints([n * 2654435761 % 2**32 for n in range(300)], 32))
    end = fill(PARAMS.command_layout, [{"op": Op.END_EPOCH}])
    batches = [flows, end, flows[:46], end]
    wanted = to_ints(AirModel(PARAMS).process(np.concatenate(batches)).results)

    async def send(ctx, commands):
        for command in to_ints(commands):
            ctx.set(core.i.payload.as_value(), command)
            ctx.set(core.i.valid, 1)
            waits.append(0)
            while not (await ctx.tick().sample(core.i.ready))[-1]:
                waits[-1] += 1
        ctx.set(core.i.valid, 0)

    async def bench(ctx):
        ctx.set(core.floor, 1)
        for commands in batches[:2]:
            await send(ctx, commands)
        await ctx.tick().repeat(core.epoch_cycles)
        waits.clear()
        for commands in batches[2:]:
            await send(ctx, commands)
        ctx.set(core.o.ready, 1)
        for _ in range(2 * core.epoch_cycles + 100):
            *_, valid, word = await ctx.tick().sample(core.o.valid, core.o.payload.as_value())
            results.extend([word] * valid)

    simulator = Simulator(core)
    simulator.add_clock(1e-8)
    simulator.add_testbench(bench)
    simulator.run()
    assert results == wanted
    # The first listing was still standing, as it had filled the queue.
    assert waits == ([0] * 15 + ([1] + [0] * 14) * 2 + [1, 0])
