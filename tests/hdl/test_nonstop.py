import gc

import pytest
from amaranth.sim import Simulator

from flowsketch.hdl.air import AirSketch
from flowsketch.hdl.export import elaborated
from flowsketch.hdl.gap import GapFilter
from flowsketch.hdl.tap import Tap
from flowsketch.spec.air import AirParams, Op
from flowsketch.spec.gap import GapParams
from flowsketch.support.errors import InputError


def test_an_epoch_ends_in_as_many_spare_cycles_as_the_core_declares():
    core = AirSketch(AirParams(small_counters=24, l1_buckets=6, l2_buckets=2), nonstop=True)
    spent = []

    async def bench(ctx):
        await ctx.tick().until(~core.busy)
        ctx.set(core.o.ready, 1)
        ctx.set(core.i.payload.op, Op.END_EPOCH)
        ctx.set(core.i.valid, 1)
        await ctx.tick()
        ctx.set(core.i.valid, 0)
        while ctx.get(core.busy):
            spent.append(await ctx.tick())

    simulator = Simulator(core)
    simulator.add_clock(1e-8)
    simulator.add_testbench(bench)
    simulator.run()
    assert len(spent) == core.epoch_cycles


@pytest.mark.filterwarnings("ignore::amaranth.hdl.UnusedElaboratable")
def test_a_tap_remakes_an_ordinary_core_and_refuses_one_that_must_stop():
    class Stopping(GapFilter):
        can_run_nonstop = False

    params = GapParams(buckets=4, cells=4)
    tap = Tap([GapFilter(params)])
    elaborated(tap)
    assert tap.params.cores == (params,)
    with pytest.raises(InputError, match="gap core cannot run nonstop"):
        Tap([Stopping(params)])
    gc.collect()
