"""Gathers the start of each frame, so that the parser need not know the stream's width."""

from amaranth import Const, Module, Mux, Signal
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from flowsketch.hdl.lib.pipeline import register
from flowsketch.hdl.lib.select import chunks, pick

HEAD_BYTES = 128


class Collector(wiring.Component):
    """`head` is the frame's first bytes in the cycle after its last beat, and `length` and `bad`
    follow a cycle later. Bytes beyond the frame are stale, and a length stops at some point
    beyond the head.
    """

    def __init__(self, width: int) -> None:
        self._lanes = width // 8
        super().__init__(
            {
                "beat": In(1),
                "data": In(width),
                "keep": In(self._lanes),
                "last": In(1),
                "error": In(1),
                "head": Out(data.ArrayLayout(8, HEAD_BYTES)),
                "length": Out(8),
                "bad": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        parts = chunks(8 * HEAD_BYTES, len(self.data))
        head = Signal(8 * HEAD_BYTES, reset_less=True)
        filling = Signal(len(parts), init=1)  # one-hot, and then zero
        before, spoilt = Signal(range(HEAD_BYTES + 1)), Signal()
        for part, fills in zip(parts, filling, strict=True):
            with m.If(fills):
                m.d.sync += head[part].eq(self.data)
        m.d.comb += self.head.eq(head)

        with m.If(self.beat & self.last):
            m.d.sync += [filling.eq(1), before.eq(0), spoilt.eq(0)]
        with m.Elif(self.beat):
            m.d.sync += [
                filling.eq(filling << 1),
                before.eq(Mux(before == HEAD_BYTES, before, before + self._lanes)),
                spoilt.eq(spoilt | self.error | ~self.keep.all()),
            ]

        keep = register(m, "last_keep", self.keep)
        in_last = pick(keep & ~(keep >> 1), [Const(n + 1) for n in range(self._lanes)])
        has_hole = (~keep & (keep >> 1)).any()
        m.d.sync += [
            self.length.eq(register(m, "earlier", before) + in_last),
            self.bad.eq(register(m, "flagged", spoilt | self.error) | has_hole),
        ]
        return m
