"""L2: wide counters for the packets that a flow sends once it has outgrown L1."""

from amaranth import Module, Mux
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from flowsketch.hdl.lib.forwarding import ForwardingMemory
from flowsketch.hdl.lib.pipeline import Staged, register
from flowsketch.spec.air import AirParams


class L2(wiring.Component):
    """The outputs follow by `latency` cycles, and are zero unless the flow is `resident`. `count`
    is without the packet, which adds `grew`.

    L1 hands out the places in order, and the place past the end once there are none left.
    """

    def __init__(self, params: AirParams) -> None:
        self._places = params.tables.l2_buckets
        self._most = params.l2_max - (params.l2_start - 1)
        self.sizes = ForwardingMemory(params.l2_bits, self._places)
        self.latency = self.sizes.latency + 1
        super().__init__(
            {
                "place": In(range(self._places + 1)),
                "resident": In(1),
                "packet": In(1),
                "wipe": In(1),
                "count": Out(params.l2_bits),
                "grew": Out(1),
                "homeless": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.sizes = sizes = self.sizes
        update, past_the_end = sizes.latency, self.place == self._places
        absent = Staged(m, "absent", ~self.resident | past_the_end)[update]
        grows = Staged(m, "counts", self.packet)[update] & ~absent & (sizes.old != self._most)
        m.d.comb += [
            sizes.addr.eq(self.place),
            sizes.new.eq(sizes.old + 1),
            sizes.write.eq(grows),
            sizes.wipe.eq(Staged(m, "wipe", self.wipe)[update]),
            self.count.eq(register(m, "before", Mux(absent, 0, sizes.old))),
            self.grew.eq(register(m, "raised", grows)),
            self.homeless.eq(Staged(m, "homeless", self.resident & past_the_end)[self.latency]),
        ]
        return m
