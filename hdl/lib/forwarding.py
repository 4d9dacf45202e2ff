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

    `r_data` is a register. It follows `r_addr` by `latency` cycles, and reflects every write
    presented before the cycle in which it appears. Drive the write port from registers.
    Wipes are not forwarded: let `latency` cycles pass after the last one.
    """

    def __init__(self, shape: ShapeLike, depth: int, ram: Ram | None = None) -> None:
        self.ram = ram or TiledRam(shape, depth)
        self.latency = self.ram.latency + 1
        super().__init__(RamSignature(shape, depth))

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
            source = Mux(self.w_en & (self.w_addr == reading[stage]), len(sources), source)
            sources.append(written[ram.latency - stage])
        m.d.comb += self.r_data.eq(register(m, "newest", choose(cut(m, "source", source), sources)))
        return m


class ForwardingMemory(wiring.Component):
    """Read, update and write back one word every cycle, at any addresses.

    `old` is a register: the word at the `addr` of `latency` cycles ago, after all earlier
    updates. In that same cycle, `write` replaces it with `new`, or `wipe` zeroes it in every bank
    (see `TiledRam` and `BypassRam`). Only one multiplexer shares the cycle with the update.

    `upcoming` is the next cycle's `old`, unless this cycle writes to `upcoming_addr`.

    Args:
        stored: with `expand`, only so many low bits of a word are kept in RAM.
        expand: works out a whole word from those bits, outside the update's cycle.
        redirected: a write goes to `target`, and the user, who may know sooner than a comparison
            could tell, raises `writes_upcoming` when that is `upcoming_addr`.
        lag: the write comes so many cycles after `old`, which lacks as many updates.
        ram: holds the words, in place of a `TiledRam`.
    """

    def __init__(
        self,
        shape: ShapeLike,
        depth: int,
        *,
        stored: int | None = None,
        expand: Callable[[Value], Value] = lambda word: word,
        redirected: bool = False,
        lag: int = 0,
        ram: Ram | None = None,
    ) -> None:
        self._words = BypassRam(stored or Shape.cast(shape).width, depth, ram)
        self._expand = expand
        self._redirected = redirected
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
                "follows": Out(1),  # the two addresses are equal
                "new": In(shape),
                "write": In(1),
                "wipe": In(1),
                "written": Out(shape),  # `new`, a cycle later, with or without `write`
                **redirection,
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.words = words = self._words
        addr = Staged(m, "addr", self.addr)
        look, update = self.latency, self.latency + self._lag
        follows = register(m, "follows", addr[look - 2] == addr[update - 1])
        if self._redirected:
            w_addr = register(m, "w_addr", Mux(self.wipe, addr[update], self.target))
            same_place = w_addr == addr[look - 1]
            forwards = self.writes_upcoming
        else:
            w_addr = addr[update + 1]
            same_place = register(m, "follows_write", addr[look - 2] == addr[update])
            forwards = self.write & follows

        new = cut(m, "new", Value.cast(self.new))
        empty = self._expand(Const(0, len(words.r_data)))
        written = register(m, "w_data", Mux(self.wipe, wire(m, "empty", empty), new))
        rewritten = cut(m, "rewritten", words.w_en & same_place)
        upcoming = Mux(rewritten, written, self._expand(words.r_data))
        m.d.comb += [
            words.r_addr.eq(self.addr),
            words.w_addr.eq(w_addr),
            words.w_data.eq(written),
            words.w_en.eq(register(m, "w_en", self.write | self.wipe)),
            words.w_wipe.eq(register(m, "w_wipe", self.wipe)),
            self.upcoming.eq(upcoming),
            self.upcoming_addr.eq(addr[look - 1]),
            self.old.eq(register(m, "word", Mux(cut(m, "forwards", forwards), new, upcoming))),
            self.old_addr.eq(addr[look]),
            self.follows.eq(follows),
            self.written.eq(written),
        ]
        return m
