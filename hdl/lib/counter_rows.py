"""Rows of saturating counters under conservative update."""

from collections.abc import Sequence

from amaranth import Module
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from flowsketch.hdl.lib.forwarding import ForwardingMemory
from flowsketch.hdl.lib.pipeline import register
from flowsketch.hdl.lib.ram import Ram
from flowsketch.hdl.lib.select import Ranking


class CounterRows(wiring.Component):
    """`old` is the flow's counters, `latency` cycles after `addr`. In that cycle, `count` adds its
    packet. A cycle later, `least` is the flow's size without that packet.
    """

    def __init__(self, rams: Sequence[Ram]) -> None:
        bits, address_bits = len(rams[0].r_data), len(rams[0].r_addr)
        self._rows = [ForwardingMemory(bits, 2**address_bits, ram=ram) for ram in rams]
        self.latency = self._rows[0].latency
        super().__init__(
            {
                "addr": In(address_bits).array(len(rams)),
                "old": Out(bits).array(len(rams)),
                "count": In(1),
                "least": Out(bits),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        ranking = Ranking([row.old for row in self._rows])
        for number, row in enumerate(self._rows):
            m.submodules[f"row{number}"] = row
            m.d.comb += [
                row.addr.eq(self.addr[number]),
                row.new.eq(row.old + 1),
                row.write.eq(self.count & ranking.is_least(number) & ~row.old.all()),
                self.old[number].eq(row.old),
            ]
        m.d.comb += self.least.eq(register(m, "least_seen", ranking.of_least(self.old)))
        return m
