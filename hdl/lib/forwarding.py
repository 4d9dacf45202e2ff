"""Memories that hide their own latency by forwarding the writes in flight."""

from collections.abc import Callable

from amaranth import Const, Module, Mux, Shape, ShapeLike, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from flowsketch.hdl.lib.pipeline import Staged, cut, register, wire
from flowsketch.hdl.lib.ram import Ram, RamSignature, TiledRam
from flowsketch.hdl.lib.select import choose


class BypassRam(wiring.Component):
    """A RAM that is told its read address early, and so is never out of date.

    Drive the write port from registers.

    Args:
        announced: Adds the port `next_w_addr`, which takes a comparison out of the longest path.

    Ports:
        r_addr: The address to read. There is a read in every cycle.
        r_data: The word that was read, straight from a register.
        w_addr: The address to write.
        w_data: The word to write.
        w_en: Makes the write.
        w_wipe: Sends the write to the same offset in every bank, which is a fast way to clear.
        next_w_addr: The next cycle's `w_addr`.

    Latency:
        `r_data` follows `r_addr` by `latency` cycles, one more than the RAM inside takes. It
        reflects every write presented before the cycle in which it appears.

    When controls coincide:
        A read sees a write of the same cycle as its `r_addr`. Of several writes to its address, it
        sees the last. `w_wipe` does nothing without `w_en`, and what it writes to the other banks
        is not forwarded: let `latency` cycles pass after the last wipe.
    """

    def __init__(
        self, shape: ShapeLike, depth: int, ram: Ram | None = None, *, announced: bool = False
    ) -> None:
        self.ram = ram or TiledRam(shape, depth)
        self.latency = self.ram.latency + 1
        self._announced = announced
        announcement = {"next_w_addr": In(range(depth))} if announced else {}
        super().__init__({**RamSignature(shape, depth).members, **announcement})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.ram = ram = self.ram
        for port in ("r_addr", "w_addr", "w_data", "w_en", "w_wipe"):
            m.d.comb += getattr(ram, port).eq(getattr(self, port))

        # Each read watches the write port while it waits, and notes the last write to hit it.
        reading = Staged(m, "reading", self.r_addr)
        written = Staged(m, "written", Value.cast(self.w_data))
        sources = [Value.cast(ram.r_data)]
        source: Value = Const(0)
        for stage in range(self.latency):
            if stage:
                source = register(m, f"source{stage}", source)
            if self._announced and stage == self.latency - 1:
                same_place = register(m, "meets_write", self.next_w_addr == reading[stage - 1])
            else:
                same_place = self.w_addr == reading[stage]
            source = Mux(self.w_en & same_place, len(sources), source)
            sources.append(written[ram.latency - stage])
        m.d.comb += self.r_data.eq(register(m, "newest", choose(cut(m, "source", source), sources)))
        return m


