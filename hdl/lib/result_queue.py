"""Back-pressure for a pipeline that never stalls."""

from amaranth import Cat, Module, Mux, Shape, ShapeLike, Signal, Value
from amaranth.lib import fifo, stream, wiring
from amaranth.lib.wiring import In, Out

from flowsketch.hdl.lib.pipeline import register
from flowsketch.hdl.lib.ram import bare_block_ram

# Places that can be taken between the queue filling up and `room` falling.
_SLACK = 3


class ResultQueue(wiring.Component):
    """A FIFO whose places are reserved as work enters the pipeline, so that it cannot overflow.

    Work may start in any cycle with `room`. One cycle later it raises `reserve`, and within
    `flight` cycles of its start either `push` or `cancel`. A pushed word is on `o` after
    `LATENCY` cycles, or else straight after the word before it. `room` stays high for as long
    as `o.ready` does. A word's low `in_block_ram` bits are kept there, and the rest in LUTs.
    """

    LATENCY = 2

    def __init__(self, shape: ShapeLike, flight: int, in_block_ram: int = 0) -> None:
        self._low_bits = in_block_ram
        self._width = Shape.cast(shape).width - in_block_ram
        self._places = 2 ** (flight + self.LATENCY + _SLACK - 1).bit_length() + 1
        super().__init__(
            {
                "room": Out(1),
                "reserve": In(1),
                "cancel": In(1),
                "push": In(1),
                "word": In(shape),
                "o": Out(stream.Signature(shape)),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.words = words = fifo.SyncFIFOBuffered(width=self._width, depth=self._places)
        m.d.comb += [
            words.w_en.eq(self.push),
            words.w_data.eq(Value.cast(self.word)[self._low_bits :]),
            words.r_en.eq(self.o.ready),
            self.o.valid.eq(words.r_rdy),
            self.o.payload.eq(Cat(self._low_part(m), words.r_data)),
        ]
        taken = register(m, "taken", self.o.valid & self.o.ready, reset=True)
        reserved = Signal(range(self._places + 1))
        m.d.sync += [
            reserved.eq(reserved + self.reserve - self.cancel - taken),
            self.room.eq(reserved <= self._places - _SLACK),
        ]
        return m

    def _low_part(self, m: Module) -> Value:
        if not self._low_bits:
            return Cat()
        head, tail = (Signal(range(self._places), name=name) for name in ("head", "tail"))
        # With the next place in a register, only a multiplexer lies between `o.ready` and the RAM.
        behind_head = Signal.like(head, init=1)
        with m.If(self.push):
            m.d.sync += tail.eq(tail + 1)
        with m.If(leaves := self.o.valid & self.o.ready):
            m.d.sync += [head.eq(behind_head), behind_head.eq(behind_head + 1)]
        low = Value.cast(self.word)[: self._low_bits]
        return bare_block_ram(m, Mux(leaves, behind_head, head), tail, low, self.push)
