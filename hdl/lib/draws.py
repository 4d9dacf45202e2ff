"""The generator of `spec.draws`. It steps by packets, so idle cycles change no result."""

from amaranth import Module, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from flowsketch.spec.draws import SHIFTS, STATE_BITS


class Draws(wiring.Component):
    """A xorshift generator that gives one draw for each packet.

    Ports:
        step: Moves on to the next draw.
        restart: Goes back to `first_state`.
        state: The current draw, straight from a register.

    Latency:
        `state` is a packet's draw in the cycle after its `step`, and holds until the next one.

    When controls coincide:
        `restart` wins over `step`.
    """

    def __init__(self, first_state: int) -> None:
        state = Out(STATE_BITS, init=first_state)
        super().__init__({"step": In(1), "restart": In(1), "state": state})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        mixed: Signal = self.state
        for shift in (SHIFTS[0], -SHIFTS[1], SHIFTS[2]):
            mixed = (mixed ^ mixed.shift_left(shift))[:STATE_BITS]
        with m.If(self.restart):
            m.d.sync += self.state.eq(self.state.init)
        with m.Elif(self.step):
            m.d.sync += self.state.eq(mixed)
        return m
