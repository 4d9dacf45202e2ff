"""Counts through the addresses that clear a table."""

from amaranth import Module, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

__all__ = ["Wiper"]


class Wiper(wiring.Component):
    """Gives each address below `length` in turn, and then lets `settle` cycles pass, in which the
    last writes reach their RAM. With `after_reset`, a reset starts it too.

    Ports:
        start: begins a wipe.
        advance: while this is low, the wipe stands still. It is high unless driven.
        wipe: high while `address` is to be cleared.
        address: counts up from zero.
        busy: high from the first address until the last cycle of settling.
        ends: high in the last cycle of `busy`.

    Latency:
        Address 0 comes in the cycle after `start`.

    When controls coincide:
        A `start` while `busy` is ignored.
    """

    def __init__(self, length: int, settle: int = 0, *, after_reset: bool = False) -> None:
        self._length = length
        self.cycles = length + settle
        super().__init__(
            {
                "start": In(1),
                "advance": In(1, init=1),
                "wipe": Out(1, init=after_reset),
                "address": Out(range(max(2, length))),
                "busy": Out(1, init=after_reset),
                "ends": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        position = Signal(range(max(2, self.cycles)))
        steps = self.busy & self.advance
        m.d.comb += [self.address.eq(position), self.ends.eq(steps & (position == self.cycles - 1))]
        # Spelt so, the end is the register's reset, and the count takes no LUTs.
        with m.If(self.ends):
            m.d.sync += position.eq(0)
        with m.Elif(steps):
            m.d.sync += position.eq(position + 1)
        with m.If(steps):
            with m.If(position == self._length - 1):
                m.d.sync += self.wipe.eq(0)
            with m.If(self.ends):
                m.d.sync += self.busy.eq(0)
        with m.Elif(self.start & ~self.busy):
            m.d.sync += [self.busy.eq(1), self.wipe.eq(1)]
        return m
