from itertools import product

from amaranth import Module, Signal
from amaranth.sim import Simulator

from flowsketch.hdl.air.counts import Counts
from flowsketch.hdl.lib.pipeline import wire

BITS = 5


def test_the_carried_sums_decide_as_the_ratio_does():
    m, counts = Module(), Counts(BITS)
    candidate, count = Signal(BITS), Signal(BITS)
    as_candidate, as_count = counts.candidate_of(candidate), counts.count_of(count)
    wins = wire(m, "wins", counts.outweighs(as_candidate, as_count))
    one_more = [
        (counts.count_after_hit(as_count), counts.count_of((count + 1)[:BITS])),
        (
            counts.count_on_promotion(counts.candidate_of(count)),
            counts.count_of((count + 1)[:BITS]),
        ),
        (counts.candidate_after_miss(counts.candidate_of(count)), counts.candidate_of(count + 1)),
    ]

    async def bench(ctx):
        for c, n in product(range(2**BITS - 1), range(2**BITS)):
            ctx.set(candidate, c)
            ctx.set(count, n)
            assert ctx.get(wins) == (5 * (c + 1) > 6 * n), (c, n)
            if n < 2**BITS - 1 and c == 0:
                assert all(ctx.get(short == long) for short, long in one_more)

    simulator = Simulator(m)
    simulator.add_testbench(bench)
    simulator.run()
