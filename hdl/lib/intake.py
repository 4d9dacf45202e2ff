"""The front of a core whose only pause is to clear its tables."""

from amaranth import Module, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out


class Intake(wiring.Component):
    """After a reset, or a cycle with `clear`, `ready` stays low for `pause` cycles.

    Meanwhile `wipe` is high for each `address` below `wipe_length`, and then low for `settle`
    cycles. Outside a pause, `ready` is `room`.
    """

    def __init__(self, wipe_length: int, settle: int) -> None:
        self._wipe_length = wipe_length
        self.pause = wipe_length + settle
        super().__init__(
            {
                "room": In(1),
                "clear": In(1),
                "ready": Out(1),
                "wipe": Out(1),
                "address": Out(range(wipe_length)),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        pausing, wiping = Signal(init=1), Signal(init=1)
        position = Signal(range(self.pause))
        m.d.comb += [
            self.ready.eq(self.room & ~pausing),
            self.wipe.eq(wiping),
            self.address.eq(position),
        ]
        with m.If(pausing):
            m.d.sync += position.eq(position + 1)
            with m.If(position == self._wipe_length - 1):
                m.d.sync += wiping.eq(0)
            with m.If(position == self.pause - 1):
                m.d.sync += [pausing.eq(0), position.eq(0)]
        with m.Elif(self.clear):
            m.d.sync += [pausing.eq(1), wiping.eq(1)]
        return m
