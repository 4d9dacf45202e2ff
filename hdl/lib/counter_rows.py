"""Rows of saturating counters under conservative update."""

from collections.abc import Sequence

from amaranth import Cat, Module
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from flowsketch.hdl.lib.forwarding import ForwardingMemory
from flowsketch.hdl.lib.pipeline import cut, register
from flowsketch.hdl.lib.ram import Ram
from flowsketch.hdl.lib.select import Ranking, any_of


class CounterRows(wiring.Component):
    """Counts a flow in one counter of each row. The RAMs that it is given must erase themselves.

    Ports:
        addr: The flow's counter in each row.
        old: Those counters, after all earlier packets.
        count: In the cycle of `old`, adds one to the least of them, unless it has saturated.
        least: The least of `old`, which is the flow's estimated size without this packet.

    Latency:
        `old` follows `addr` by `latency` cycles, and `least` comes one cycle after that.

    When controls coincide:
        Packets for one counter may be any distance apart. Counters that tie for least all grow.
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
        m, olds = Module(), [row.old for row in self._rows]
        # Comparing each pair both ways settles ties with no further LUT.
        exceeds = Cat(any_of(old > other for other in olds if other is not old) for old in olds)
        grows = ~exceeds & ~cut(m, "full", Cat(old.all() for old in olds))
        count = cut(m, "counts", self.count)
        for number, row in enumerate(self._rows):
            m.submodules[f"row{number}"] = row
            m.d.comb += [
                row.addr.eq(self.addr[number]),
                row.new.eq(row.old + 1),
                row.write.eq(grows[number]),
                row.allowed.eq(count),
                self.old[number].eq(row.old),
            ]
        m.d.comb += self.least.eq(register(m, "least_seen", Ranking(olds).of_least(olds)))
        return m
