"""When a core with lanes takes a command: the logic, and the same rule for the scoreboards."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from amaranth import Module, Mux, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from flowsketch.hdl.lib.core import Cycles, Timing
from flowsketch.spec.air import AirParams, Op
from flowsketch.spec.words import Words, unpack

# A sweep is sure of one cycle in so many. The rest are 595.3 Mpps in four lanes at 158.8 MHz.
SWEEP_PERIOD = 16


class LanesIntake(wiring.Component):
    """Lets packets through at once. Any other command waits here until the last sweep is over,
    which keeps the results in order.

    Ports:
        i: The commands.
        busy: A sweep is at work. It rises in the cycle after that sweep's `valid`.
        room: Whether the result queue can take more work.
        command: The last one taken. Only its `key` and `op` last for more than a cycle.
        valid: `command` is to start.

    Latency:
        One cycle, for a command that does not wait.

    When controls coincide:
        `i.ready` is low while a command waits, and during a DUMP or a reset's wipe. During any
        other sweep, it is low for a cycle after `SWEEP_PERIOD - 1` packets in a row.
    """

    def __init__(self, params: AirParams) -> None:
        super().__init__(
            {
                "i": In(stream.Signature(params.command_layout)),
                "busy": In(1),
                "room": In(1),
                "command": Out(params.command_layout),
                "valid": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m, given = Module(), self.i.payload
        command = Signal.like(given, reset_less=True)
        counts, waits, halts, owes_cycle = Signal(), Signal(), Signal(init=1), Signal()
        may_start = ~self.busy & self.room
        m.d.comb += [
            self.i.ready.eq(Mux(waits, may_start & ~halts, ~(self.busy & (halts | owes_cycle)))),
            self.command.eq(command),
            self.valid.eq(counts | (waits & may_start)),
        ]

        is_packet = given.op == Op.PACKET
        takes_packet = self.i.valid & self.i.ready & is_packet
        in_a_row = Signal(range(SWEEP_PERIOD))
        m.d.sync += [
            counts.eq(takes_packet),
            in_a_row.eq(Mux(takes_packet, in_a_row + 1, 0)),
            owes_cycle.eq(takes_packet & (in_a_row == SWEEP_PERIOD - 2)),
        ]
        # A packet never waits here, so what only packets have needs no enable.
        of_packets = (name for name, _ in given.shape() if name not in ("key", "op"))
        m.d.sync += [command[name].eq(given[name]) for name in of_packets]
        with m.If(self.i.ready):
            m.d.sync += [
                command.key.eq(given.key),
                command.op.eq(given.op),
                waits.eq(self.i.valid & ~is_packet),
                halts.eq(self.i.valid & (given.op == Op.DUMP)),
            ]
        with m.Elif(may_start):
            m.d.sync += waits.eq(0)
        return m


class Phase(NamedTuple):
    """A part of a sweep."""

    cycles: int
    needs_spare: bool  # only cycles without a packet count


def longest(phases: list[Phase]) -> int:
    """The cycles that they take under a packet in every cycle."""
    return sum(each.cycles * (SWEEP_PERIOD if each.needs_spare else 1) for each in phases)


class LanesSchedule:
    """A `Schedule`. It follows each sweep through the cycles that the commands leave it."""

    def __init__(self, params: AirParams, sweeps: Mapping[int, list[Phase]], latency: int) -> None:
        self._layout, self._sweeps, self._latency = params.command_layout, sweeps, latency
        self._left: list[Phase] = []  # of the sweep, as cycle `_now` begins
        self._now = self._in_a_row = 0

    def __call__(self, commands: Words, taken: Cycles, results: Words, causes: Cycles) -> Timing:
        ops = unpack(self._layout, commands, "op")
        # Each is due to start in the cycle after it is taken.
        starts, ready, spans = taken + 1, taken + 1, np.zeros_like(taken)
        sweeps, at = np.flatnonzero(np.isin(ops, list(self._sweeps))), 0
        while at < len(ops):
            if not self._left:
                if (ahead := np.searchsorted(sweeps, at)) == len(sweeps):
                    break
                at = int(sweeps[ahead])
            if ops[at] == Op.PACKET:
                ready[at] += self._packet(int(starts[at]))
            else:
                starts[at], ready[at], spans[at] = self._other(int(ops[at]), int(starts[at]))
            at += 1
        earliest = starts[causes] - 1 + self._latency
        quiet = self._now + self._cycles_left + self._latency
        return Timing(ready, earliest, earliest + spans[causes], quiet)

    @property
    def _cycles_left(self) -> int:
        return sum(phase.cycles for phase in self._left)

    def _packet(self, cycle: int) -> bool:
        """Whether the sweep takes the next cycle."""
        self._in_a_row = self._in_a_row + 1 if cycle == self._now else 1
        self._advance(cycle - self._now)
        if self._left and not self._left[0].needs_spare:
            self._advance(1)
        self._now = cycle + 1
        return bool(self._left) and self._in_a_row == SWEEP_PERIOD - 1

    def _other(self, op: int, cycle: int) -> tuple[int, int, int]:
        """When it starts, when the next command can be taken, and how late its results may be."""
        start = max(cycle, self._now + self._cycles_left)
        self._left, self._now, self._in_a_row = list(self._sweeps.get(op, [])), start + 1, 0
        if op == Op.DUMP:
            return start, self._now + self._cycles_left, self._cycles_left
        return start, start, longest(self._left)

    def _advance(self, cycles: int) -> None:
        while self._left and cycles >= self._left[0].cycles:
            cycles -= self._left.pop(0).cycles
        if self._left and cycles:
            self._left[0] = self._left[0]._replace(cycles=self._left[0].cycles - cycles)
