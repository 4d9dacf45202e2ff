"""RAMs that forget old windows without stopping the input.

Each has planes that take turns. While packets use some, a `WindowClock` erases the one that comes
next, through the write port that no packet then needs. All can stand in for a `TiledRam` inside
a `ForwardingMemory`.
"""

from collections.abc import Sequence

from amaranth import Cat, Module, Mux, Shape, ShapeLike, Value, ValueLike
from amaranth.lib.wiring import In, Out

from flowsketch.hdl.lib.pipeline import Staged, register
from flowsketch.hdl.lib.ram import Ram, RamSignature, TiledRam
from flowsketch.hdl.lib.window_clock import SWEEP


def with_parity(depth: int) -> int:
    """The depth of an address space whose top bit is the window's parity."""
    return 2 << (depth - 1).bit_length()


class Planes(Ram):
    """A `Ram` made of several `TiledRam`s. Each can be lent to a sweep, which erases it.

    Ports:
        r_addr, r_data, w_addr, w_data, w_en: As in `Ram`.
        w_wipe: Ignored, because sweeps do all the erasing.
        sweep: The `WindowClock`'s orders.

    Latency:
        `r_data` follows `r_addr` by `latency` cycles, which is the latency of the slowest plane. An
        erasure is presented to its plane one cycle after it is ordered.

    When controls coincide:
        A plane has one write port. In a cycle with an erasure, a write to that plane is lost.
    """

    def __init__(
        self, shape: ShapeLike, addresses: int, widths: Sequence[int], depth: int, **ports: object
    ) -> None:
        self.planes = [TiledRam(width, depth) for width in widths]
        self.latency = max(plane.latency for plane in self.planes)
        self.wipe_length = max(plane.wipe_length for plane in self.planes)
        super().__init__({**RamSignature(shape, addresses).members, "sweep": In(SWEEP), **ports})

    def _connect(
        self, m: Module, number: int, r_addr: Value, w_data: ValueLike, w_en: Value, lent: Value
    ) -> Value:
        """Returns the plane's read data. A plane that is `lent` is the sweep's to erase."""
        m.submodules[f"plane{number}"] = plane = self.planes[number]
        erases, address = self._erasure(m, number, lent)
        m.d.comb += [
            plane.r_addr.eq(r_addr),
            plane.w_addr.eq(Mux(erases, address, self.w_addr)),
            plane.w_data.eq(Mux(erases, 0, w_data)),
            plane.w_en.eq(erases | w_en),
        ]
        return Staged(m, f"read{number}", plane.r_data, plane.latency)[self.latency]

    def _erasure(self, m: Module, number: int, lent: Value) -> tuple[Value, Value]:
        plane = self.planes[number]
        erases = register(m, f"erases{number}", self.sweep.erase & lent)
        m.d.comb += plane.w_wipe.eq(erases)
        return erases, register(m, f"erase_addr{number}", self.sweep.address[: len(plane.w_addr)])


class ExpiringRam(Planes):
    """A word reads as zero until it is written in this window.

    It costs two bits a word: a mark for each parity. A sweep erases the closed window's marks.

    Ports:
        r_addr, w_addr: The window's parity, above the word's address (see `with_parity`).
        r_data, w_data, w_en, w_wipe, sweep: As in `Planes`.

    Latency:
        `r_data` follows `r_addr` by `latency` cycles.

    When controls coincide:
        The open window may be read and written during a sweep, unless the sweep is clearing.
    """

    def __init__(self, shape: ShapeLike, depth: int) -> None:
        super().__init__(shape, with_parity(depth), [Shape.cast(shape).width, 1, 1], depth)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        word = self._connect(m, 0, self.r_addr, self.w_data, self.w_en, self.sweep.clearing)
        marks = Cat(
            self._connect(
                m, 1 + parity, self.r_addr, 1, self.w_en & (self.w_addr[-1] == parity), lent
            )
            for parity, lent in enumerate(self.sweep.parities)
        )
        parity = Staged(m, "parity", self.r_addr[-1])[self.latency]
        m.d.comb += self.r_data.eq(Mux(marks.bit_select(parity, 1), word, 0))
        return m


