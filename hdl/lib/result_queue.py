"""The end of a pipeline that never stalls: back-pressure on its start, or else counted loss."""

from amaranth import Cat, Module, Mux, Shape, ShapeLike, Signal, Value, ValueLike
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from flowsketch.hdl.lib.pipeline import register
from flowsketch.hdl.lib.ram import bare_block_ram
from flowsketch.hdl.lib.streams import StreamFifo

# Places that can be taken between the queue filling up and `room` falling.
_SLACK = 3
# A queue that drops results holds a burst of so many at least. It is the depth of a LUT.
_LEAST_BURST = 64


class ResultQueue(wiring.Component):
    """A FIFO whose places are reserved as work enters the pipeline, so that it cannot overflow.

    A word's low `in_block_ram` bits are kept in block RAM, and the rest, at least one, in LUTs.

    Ports:
        room: work may start in any cycle with this. It stays high for as long as `o.ready` does.
        reserve: raised by the work, one cycle after its start.
        push: raised within `flight` cycles of the start, if the work has a result.
        cancel: raised in place of `push`, if it has none.
        word: the result, in the cycle of `push`.
        o: the results, in order.

    Latency:
        A pushed word is on `o` after `LATENCY` cycles, or else straight after the word before it.

    When controls coincide:
        `reserve`, `cancel`, `push` and a word leaving may all come in one cycle.
    """

    LATENCY = 2
    # From the stage that knows the answer to `push`, and from the start of the work to stage 0.
    ENTRY_AND_EXIT = 2

    def __init__(self, shape: ShapeLike, flight: int, in_block_ram: int = 0) -> None:
        width = Shape.cast(shape).width
        self._low_bits = min(in_block_ram, width - 1)
        self._width = width - self._low_bits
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

    def attach(
        self,
        m: Module,
        o: stream.Interface,
        *,
        reserves: Value,
        settles: Value,
        answers: Value,
        word: ValueLike,
    ) -> None:
        """Adds the queue to `m`, between the end of its pipeline and its output `o`.

        Args:
            reserves: high for work in stage 0 that may have a result.
            settles: high for that same work in the stage that knows whether it has one.
            answers: high in that stage if it has.
            word: the result, a cycle later.
        """
        m.submodules.queue = self
        wiring.connect(m, self.o, wiring.flipped(o))
        m.d.comb += [
            self.reserve.eq(reserves),
            self.push.eq(register(m, "push", answers, reset=True)),
            self.cancel.eq(register(m, "cancel", settles & ~answers, reset=True)),
            self.word.eq(word),
        ]

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.words = words = StreamFifo(self._width, self._places)
        m.d.comb += [
            words.i.valid.eq(self.push),
            words.i.payload.eq(Value.cast(self.word)[self._low_bits :]),
            words.o.ready.eq(self.o.ready),
            self.o.valid.eq(words.o.valid),
            self.o.payload.eq(Cat(self._low_part(m), words.o.payload)),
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


class DroppingQueue(ResultQueue):
    """Takes results at any time, and drops those that find it full.

    Args:
        lost: Is raised for one cycle for each result that is dropped.

    Ports:
        room: The result of work that starts with this is never dropped, provided that the pipeline
            gives at most one result in a cycle. It stays high for as long as `o.ready` does.
        reserve, cancel: Not used. The other ports are as in `ResultQueue`.

    Latency:
        As in `ResultQueue`. `lost` follows its `push` by one cycle.

    When controls coincide:
        A full queue drops a result even in a cycle in which another leaves.
    """

    def __init__(self, shape: ShapeLike, flight: int, lost: Signal) -> None:
        super().__init__(shape, max(2 * flight, _LEAST_BURST // 2))
        self._flight, self._lost = flight, lost

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.words = words = StreamFifo(self.word.shape(), self._places)
        wiring.connect(m, words.o, wiring.flipped(self.o))
        m.d.comb += [words.i.valid.eq(self.push), words.i.payload.eq(self.word)]
        m.d.sync += [
            self._lost.eq(self.push & ~words.i.ready),
            self.room.eq(words.level <= self._places - self._flight - _SLACK),
        ]
        return m
