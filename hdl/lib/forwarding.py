"""Memories that hide their own latency by forwarding the writes in flight."""

from amaranth import Module, Mux, ShapeLike, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from flowsketch.hdl.lib.pipeline import Staged, register
from flowsketch.hdl.lib.ram import RamSignature, TiledRam


class BypassRam(wiring.Component):
    """A RAM that is told its read address early, and so is never out of date.

    `r_data` is a register. It follows `r_addr` by `latency` cycles, and reflects every write
    presented before the cycle in which it appears. Drive the write port from registers.
    Wipes are not forwarded: let `latency` cycles pass after the last one.
    """

    def __init__(self, shape: ShapeLike, depth: int) -> None:
        self.ram = TiledRam(shape, depth)
        self.latency = self.ram.latency + 1
        self.wipe_length = self.ram.wipe_length
        super().__init__(RamSignature(shape, depth))

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.ram = ram = self.ram
        for port in ("r_addr", "w_addr", "w_data", "w_en", "w_wipe"):
            m.d.comb += getattr(ram, port).eq(getattr(self, port))

        # Each read watches the write port while it waits, and notes which writes hit it.
        reading = Staged(m, "reading", self.r_addr)
        written = Staged(m, "written", Value.cast(self.w_data))
        newest = Value.cast(ram.r_data)
        for stage in range(self.latency):
            hit = Staged(m, f"hit{stage}", self.w_en & (self.w_addr == reading[stage]), stage)
            newest = Mux(hit[ram.latency], written[ram.latency - stage], newest)
        m.d.comb += self.r_data.eq(register(m, "newest", newest))
        return m


class ForwardingMemory(wiring.Component):
    """Read, update and write back one word every cycle, at any addresses.

    `old` is the word at the `addr` of `latency` cycles ago, after all earlier updates. In that
    same cycle, `write` replaces it with `new`, or `wipe` zeroes it in every bank (see `TiledRam`
    and `BypassRam`). Only one multiplexer shares the cycle with the update.
    """

    def __init__(self, shape: ShapeLike, depth: int) -> None:
        self.words = BypassRam(shape, depth)
        self.latency = self.words.latency
        self.wipe_length = self.words.wipe_length
        super().__init__(
            {
                "addr": In(range(depth)),
                "old": Out(shape),
                "new": In(shape),
                "write": In(1),
                "wipe": In(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.words = words = self.words
        addr = Staged(m, "addr", self.addr)
        follows = register(m, "follows", addr[self.latency - 2] == addr[self.latency - 1])
        just_written = Signal(reset_less=True)
        m.d.sync += just_written.eq(self.write & follows)
        m.d.comb += [
            words.r_addr.eq(self.addr),
            words.w_addr.eq(addr[self.latency + 1]),
            words.w_data.eq(register(m, "w_data", Mux(self.wipe, 0, self.new))),
            words.w_en.eq(register(m, "w_en", self.write | self.wipe)),
            words.w_wipe.eq(register(m, "w_wipe", self.wipe)),
            self.old.eq(Mux(just_written, words.w_data, words.r_data)),
        ]
        return m
