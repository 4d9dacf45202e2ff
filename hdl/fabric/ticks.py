"""Ticks, which end windows and epochs: the timer that makes them, and their wait for a core."""

from amaranth import Module, Mux, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from flowsketch.hdl.lib.pipeline import register
from flowsketch.spec.registers import EPOCH_TICKS_BITS

_WAITING_BITS = 16


class TickTimer(wiring.Component):
    """Adds a tick every `period` cycles to those that come from outside.

    Ports:
        period: cycles between the timer's ticks, or zero for none.
        external: high for one cycle for each tick from outside.
        tick: high for one cycle for each tick.
        left: cycles until the timer's next tick, or all ones without a period.

    Latency:
        `tick` follows `external` by one cycle.

    When controls coincide:
        A tick from outside and one from the timer in the same cycle make one tick. A new `period`
        applies to the time already elapsed.
    """

    def __init__(self) -> None:
        super().__init__({"period": In(32), "external": In(1), "tick": Out(1), "left": Out(32)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        elapsed = Signal.like(self.period, init=1)
        due = elapsed >= self.period
        m.d.sync += [
            elapsed.eq(Mux(due, 1, elapsed + 1)),
            self.left.eq(Mux(self.period.any(), self.period - elapsed, -1)),
        ]
        ticks = self.external | (due & self.period.any())
        m.d.comb += self.tick.eq(register(m, "ticks", ticks, reset=True))
        return m


class EpochTimer(wiring.Component):
    """Asks for the end of an epoch at every `length`th tick. It stands in for a `TickQueue`.

    Ports:
        length: the ticks in an epoch. Zero stops the count, and drops an end that waits.
        tick: high for one cycle for each tick.
        due: high for one cycle for each tick that ends an epoch.
        waiting: high until that end is taken.
        take: takes it.

    Latency:
        `due` follows its tick by one cycle, and `waiting` by two.

    When controls coincide:
        An end that is due while another waits is merged with it, unless that one is being taken.
    """

    def __init__(self) -> None:
        ports = {"tick": In(1), "due": Out(1), "waiting": Out(1), "take": In(1)}
        super().__init__({"length": In(EPOCH_TICKS_BITS), **ports})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        number = Signal.like(self.length, init=1)
        runs, is_last = register(m, "runs", self.length.any(), reset=True), number >= self.length
        with m.If(self.tick | ~runs):
            m.d.sync += number.eq(Mux(is_last | ~runs, 1, number + 1))
        m.d.sync += [
            self.due.eq(runs & self.tick & is_last),
            self.waiting.eq(runs & (self.due | self.waiting & ~self.take)),
        ]
        return m


class TickQueue(wiring.Component):
    """Keeps up to 65,535 ticks until a core takes them.

    Ports:
        tick: high for one cycle for each tick.
        waiting: high while any tick waits.
        take: takes one, if any waits.

    Latency:
        A tick is `waiting` in the next cycle.

    When controls coincide:
        A tick may come in the cycle in which another is taken. One that finds no room is lost.
    """

    def __init__(self) -> None:
        super().__init__({"tick": In(1), "waiting": Out(1), "take": In(1)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        count, served = Signal(_WAITING_BITS), self.waiting & self.take
        with m.If(self.tick & ~served & ~count.all()):
            m.d.sync += [count.eq(count + 1), self.waiting.eq(1)]
        with m.Elif(served & ~self.tick):
            m.d.sync += [count.eq(count - 1), self.waiting.eq(count != 1)]
        return m
