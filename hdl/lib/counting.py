"""A memory of counters that only ever grow by one."""

from amaranth import Cat, Const, Module, Mux, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from flowsketch.hdl.lib.pipeline import Staged, register
from flowsketch.hdl.lib.ram import Ram, TiledRam
from flowsketch.hdl.lib.select import any_of, choose

# Bits.
_SHORT_CHAIN = 12


class CountingMemory(wiring.Component):
    """Raises one saturating counter in every cycle, at any addresses.

    It is smaller than a `ForwardingMemory`, and has no loop, because it forwards no words. To what
    it has read, it adds the number of counts whose writes that read was too early for.

    Args:
        most: The value at which a counter stops.
        ram: Holds the counters, in place of a `TiledRam`.

    Ports:
        addr: The address of a step. There is a step in every cycle.
        count: With `addr`, the step adds one to its counter.
        old: The step's counter after all earlier steps, straight from a register.
        grows: With `old`, the step counts, and its counter has not stopped.
        wipe: With `old`, zeroes the step's counter, and the one at the same offset in every other
            bank.
        renew: With `old`, writes the counter back. In a `TaggedRam`, that overwrites a stale word.

    Latency:
        `old` follows `addr` by `latency` cycles, one more than the RAM inside takes.

    When controls coincide:
        Steps on one address may be any distance apart. A step that counts must not wipe. The
        `latency + 1` steps after a wipe do not see it.
    """

    def __init__(self, bits: int, depth: int, most: int, ram: Ram | None = None) -> None:
        self.ram = ram or TiledRam(bits, depth)
        self.latency = self.ram.latency + 1
        self._most = most
        super().__init__(
            {
                "addr": In(range(depth)),
                "count": In(1),
                "old": Out(bits),
                "grows": Out(1),
                "wipe": In(1),
                "renew": In(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.ram = ram = self.ram
        addr, count = Staged(m, "addr", self.addr), Staged(m, "count", self.count)
        store = self.latency + 1
        hits = [
            register(m, f"hit{ahead}", Mux(count[ahead], addr[ahead] == addr[0], 0))
            for ahead in range(1, store + 1)
        ]
        missed = Staged(m, "missed", _ones_in(hits), 1)[ram.latency]
        total = Value.cast(ram.r_data) + missed
        old = Mux(self._is_over(total, missed, len(hits)), self._most, total)
        m.d.comb += [
            ram.r_addr.eq(self.addr),
            self.old.eq(register(m, "word", old[: len(self.old)])),
            self.grows.eq(count[self.latency] & (self.old != self._most)),
            ram.w_addr.eq(addr[store]),
            ram.w_data.eq(register(m, "w_data", Mux(self.wipe, 0, self.old + count[self.latency]))),
            ram.w_en.eq(register(m, "w_en", self.grows | self.wipe | self.renew)),
            ram.w_wipe.eq(register(m, "w_wipe", self.wipe)),
        ]
        return m

    def _is_over(self, total: Value, missed: Value, most_missed: int) -> Value:
        """Without waiting for a long carry chain, since only a counter near its end can be."""
        if self._most == 2 ** len(self.old) - 1 and len(self.old) <= _SHORT_CHAIN:
            return total[len(self.old) :].any()
        gaps = range(min(most_missed, self._most + 1))
        return any_of((self.ram.r_data == self._most - gap) & (missed > gap) for gap in gaps)


def _ones_in(bits: list[Value]) -> Value:
    """As a table, of which each bit is one LUT."""
    width = len(bits).bit_length()
    return choose(Cat(bits), [Const(n.bit_count(), width) for n in range(2 ** len(bits))])
