"""The one register stage for streams, and a FIFO with stream ports."""

from amaranth import Module, Shape, ShapeLike, Signal
from amaranth.lib import fifo, stream, wiring
from amaranth.lib.wiring import In, Out

__all__ = ["StreamBuffer", "StreamFifo"]


class StreamBuffer(wiring.Component):
    """A register on a stream's `payload` and `valid`.

    Ports:
        i: the words that come in.
        o: the same words, in order, from a register.

    Latency:
        One cycle.

    When controls coincide:
        A word may enter in the cycle in which another leaves, so `i.ready` follows `o.ready`
        through one LUT. At `half_rate` it may not, and then `i.ready` is a register too.
    """

    def __init__(self, shape: ShapeLike, *, half_rate: bool = False) -> None:
        self._half_rate = half_rate
        super().__init__({"i": In(stream.Signature(shape)), "o": Out(stream.Signature(shape))})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        word = Signal.like(self.o.payload, reset_less=True)
        m.d.comb += [
            self.i.ready.eq(~self.o.valid if self._half_rate else ~self.o.valid | self.o.ready),
            self.o.payload.eq(word),
        ]
        with m.If(self.i.ready):
            m.d.sync += [self.o.valid.eq(self.i.valid), word.eq(self.i.payload)]
        if self._half_rate:
            with m.Elif(self.o.ready):
                m.d.sync += self.o.valid.eq(0)
        return m


class StreamFifo(wiring.Component):
    """Holds up to `depth` words. One more than a power of two fills its RAM exactly.

    Ports:
        i: the words that come in. It is ready unless the FIFO is full.
        o: the same words, in order.
        level: the number of words that it holds.

    Latency:
        Two cycles, if the FIFO is empty.

    When controls coincide:
        A word may enter in the cycle in which another leaves, unless the FIFO is full.
    """

    def __init__(self, shape: ShapeLike, depth: int) -> None:
        self._words = fifo.SyncFIFOBuffered(width=Shape.cast(shape).width, depth=depth)
        words = stream.Signature(shape)
        super().__init__({"i": In(words), "o": Out(words), "level": Out(range(depth + 1))})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.words = words = self._words
        m.d.comb += [
            words.w_en.eq(self.i.valid),
            words.w_data.eq(self.i.payload),
            self.i.ready.eq(words.w_rdy),
            self.o.valid.eq(words.r_rdy),
            self.o.payload.eq(words.r_data),
            words.r_en.eq(self.o.ready),
            self.level.eq(words.level),
        ]
        return m
