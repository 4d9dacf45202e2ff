"""One row of one of L1's tables, as the contest needs it."""

from amaranth import Cat, Const, Module, Mux, Value, ValueLike
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from flowsketch.hdl.lib.forwarding import BypassRam
from flowsketch.hdl.lib.pipeline import Staged, register
from flowsketch.hdl.lib.ram import Ram

# How far behind the deciding step those are that take its decision before the RAM's bypass can.
BEHIND = (1, 2)


class Words(wiring.Component):
    """Holds the words of the deciding step and of the two behind it.

    Unlike a `ForwardingMemory`, it forwards no finished word. The user applies each decision to
    all three, so no step's word waits for another's, and `coming` is ready early in its cycle.

    Args:
        stored: The bits of a word that are kept in RAM. The user works out the rest.
        ram: Holds those, in place of a `TiledRam`.

    Ports:
        addr: The address of a step. There is a step in every cycle.
        fetched: The stored bits of the step two behind, but for the two decisions ahead of it.
        next_upcoming: That step's word, after this cycle's decision.
        upcoming: The word of the step just behind, but for this cycle's decision.
        coming: That word, after it.
        old, old_addr: The deciding step's word, and its address.
        follows: For each of the two steps behind, whether it has that address.
        will_follow: The next cycle's `follows`.
        new, target, write: The stored bits to write, where, and whether to.
        wipe: Writes zero to `target`, and at the same offset in every other bank.
        renew: Writes zero if `old` is zero. In a `TaggedRam`, that overwrites a stale word.
        written: The last cycle's `new`, with or without `write`.

    Latency:
        `old` follows `addr` by `latency` cycles, two more than the RAM inside takes.

    When controls coincide:
        Steps on one address may be any distance apart. Wipes are not forwarded in full: let
        `latency` cycles pass after the last one. Neither `wipe` nor `renew` may come with `write`.
    """

    def __init__(
        self, shape: data.StructLayout, stored: int, depth: int, ram: Ram | None = None
    ) -> None:
        self._words = BypassRam(stored, depth, ram)
        self.ram, self.latency = self._words.ram, self._words.latency + len(BEHIND)
        super().__init__(
            {
                "addr": In(range(depth)),
                "fetched": Out(stored),
                "next_upcoming": In(shape),
                "upcoming": Out(shape),
                "coming": In(shape),
                "old": Out(shape),
                "old_addr": Out(range(depth)),
                "follows": Out(len(BEHIND)),
                "will_follow": Out(len(BEHIND)),
                "new": In(stored),
                "target": In(range(depth)),
                "write": In(1),
                "wipe": In(1),
                "renew": In(1),
                "written": Out(stored),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.words = words = self._words
        addr, decide = Staged(m, "addr", self.addr), self.latency
        # In the stage in which the bypass and the keys compare addresses, so that all share them.
        at = decide - len(BEHIND) - 1
        will_follow = Cat(
            Staged(m, f"follows{n}", addr[at + n] == addr[at], at)[decide - n - 1] for n in BEHIND
        )
        renews = self.renew & (Value.cast(self.old)[: len(self.new)] == 0)
        m.d.comb += [
            words.r_addr.eq(self.addr),
            words.w_addr.eq(self.target),
            words.w_data.eq(Mux(self.wipe | self.renew, 0, self.new)),
            words.w_en.eq(self.write | self.wipe | renews),
            words.w_wipe.eq(self.wipe),
            self.fetched.eq(words.r_data),
            self.upcoming.eq(register(m, "upcoming_word", self.next_upcoming)),
            self.old.eq(register(m, "word", self.coming)),
            self.old_addr.eq(addr[decide]),
            self.will_follow.eq(will_follow),
            self.follows.eq(register(m, "does_follow", will_follow)),
            self.written.eq(words.written),
        ]
        return m


def nearest(table: Words, fetched: ValueLike) -> list[tuple[Value, ValueLike, Value]]:
    """For the deciding step and the two behind it: where its word goes after the decision, that
    word before it, and whether the step has the deciding one's bucket.
    """
    return [
        (table.new, table.old, Const(1)),
        (Value.cast(table.coming), table.upcoming, table.follows[0]),
        (Value.cast(table.next_upcoming), fetched, table.follows[1]),
    ]


def for_each_nearest(table: Words, condition: Value) -> Value:
    """For the next deciding step and the two behind it, `condition` if they share its bucket."""
    return Cat(condition & meets for meets in (1, *table.will_follow))