class ForwardingMemory(wiring.Component):
    """Reads, updates and writes back one word in every cycle, at any addresses.

    The user works out `new` from `old` within one cycle, which only one multiplexer shares with it.
    docs/contributing/architecture.md follows a packet train through this memory, cycle by cycle.

    Args:
        stored: With `expand`, only so many low bits of a word are kept in RAM.
        expand: Works out a whole word from those bits, outside the update's cycle.
        redirected: Adds the ports `target` and `writes_upcoming`.
        handed_over: Adds the port `next_old`, for a loop that has no time for that multiplexer.
        lag: `new`, `write`, `wipe` and `renew` come so many cycles after `old`, which then lacks
            the updates of as many steps just ahead.
        ram: Holds the words, in place of a `TiledRam`.

    Ports:
        addr: The address of a step. There is a step in every cycle.
        old: The step's word after all earlier updates, straight from a register.
        old_addr: The address of `old`.
        upcoming: The next cycle's `old`, unless this cycle writes to `upcoming_addr`.
        upcoming_addr: The address of `upcoming`.
        follows: `upcoming_addr` is the address of the step that is being updated.
        new: The word to put in place of `old`.
        write: Writes `new`.
        wipe: Zeroes the step's word, and the one at the same offset in every other bank.
        renew: Writes zero if `old` is zero. In a `TaggedRam`, that overwrites a stale word.
        written: The last cycle's `new`, with or without `write`. After `wipe`, it is the empty
            word.
        target: The address that `write` goes to, in place of the step's own.
        writes_upcoming: This cycle writes to `upcoming_addr`. The user raises it, because it may
            know that sooner than a comparison with `target` could tell.
        next_old: The next cycle's `old`, which the user then makes: `new` if this cycle writes to
            `upcoming_addr`, and otherwise `upcoming`. `writes_upcoming` is not used.

    Latency:
        `old` follows `addr` by `latency` cycles, two more than the RAM inside takes. `upcoming`
        comes one cycle before `old`.

    When controls coincide:
        Steps on one address may be any distance apart. With both `write` and `wipe`, the RAM is
        wiped, but the step just behind may still be handed `new`. Wipes are not forwarded in full:
        let `latency` cycles pass after the last one. `renew` must not come with `write`.
    """

    def __init__(
        self,
        shape: ShapeLike,
        depth: int,
        *,
        stored: int | None = None,
        expand: Callable[[Value], Value] = lambda word: word,
        redirected: bool = False,
        handed_over: bool = False,
        lag: int = 0,
        ram: Ram | None = None,
    ) -> None:
        width = stored or Shape.cast(shape).width
        self._words = BypassRam(width, depth, ram, announced=not redirected)
        self._expand = expand
        self._redirected, self._handed_over = redirected, handed_over
        self._lag = lag
        self.ram = self._words.ram
        self.latency = self._words.latency + 1
        redirection = {"target": In(range(depth)), "writes_upcoming": In(1)} if redirected else {}
        super().__init__(
            {
                "addr": In(range(depth)),
                "upcoming": Out(shape),
                "upcoming_addr": Out(range(depth)),
                "old": Out(shape),
                "old_addr": Out(range(depth)),
                "follows": Out(1),
                "new": In(shape),
                "write": In(1),
                "wipe": In(1),
                "renew": In(1),
                "written": Out(shape),
                **redirection,
                **({"next_old": In(shape)} if handed_over else {}),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.words = words = self._words
        addr = Staged(m, "addr", self.addr)
        look, update = self.latency, self.latency + self._lag
        # Addresses are compared a stage early, so that the outcome is in a register when needed.
        compare, preview, store = look - 2, look - 1, update + 1
        follows = register(m, "follows", addr[compare] == addr[update - 1])
        zeroes = self.wipe | self.renew
        if self._redirected:
            w_addr = register(m, "w_addr", Mux(zeroes, addr[update], self.target))
            same_place = w_addr == addr[preview]
            forwards = self.writes_upcoming
        else:
            w_addr = addr[store]
            m.d.comb += words.next_w_addr.eq(addr[update])
            same_place = register(m, "follows_write", addr[compare] == addr[update])
            forwards = self.write & follows

        new = cut(m, "new", Value.cast(self.new))
        empty = self._expand(Const(0, len(words.r_data)))
        written = register(m, "w_data", Mux(zeroes, wire(m, "empty", empty), new))
        renews = self.renew & (Value.cast(self.old)[: len(words.r_data)] == 0)
        rewritten = cut(m, "rewritten", words.w_en & same_place)
        upcoming = Mux(rewritten, written, self._expand(words.r_data))
        if self._handed_over:
            next_old = Value.cast(self.next_old)
        else:
            next_old = Mux(cut(m, "forwards", forwards), new, upcoming)
        m.d.comb += [
            words.r_addr.eq(self.addr),
            words.w_addr.eq(w_addr),
            words.w_data.eq(written),
            words.w_en.eq(register(m, "w_en", self.write | self.wipe | renews)),
            words.w_wipe.eq(register(m, "w_wipe", self.wipe)),
            self.upcoming.eq(upcoming),
            self.upcoming_addr.eq(addr[preview]),
            self.old.eq(register(m, "word", next_old)),
            self.old_addr.eq(addr[look]),
            self.follows.eq(follows),
            self.written.eq(written),
        ]
        return m
