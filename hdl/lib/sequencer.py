"""Turns commands into pipeline steps: one for most, and a sweep of the tables for the rest."""

from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from typing import NamedTuple

import numpy as np
from amaranth import Module, Mux, Signal, Value
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Member, Out

from flowsketch.hdl.lib.core import Cycles
from flowsketch.hdl.lib.pipeline import register
from flowsketch.hdl.lib.select import pick
from flowsketch.hdl.lib.wiper import Wiper
from flowsketch.spec.words import Words, unpack


class Sweep(NamedTuple):
    lists: bool
    wipes: bool
    flushes: bool = False  # also wipes what outlives an epoch


class Steps(wiring.Component):
    """What every sequencer takes and gives. A sweep may visit each address of the `listed` tables,
    may wipe, and is then done.

    Ports:
        i: The commands.
        room: Whether the result queue can take more work.
        command: The command on offer. It is zero in a sweep's steps.
        single: `command` was taken, and is a step by itself.
        visit: The step is to list `address` in this table. It is one-hot, or zero.
        wipe: The step is to zero `address` in every table.
        restart: What counts along with the packets is to start again, for a new epoch.
        done: The step is to answer the sweep.
        address: It is zero outside a sweep's steps.
        parity: That of the step's epoch, where epochs overlap.
        sweep_op: The opcode of the latest sweep. After a reset it is the last of `sweeps`.

    Latency:
        All outputs but `i.ready` are registers, one cycle behind the command.

    When controls coincide:
        A step has only one of `single`, `visit`, `wipe` and `done`.
    """

    reset_cycles: int
    longest_pause: int

    def __init__(
        self,
        layout: data.StructLayout,
        sweeps: Mapping[int, Sweep],
        listed: Sequence[int],
        addresses: int,
        **ports: Member,
    ) -> None:
        self._layout, self._sweeps, self._listed = layout, sweeps, listed
        super().__init__(
            {
                "i": In(stream.Signature(layout)),
                "room": In(1),
                "command": Out(layout),
                "single": Out(1),
                "visit": Out(len(listed)),
                "wipe": Out(1),
                "restart": Out(1),
                "done": Out(1),
                "address": Out(range(addresses)),
                "parity": Out(1),
                "sweep_op": Out(layout["op"].width, init=list(sweeps)[-1]),
                **ports,
            }
        )

    def pauses(self, commands: Words) -> Cycles:
        raise NotImplementedError("only a core that stops for its sweeps has fixed pauses")

    def _sweep_is(self, quality: str, op: Value) -> Value:
        return op.matches(*(n for n, sweep in self._sweeps.items() if getattr(sweep, quality)))


class Sequencer(Steps):
    """Takes no command during a sweep. Since wipes are not forwarded, a pause of `settle` cycles
    comes before and after it. A reset starts the wipe of the last of `sweeps`, with no `done`.

    Ports:
        restart: High with `wipe`.
        parity: Always low. The other ports are as in `Steps`.

    Latency:
        As in `Steps`. `pauses` gives the length of each sweep.

    When controls coincide:
        Without `room`, no command is taken and a listing stands still.
    """

    def __init__(
        self,
        layout: data.StructLayout,
        sweeps: Mapping[int, Sweep],
        listed: Sequence[int],
        wipe_length: int,
        settle: int,
    ) -> None:
        self._settle, self._wiper = settle, Wiper(wipe_length, settle, after_reset=True)
        self.reset_cycles = wipe_length + settle + 1
        self._busy_cycles = np.zeros(2 ** layout["op"].width, np.int64)
        for op, (lists, wipes, _) in sweeps.items():
            self._busy_cycles[op] = 2 * settle + lists * sum(listed) + wipes * wipe_length + 1
        self.longest_pause = int(self._busy_cycles.max())
        super().__init__(layout, sweeps, listed, max(wipe_length, *listed))

    def pauses(self, commands: Words) -> Cycles:
        return self._busy_cycles[unpack(self._layout, commands, "op")]

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.wiper = wiper = self._wiper
        op, sweeps = self.i.payload.op, self._sweeps
        lists, wipes = (self._sweep_is(each, self.sweep_op) for each in ("lists", "wipes"))
        sweeping, answers = Signal(init=1), Signal()
        table = Signal(len(self._listed), init=1)
        position = Signal(range(max(*self._listed, self._settle)))

        offered = Mux(self.i.valid & ~sweeping, self.i.payload, 0)
        m.d.comb += [
            self.i.ready.eq(~sweeping & self.room),
            self.command.eq(register(m, "offered", offered)),
            self.restart.eq(self.wipe),
        ]
        m.d.sync += [s.eq(0) for s in (self.single, self.visit, self.wipe, self.done, self.address)]

        counts, restarts = Signal(), Signal()
        with m.If(restarts):
            m.d.sync += position.eq(0)
        with m.Elif(counts):
            m.d.sync += position.eq(position + 1)

        def count_until(last: Value) -> AbstractContextManager[None]:
            m.d.comb += [counts.eq(1), restarts.eq(last)]
            return m.If(last)

        with m.FSM(init="wipe"):
            with m.State("run"), m.If(self.i.valid & self.room):
                with m.If(op.matches(*sweeps)):
                    m.d.sync += [sweeping.eq(1), answers.eq(1), self.sweep_op.eq(op)]
                    m.next = "settle"
                with m.Else():
                    m.d.sync += self.single.eq(1)

            with m.State("settle"), count_until(position == self._settle - 1):
                with m.If(lists):
                    m.next = "list"
                with m.Else():
                    m.d.comb += wiper.start.eq(1)
                    m.next = "wipe"

            with m.State("list"), m.If(self.room):
                m.d.sync += [self.visit.eq(table), self.address.eq(position)]
                with count_until(pick(table, [position == size - 1 for size in self._listed])):
                    m.d.sync += table.eq(table.rotate_left(1))
                    with m.If(table[-1] & wipes):
                        m.d.comb += wiper.start.eq(1)
                        m.next = "wipe"
                    with m.Elif(table[-1]):
                        m.next = "finish"

            with m.State("wipe"):
                with m.If(wiper.wipe):
                    m.d.sync += [self.wipe.eq(1), self.address.eq(wiper.address)]
                with m.If(wiper.ends):
                    m.next = "done"

            with m.State("finish"), count_until(position == self._settle - 1):
                m.next = "done"

            with m.State("done"), m.If(self.room):
                m.d.sync += [self.done.eq(answers), sweeping.eq(0)]
                m.next = "run"
        return m
