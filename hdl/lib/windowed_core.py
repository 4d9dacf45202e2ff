"""The frame of a core that follows flows in cells, and reports them at each window's end."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from amaranth import Cat, Const, Module, Signal, Value
from amaranth.lib import data
from numpy.typing import NDArray

from flowsketch.hdl.lib.core import Core, Cycles, Schedule, Timing
from flowsketch.hdl.lib.ledger import Ledger
from flowsketch.hdl.lib.pipeline import Staged, register
from flowsketch.hdl.lib.result_queue import ResultQueue
from flowsketch.hdl.lib.rotating import Planes
from flowsketch.hdl.lib.select import chunks, pick
from flowsketch.hdl.lib.window_clock import SweepTimes, WindowClock
from flowsketch.spec.windows import Kind, Op, WindowedParams
from flowsketch.spec.words import Words, unpack

_STEP = data.StructLayout({"packet": 1, "ends": 1, "clear": 1, "slot": 1})


class CellUse(NamedTuple):
    """What a packet does, in stage `decide`."""

    matches: Value  # one-hot among the cells of all banks, or zero
    stores: Value  # likewise
    rows: Sequence[Staged]  # its row in each bank
    first_count: Staged


Outcome = CellUse  # its name in release 0.1


class WindowedCore(Core, ABC):
    """Takes a packet every cycle while windows last `shortest_window` cycles or more.

    A NAME follows its packet by `latency` cycles. A window's reports come during the next one.
    Stage 0 is the input register. `erased` holds the RAMs that the sweep must cover.
    """

    params: WindowedParams
    tick_op = Op.TICK

    def __init__(
        self, params: WindowedParams, ledger: Ledger, erased: Mapping[str, Planes], decide: int
    ) -> None:
        super().__init__(params)
        self._ledger = ledger
        self.tables = {"records": ledger.records} | {
            f"{name}_{number}": plane
            for name, ram in {**erased, "entries": ledger.entry_ram}.items()
            for number, plane in enumerate(ram.planes)
        }
        self._decide = decide
        self._post = decide + 3
        self._answer = self._post + ledger.latency
        flight = self._answer + ResultQueue.ENTRY_AND_EXIT
        self.latency = flight + ResultQueue.LATENCY
        self._queue = ResultQueue(params.result_layout, flight)
        self.hazard_window = max(table.latency for table in self.tables.values()) + 6

        # The walk gives way to each NAME, of which a window has at most one for each place.
        self._clock = WindowClock(
            lead=self._post + ledger.posting_cycles,
            wipe_length=max(ram.wipe_length for ram in erased.values()),
            walk_length=2 * params.places + 1 + ledger.latency,
        )
        self.shortest_window = self.reset_cycles = self._clock.period
        self.longest_pause = 2 * self._clock.period

    @abstractmethod
    def _follow(self, m: Module, key: Value, step: Staged, phase: Staged) -> CellUse:
        """The core's own part, from stage 0 to `decide`. It also sets the ledger's thresholds."""

    def deferred(self, results: Words) -> NDArray[np.bool_]:
        return unpack(self.params.result_layout, results, "kind") != Kind.NAME

    def schedule(self) -> Schedule:
        sweeps, params = SweepTimes(self._clock), self.params

        def timing(commands: Words, taken: Cycles, results: Words, causes: Cycles) -> Timing:
            kinds = unpack(params.result_layout, results, "kind")
            clears = np.flatnonzero(unpack(params.command_layout, commands, "op") == Op.CLEAR)
            ready = sweeps.advance(taken, causes[kinds == Kind.DONE], clears)
            swept = kinds != Kind.NAME
            earliest = np.where(swept, ready[causes], taken[causes]) + self.latency
            return Timing(ready, earliest, earliest + swept * self._clock.period)

        return timing

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.clock = clock = self._clock
        m.submodules.ledger = ledger = self._ledger
        queue = self._queue

        op, taken = self.i.payload.op, self.i.valid & self.i.ready
        m.d.comb += [
            self.i.ready.eq(clock.ready & queue.room),
            clock.packet.eq(taken & op.matches(Op.PACKET, Op.LAST_PACKET)),
            clock.tick.eq(taken & op.matches(Op.TICK, Op.LAST_PACKET)),
            clock.clear.eq(taken & (op == Op.CLEAR)),
            clock.length.eq(self.window),
            clock.walking.eq(ledger.walking),
            ledger.sweep.eq(clock.sweep),
        ]
        # Every cycle with room reserves a slot in the queue, for a NAME or else for the walk.
        starting = _STEP(Cat(clock.packet, clock.ends, clock.clear, queue.room))
        step = Staged(m, "step", starting, -1, reset=True)
        key = Staged(m, "key", self.i.payload.key, -1)
        phase = Staged(m, "phase", clock.phase, -1)

        names, place = self._post_to_ledger(m, self._follow(m, key[0], step, phase), step)
        m.d.comb += [
            ledger.parity.eq(phase[self._post].parity),
            ledger.may_report.eq(step[self._post].slot & ~names[self._post]),
        ]

        at = self._answer
        answers = names[at] | ledger.reports | ledger.done
        word = self._result(m, step[at], names[at], key[at], place[at])
        queue.attach(
            m, self.o, reserves=step[0].slot, settles=step[at].slot, answers=answers, word=word
        )
        return m

    def _post_to_ledger(self, m: Module, use: CellUse, step: Staged) -> tuple[Staged, Staged]:
        """Returns whether the packet names its flow, and that flow's place."""
        ledger, after = self._ledger, self._decide + 1
        stored = register(m, "stored", use.stores)
        matched = register(m, "matched", use.matches)
        chosen, packet = stored | matched, step[after].packet
        in_bank = [chosen[own].any() for own in chunks(len(chosen), self.params.cells)]
        row = pick(in_bank, [each[after] for each in use.rows])
        offset = pick(chosen, [Const(n) for n in range(len(chosen))])
        in_row = register(m, "chosen_row", row) * len(chosen) + register(m, "chosen_offset", offset)
        place = Staged(m, "place", in_row[: len(ledger.place)], after + 1)

        names = Staged(m, "names", packet & stored.any(), after, reset=True)
        hits = Staged(m, "hits", packet & matched.any(), after)[self._post]
        m.d.comb += [
            ledger.place.eq(place[self._post]),
            ledger.posting.counts.eq(hits | names[self._post]),
            ledger.posting.admits.eq(~hits),
            ledger.posting.makes_busy.eq(names[self._post]),
            ledger.first_count.eq(use.first_count[self._post]),
        ]
        return names, place

    def _result(
        self, m: Module, step: data.View, names: Value, key: Value, place: Value
    ) -> data.View:
        ledger, window = self._ledger, Signal(self.params.window_bits)
        with m.If(step.clear):
            m.d.sync += window.eq(0)
        with m.Elif(step.ends):
            m.d.sync += window.eq(window + 1)

        result = Signal(self.params.result_layout, reset_less=True)
        m.d.sync += result.eq(0)
        with m.If(names):
            m.d.sync += [result.key.eq(key), result.window.eq(window), result.place.eq(place)]
        with m.Elif(ledger.done):
            m.d.sync += [result.window.eq(ledger.report.window), result.kind.eq(Kind.DONE)]
        with m.Else():
            m.d.sync += [result.eq(ledger.report), result.kind.eq(Kind.REPORT)]
        return result