class ErasableRam(Planes):
    """One plane, which the user lends to a sweep.

    Ports:
        lent: Lets the sweep erase the plane.
        r_addr, r_data, w_addr, w_data, w_en, w_wipe, sweep: As in `Planes`.

    Latency:
        `r_data` follows `r_addr` by `latency` cycles.

    When controls coincide:
        An erasure wins over a write, so no packet may write to the plane while it is lent.
    """

    def __init__(self, width: int, depth: int) -> None:
        super().__init__(width, depth, [width], depth, lent=In(1))

    def elaborate(self, platform: object) -> Module:
        m = Module()
        word = self._connect(m, 0, self.r_addr, self.w_data, self.w_en, self.lent)
        m.d.comb += self.r_data.eq(word)
        return m


class HistoryRam(Planes):
    """A word is a lasting part, and then a part for each of the three turns.

    Packets keep the parts of this window and the last. A sweep erases the third, which the next
    window will use. Only a clearing sweep erases the lasting part.

    Ports:
        r_data, w_data: The lasting part in the low bits, and the turns' parts above it in order.
        r_addr, w_addr, w_en, w_wipe, sweep: As in `Planes`.

    Latency:
        `r_data` follows `r_addr` by `latency` cycles.

    When controls coincide:
        Packets may write during a sweep, unless it is clearing. They must write the third part as
        zero. It then does no harm that an erasure takes the place of that part of a write.
    """

    def __init__(self, lasting: int, each_turn: int, depth: int) -> None:
        widths = [lasting, *[each_turn] * SWEEP["turns"].width]
        super().__init__(sum(widths), depth, widths, depth)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        start = 0
        for number, lent in enumerate([self.sweep.clearing, *self.sweep.turns]):
            bits = slice(start, start := start + len(self.planes[number].w_data))
            read = self._connect(m, number, self.r_addr, self.w_data[bits], self.w_en, lent)
            m.d.comb += self.r_data[bits].eq(read)
        return m


class PingPongRam(Planes):
    """A whole plane for each parity, so that the closed window's can be read out.

    The reader must take every word in each sweep, because nothing else erases them.

    Ports:
        r_addr, w_addr: The window's parity, above the word's address (see `with_parity`).
        r_data, w_data, w_en, w_wipe: As in `Planes`.
        sweep: Only its `parities` count. They say which plane is the closed window's.
        take: Reads a word of that plane, and erases it.
        take_addr: The address of that word.
        taken: The word as it was.

    Latency:
        `r_data` follows `r_addr`, and `taken` follows `take`, by `latency` cycles.

    When controls coincide:
        `take` wins over reads and writes of the closed window's plane, and leaves the other plane
        alone. In a clearing sweep it erases the word in both.
    """

    def __init__(self, shape: ShapeLike, depth: int) -> None:
        ports = {"take": In(1), "take_addr": In(range(depth)), "taken": Out(shape)}
        super().__init__(shape, with_parity(depth), [Shape.cast(shape).width] * 2, depth, **ports)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        even, odd = (
            self._connect(
                m,
                parity,
                Mux(self.take & lent, self.take_addr, self.r_addr),
                self.w_data,
                self.w_en & (self.w_addr[-1] == parity),
                lent,
            )
            for parity, lent in enumerate(self.sweep.parities)
        )
        parity = Staged(m, "parity", self.r_addr[-1])[self.latency]
        m.d.comb += [
            self.r_data.eq(Mux(parity, odd, even)),
            self.taken.eq(Mux(self.sweep.parities[1], odd, even)),
        ]
        return m

    def _erasure(self, m: Module, number: int, lent: Value) -> tuple[Value, Value]:
        erases = register(m, f"erases{number}", self.take & lent)
        return erases, register(m, f"erase_addr{number}", self.take_addr)
