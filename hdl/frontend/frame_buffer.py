"""Holds frames in front of an 8-bit probe, for a source that cannot wait while it pauses."""

from amaranth import Module, Signal
from amaranth.lib import fifo, stream, wiring
from amaranth.lib.wiring import In, Out

from flowsketch.hdl.frontend.collector import HEAD_BYTES
from flowsketch.hdl.frontend.mii import OCTET
from flowsketch.hdl.lib.pipeline import register


class FrameBuffer(wiring.Component):
    """Keeps of each frame its last byte, and as many before it as the parser reads.

    Ports:
        i: The frames' bytes, which cannot be held back.
        o: The bytes that were kept.
        dropped: High with the last byte of each frame that was left out whole, as it might not fit.

    Latency:
        Two cycles, if the buffer is empty.

    When controls coincide:
        A byte may enter in the cycle in which another leaves.
    """

    def __init__(self, depth: int = 8192) -> None:
        self._depth = depth
        super().__init__(
            {
                "i": In(stream.Signature(OCTET, always_ready=True)),
                "o": Out(stream.Signature(OCTET)),
                "dropped": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.octets = octets = fifo.SyncFIFOBuffered(
            width=OCTET.size, depth=self._depth + 1
        )
        # The level is a cycle old, and so may be one too low.
        has_room = register(m, "has_room", octets.level < self._depth - HEAD_BYTES)
        position, kept = Signal(range(HEAD_BYTES + 1)), Signal()
        keeps = (position == 0) & has_room | (position != 0) & kept
        last = self.i.payload.last
        m.d.comb += [
            octets.w_data.eq(self.i.payload),
            octets.w_en.eq(self.i.valid & keeps & (last | (position != HEAD_BYTES))),
            self.dropped.eq(self.i.valid & last & ~keeps),
        ]
        with m.If(self.i.valid):
            m.d.sync += kept.eq(keeps)
            with m.If(last):
                m.d.sync += position.eq(0)
            with m.Elif(position != HEAD_BYTES):
                m.d.sync += position.eq(position + 1)
        m.d.comb += [
            self.o.valid.eq(octets.r_rdy),
            self.o.payload.eq(octets.r_data),
            octets.r_en.eq(self.o.ready),
        ]
        return m
