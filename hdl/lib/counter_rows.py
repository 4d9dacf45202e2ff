"""Rows of counters under conservative update, which start from zero in each window."""

from amaranth import Cat, Module, Mux
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from flowsketch.hdl.lib.forwarding import ForwardingMemory
from flowsketch.hdl.lib.pipeline import register
from flowsketch.hdl.lib.rotating import ExpiringRam, with_parity
from flowsketch.hdl.lib.select import Ranking
from flowsketch.hdl.lib.window_clock import SWEEP


class CounterRows(wiring.Component):
    """`old` is the flow's counters, `latency` cycles after `index` and `parity`. In that cycle,
    `count` adds its packet. Two cycles later, `estimate` is the flow's size with that packet.
    """

    def __init__(self, rows: int, counters: int, bits: int) -> None:
        self.rams = [ExpiringRam(bits, counters) for _ in range(rows)]
        self._rows = [ForwardingMemory(bits, with_parity(counters), ram=ram) for ram in self.rams]
        self.latency = self._rows[0].latency
        super().__init__(
            {
                "index": In(range(counters)).array(rows),
                "parity": In(1),
                "sweep": In(SWEEP),
                "old": Out(bits).array(rows),
                "count": In(1),
                "estimate": Out(bits),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        ranking = Ranking([row.old for row in self._rows])
        for number, row in enumerate(self._rows):
            m.submodules[f"row{number}"] = row
            m.d.comb += [
                row.ram.sweep.eq(self.sweep),
                row.addr.eq(Cat(self.index[number], self.parity)),
                row.new.eq(row.old + 1),
                row.write.eq(self.count & ranking.is_least(number) & ~row.old.all()),
                self.old[number].eq(row.old),
            ]
        least = register(m, "least", ranking.of_least(self.old))
        m.d.sync += self.estimate.eq(Mux(least.all(), least, least + 1))
        return m
