"""The small part: rows of narrow saturating counters."""

from amaranth import Module
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from flowsketch.hdl.lib.forwarding import ForwardingMemory
from flowsketch.hdl.lib.pipeline import Staged, register
from flowsketch.hdl.lib.select import Ranking, all_of
from flowsketch.spec.air import ROWS, AirParams


class SmallPart(wiring.Component):
    """The outputs follow by `latency` cycles, and describe the flow before its packet counts."""

    def __init__(self, params: AirParams) -> None:
        self._params = params
        counters = params.tables.small_counters
        self.rows = [ForwardingMemory(params.small_bits, counters) for _ in range(ROWS)]
        self.latency = self.rows[0].latency + 2
        super().__init__(
            {
                "index": In(range(counters)).array(ROWS),
                "packet": In(1),
                "wipe": In(1),
                "least": Out(params.small_bits),
                "full": Out(1),
                "one_short": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        floor, update = self._params.floor, self.rows[0].latency
        packet = Staged(m, "packet", self.packet)[update]
        wipe = Staged(m, "wipe", self.wipe)[update]

        ranking = Ranking([row.old for row in self.rows])
        for number, row in enumerate(self.rows):
            m.submodules[f"row{number}"] = row
            counts = packet & (row.old != floor)
            if self._params.update == "conservative":
                counts &= ranking.is_least(number)
            m.d.comb += [
                row.addr.eq(self.index[number]),
                row.new.eq(row.old + 1),
                row.write.eq(counts),
                row.wipe.eq(wipe),
            ]

        seen = [register(m, f"seen{number}", row.old) for number, row in enumerate(self.rows)]
        full = all_of(counter == floor for counter in seen)
        nearly_full = all_of(counter[1:].all() for counter in seen)
        least = register(m, "least_seen", Ranking(seen).of_least(seen))
        m.d.comb += [
            self.least.eq(least),
            self.full.eq(register(m, "was_full", full)),
            self.one_short.eq(register(m, "was_one_short", nearly_full & ~full)),
        ]
        return m
