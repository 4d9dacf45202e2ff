"""Memories that hide their own latency by forwarding the writes in flight."""

from amaranth import Const, Module, Mux, Shape, ShapeLike, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from flowsketch.hdl.lib.pipeline import Staged, cut, register
from flowsketch.hdl.lib.ram import Ram, RamSignature, TiledRam
from flowsketch.hdl.lib.select import choose, gated_mux


class BypassRam(wiring.Component):
    """A RAM that is told its read address early, and so is never out of date.

    Ports:
        r_addr: The address to read. There is a read in every cycle.
        r_data: The word that was read, from one multiplexer whose inputs are all registers.
        w_addr: The address to write. Like the rest of the write port, it may come late.
        w_data: The word to write.
        w_en: Makes the write.
        w_wipe: Sends the write to the same offset in every bank, which is a fast way to clear.
        written, wrote: The last cycle's `w_data` and `w_en`.

    Latency:
        `r_data` follows `r_addr` by `latency` cycles, as many as the RAM inside takes. It reflects
        every write presented before the cycle in which it appears.

    When controls coincide:
        A read sees a write of the same cycle as its `r_addr`. Of several writes to its address, it
        sees the last. `w_wipe` does nothing without `w_en`, and what it writes to the other banks
        is not forwarded: let `latency + 2` cycles pass after the last wipe.
    """

    def __init__(self, shape: ShapeLike, depth: int, ram: Ram | None = None) -> None:
        self.ram = ram or TiledRam(shape, depth)
        self.latency = self.ram.latency
        ports = RamSignature(shape, depth).members
        super().__init__({**ports, "written": Out(shape), "wrote": Out(1)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.ram = ram = self.ram
        for port in ("w_addr", "w_data", "w_en", "w_wipe"):
            m.d.comb += getattr(ram, port).eq(register(m, port, getattr(self, port)))
        m.d.comb += [
            ram.r_addr.eq(self.r_addr),
            self.written.eq(ram.w_data),
            self.wrote.eq(ram.w_en),
        ]

        # Each read watches the write port while it waits, and notes the last write to hit it.
        reading = Staged(m, "reading", self.r_addr)
        written = Staged(m, "written", Value.cast(ram.w_data))
        sources = [Value.cast(ram.r_data), *(written[age] for age in range(self.latency, -1, -1))]
        source: Value = Const(0)
        for stage in range(self.latency):
            source = Mux(ram.w_en & (ram.w_addr == reading[stage]), stage + 1, source)
            if stage == self.latency - 1:
                # The last is caught on its way to the port, so that the choice is in a register.
                meets = self.w_en & (self.w_addr == reading[stage])
                source = gated_mux(meets, Const(stage + 2), cut(m, "earlier", source))
            source = register(m, f"source{stage + 1}", source)
        m.d.comb += self.r_data.eq(choose(source, sources))
        return m


class ForwardingMemory(wiring.Component):
    """Reads, updates and writes back one word in every cycle, at any addresses.

    The user works out `new` from `old` within one cycle, which only one multiplexer shares with it.
    docs/contributing/architecture.md follows a packet train through this memory, cycle by cycle.

    Args:
        lag: `new`, `write`, `wipe` and `renew` come so many cycles after `old`, which then lacks
            the updates of as many steps just ahead.
        ram: Holds the words, in place of a `TiledRam`.

    Ports:
        addr: The address of a step. There is a step in every cycle.
        old: The step's word after all earlier updates, straight from a register.
        old_addr: The address of `old`.
        new: The word to put in place of `old`.
        write: Writes `new`.
        allowed: Without it, `write` is ignored. It may come a LUT later, and is high if left open.
        wipe: Zeroes the step's word, and the one at the same offset in every other bank.
        renew: Writes zero if `old` is zero. In a `TaggedRam`, that overwrites a stale word.
        written: The last cycle's `new`, with or without `write`. After `wipe`, it is zero.

    Latency:
        `old` follows `addr` by `latency` cycles, two more than the RAM inside takes.

    When controls coincide:
        Steps on one address may be any distance apart. With both `write` and `wipe`, the RAM is
        wiped, but the step just behind may still be handed `new`. Wipes are not forwarded in full:
        let `latency` cycles pass after the last one. `renew` must not come with `write`.
    """

    def __init__(
        self, shape: ShapeLike, depth: int, *, lag: int = 0, ram: Ram | None = None
    ) -> None:
        self._words = BypassRam(Shape.cast(shape).width, depth, ram)
        self._lag = lag
        self.ram = self._words.ram
        self.latency = self._words.latency + 2
        super().__init__(
            {
                "addr": In(range(depth)),
                "old": Out(shape),
                "old_addr": Out(range(depth)),
                "new": In(shape),
                "write": In(1),
                "allowed": In(1, init=1),
                "wipe": In(1),
                "renew": In(1),
                "written": Out(shape),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.words = words = self._words
        addr = Staged(m, "addr", self.addr)
        look, update = self.latency, self.latency + self._lag
        # Addresses are compared a stage early, so that the outcome is in a register when needed.
        follows = register(m, "follows", addr[look - 2] == addr[update - 1])
        follows_write = register(m, "follows_write", addr[look - 2] == addr[update])

        new = cut(m, "new", Value.cast(self.new))
        rewritten = cut(m, "rewritten", words.wrote & follows_write)
        upcoming = Mux(rewritten, words.written, register(m, "bypassed", words.r_data))
        next_old = Mux(cut(m, "forwards", self.write & follows) & self.allowed, new, upcoming)
        renews = self.renew & (Value.cast(self.old) == 0)
        m.d.comb += [
            words.r_addr.eq(self.addr),
            words.w_addr.eq(addr[update]),
            words.w_data.eq(Mux(self.wipe | self.renew, 0, new)),
            words.w_en.eq(self.write & self.allowed | self.wipe | renews),
            words.w_wipe.eq(self.wipe),
            self.old.eq(register(m, "word", next_old)),
            self.old_addr.eq(addr[look]),
            self.written.eq(words.written),
        ]
        return m
