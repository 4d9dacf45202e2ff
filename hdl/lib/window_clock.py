"""Cuts the input into windows, and has each one's leftovers erased while the next one runs."""

import numpy as np
from amaranth import Cat, Const, Module, Mux, Signal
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


# From the end of a sweep's lead and its longest task until a packet may read what it erased last.
_LAST_ERASURE = 6
# `due` rises a cycle after its comparison, `sweeping` falls a cycle later, and the count is from 0.
_DUE_AHEAD = 3


class WindowClock(wiring.Component):
    """Ends a window with a tick, or after `length` packets, and sweeps up after it.

    Each end begins a sweep, which lasts `period` cycles, or for as long as `walking` is high. It
    lets `lead` cycles pass, for the window's last packet to leave the pipeline. Then it raises
    `start` and erases `wipe_length` addresses. Meanwhile the next window runs.

    Args:
        stretches: A window that is full while the last one's sweep still runs stays open until
            that is over, in place of `ready` falling.

    Ports:
        packet, tick, clear: Describe the command being taken.
        length: The packets in a window, or zero if only ticks end one.
        walking: Prolongs the sweep.
        ready: Low throughout the sweep of a clear or a reset, and from the end of a window until
            the last one's sweep is over.
        idle: No sweep runs or waits. If it `stretches`, raise `tick` and `clear` only then.
        ends: The command being taken ends its window.
        phase: That of the command being taken.
        sweep: The orders for the RAMs and the ledger.
        packets_left: Roughly how many more packets fill the window. All ones with no `length`.
        late: High for one cycle for each window that is stretched.

    Latency:
        `ends` is combinational. `start` comes `lead` + 2 cycles after it, if no sweep runs. A new
        `length` takes up to two cycles to count.

    When controls coincide:
        A `tick` with a packet that fills the window ends one window. `clear` wins over both.
    """

    def __init__(
        self, lead: int, wipe_length: int, walk_length: int, *, stretches: bool = False
    ) -> None:
        self._lead, self._wiper, self._stretches = lead, Wiper(wipe_length), stretches
        self.period = lead + max(wipe_length, walk_length) + _LAST_ERASURE
        super().__init__(
            {
                "packet": In(1),
                "tick": In(1),
                "clear": In(1),
                "length": In(32),
                "walking": In(1),
                "ready": Out(1),
                "idle": Out(1),
                "ends": Out(1),
                "phase": Out(PHASE, init={"turn": 1}),
                "sweep": Out(SWEEP),
                "packets_left": Out(32),
                "late": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        pending, clearing, sweeping = Signal(init=1), Signal(init=1), Signal()
        begins = pending & ~sweeping
        m.d.comb += [
            self.ready.eq(~clearing & ~(pending & sweeping)),
            self.idle.eq(~pending & ~sweeping),
        ]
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
            m.d.sync += [elapsed.eq(elapsed + 1), due.eq(elapsed == self.period - _DUE_AHEAD)]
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
        fills, may_end = self.packet & last, self.idle if self._stretches else Const(1)
        m.d.comb += self.ends.eq(self.tick | (fills & may_end))
        overdue = Signal()
        m.d.sync += [
            overdue.eq((overdue | fills) & ~self.ends & ~clearing),
            self.late.eq(fills & ~may_end & ~overdue),
            self.packets_left.eq(Mux(counted, Mux(last, 0, length - following + 2), -1)),
        ]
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
