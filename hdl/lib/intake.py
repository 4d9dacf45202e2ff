"""The front of a core whose only pause is to clear its tables."""

from amaranth import Module
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from flowsketch.hdl.lib.wiper import Wiper


class Intake(wiring.Component):
    """Holds commands back for `pause` cycles after a reset or a clear, and has the tables wiped.

    Ports:
        room: whether the result queue can take more work.
        clear: high in the cycle in which a CLEAR is taken.
        ready: follows `room`, but is low during a pause.
        wipe: high for each `address` below `wipe_length`, and then low for `settle` cycles.
        address: the place to clear.

    Latency:
        The pause, and the wipe of address 0, begin in the cycle after `clear`.

    When controls coincide:
        A `clear` during a pause is ignored. No command can be taken then.
    """

    def __init__(self, wipe_length: int, settle: int) -> None:
        self._wiper = Wiper(wipe_length, settle, after_reset=True)
        self.pause = self._wiper.cycles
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
        m.submodules.wiper = wiper = self._wiper
        m.d.comb += [
            wiper.start.eq(self.clear),
            self.ready.eq(self.room & ~wiper.busy),
            self.wipe.eq(wiper.wipe),
            self.address.eq(wiper.address),
        ]
        return m
