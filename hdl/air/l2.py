"""L2: wide counters for the few flows that outgrow L1."""

from amaranth import Module, Mux
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from flowsketch.hdl.lib.forwarding import ForwardingMemory
from flowsketch.hdl.lib.pipeline import Staged, register
from flowsketch.spec.air import AirParams


class L2(wiring.Component):
    """`size` is the flow's, after its packet, `latency` cycles after the inputs.

    L1 hands out the places in order, and the place past the end once there are none left.
    """

    def __init__(self, params: AirParams) -> None:
        self._params = params
        self._places = params.tables.l2_buckets
        self.sizes = ForwardingMemory(params.l2_bits, self._places)
        self.latency = self.sizes.latency + 2
        super().__init__(
            {
                "place": In(range(self._places + 1)),
                "packet": In(1),
                "first": In(1),
                "wipe": In(1),
                "size": Out(params.l2_bits),
                "clipped": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.sizes = sizes = self.sizes
        params, update = self._params, sizes.latency
        homeless = Staged(m, "homeless", self.place == self._places)
        counts = Staged(m, "counts", self.packet)[update] & ~homeless[update]
        first = Staged(m, "first", self.first)[update]
        grows = counts & ~sizes.old.all()
        m.d.comb += [
            sizes.addr.eq(self.place),
            sizes.new.eq(Mux(first, params.l2_start, sizes.old + 1)),
            sizes.write.eq(grows),
            sizes.wipe.eq(Staged(m, "wipe", self.wipe)[update]),
        ]

        after = Mux(register(m, "grew", grows), sizes.written, register(m, "old", sizes.old))
        size = register(m, "after", Mux(homeless[update + 1], params.l2_start - 1, after))
        m.d.comb += [self.size.eq(size), self.clipped.eq(homeless[self.latency] | size.all())]
        return m
