"""Cuts the input into windows, and has each one's leftovers erased while the next one runs."""

import numpy as np
from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from flowsketch.hdl.lib.core import Cycles
from flowsketch.hdl.lib.pipeline import Staged, register
from flowsketch.hdl.lib.wiper import Wiper

# Tells a window from its neighbours. `turn` is one-hot, and moves up with each window.
PHASE = data.StructLayout({"parity": 1, "turn": 3})
# A sweep's orders to the RAMs of `rotating.py`. The masks hold from before `start` to its end.
SWEEP = data.StructLayout(
    {
        "start": 1,
        "erase": 1,
        "address": 16,
        "parities": 2,  # of the window that has just closed
        "turns": 3,  # of the window before that, and so of the next to open
        "clearing": 1,  # with every bit of both masks
    }
)


class WindowClock(wiring.Component):
    """`packet`, `tick` and `clear` describe the command being taken, and `phase` and `ends` are
    that command's. A window ends with a tick, or after `length` packets unless that is zero.

    Each end begins a sweep, which lasts `period` cycles, or for as long as `walking` is high. It
    lets `lead` cycles pass, for the window's last packet to leave the pipeline; then it raises
    `start` and erases `wipe_length` addresses. Meanwhile the next window runs. Only if that one
    ends before the sweep does is `ready` low, and throughout the sweep of a clear or a reset.
    """

    def __init__(self, lead: int, wipe_length: int, walk_length: int) -> None:
        self._lead, self._wiper = lead, Wiper(wipe_length)
        # The last erasure must have reached the RAM before a packet reads it.
        self.period = lead + max(wipe_length, walk_length) + 6
        super().__init__(
            {
                "packet": In(1),
                "tick": In(1),
                "clear": In(1),
                "length": In(32),
                "walking": In(1),
                "ready": Out(1),
                "ends": Out(1),
                "phase": Out(PHASE, init={"turn": 1}),
                "sweep": Out(SWEEP),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        pending, clearing, sweeping = Signal(init=1), Signal(init=1), Signal()
        begins = pending & ~sweeping
        m.d.comb += self.ready.eq(~clearing & ~(pending & sweeping))
        self._count(m, clearing)

        with m.If(self.clear):
            m.d.sync += [self.phase.parity.eq(0), self.phase.turn.eq(1), clearing.eq(1)]
        with m.Elif(self.ends):
            m.d.sync += self.phase.parity.eq(~self.phase.parity)
            m.d.sync += self.phase.turn.eq(self.phase.turn.rotate_left(1))
        m.d.sync += pending.eq(self.ends | self.clear | (pending & sweeping))

        sweep, elapsed = self.sweep, Signal(range(self.period))
        due, clears_all = Signal(), Signal()
        parities, turns = Signal.like(sweep.parities), Signal.like(sweep.turns)
        with m.If(begins):
            parity = self.phase.parity
            m.d.sync += [
                sweeping.eq(1),
                elapsed.eq(0),
                due.eq(0),
                parities.eq(Mux(clearing, -1, Cat(parity, ~parity))),
                turns.eq(Mux(clearing, -1, self.phase.turn.rotate_left(1))),
                clears_all.eq(clearing),
            ]
        with m.Elif(sweeping & ~due):
            m.d.sync += [elapsed.eq(elapsed + 1), due.eq(elapsed == self.period - 3)]
        with m.Elif(sweeping & ~self.walking):
            m.d.sync += sweeping.eq(0)
            with m.If(clears_all):
                m.d.sync += clearing.eq(0)

        start = Staged(m, "begun", begins, reset=True)[self._lead + 1]
        m.submodules.wiper = wiper = self._wiper
        m.d.comb += [
            wiper.start.eq(start),
            Cat(sweep.parities, sweep.turns, sweep.clearing).eq(Cat(parities, turns, clears_all)),
            sweep.start.eq(start),
            sweep.erase.eq(wiper.wipe),
            sweep.address.eq(wiper.address),
        ]
        return m

    def _count(self, m: Module, clearing: Signal) -> None:
        length = register(m, "length_held", self.length)
        counted, single = register(m, "counted", length != 0), register(m, "single", length == 1)
        # Whether the next packet is the window's last, and the number of the one after it.
        last, following = Signal(), Signal.like(length)
        m.d.comb += self.ends.eq(self.tick | (self.packet & last))
        with m.If(self.ends | clearing):
            m.d.sync += [last.eq(single), following.eq(2)]
        with m.Elif(self.packet):
            m.d.sync += [last.eq(counted & (following >= length)), following.eq(following + 1)]


class SweepTimes:
    """Follows a `WindowClock` from its reset, while results are read as they come."""

    def __init__(self, clock: WindowClock) -> None:
        self._period = clock.period
        self._free = 0

    def advance(self, taken: Cycles, ends: Cycles, clears: Cycles) -> Cycles:
        """When `ready` is next high after each command, given the positions of those that end a
        window and of those that clear. An end's sweep begins in that same cycle.
        """
        ready, clearing = taken + 1, set(clears.tolist())
        for n in np.union1d(ends, clears).tolist():
            begins = max(int(ready[n]), self._free)
            self._free = begins + self._period
            ready[n] = self._free if n in clearing else begins
        return ready
