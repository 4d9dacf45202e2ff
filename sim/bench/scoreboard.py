"""Holds each result's value and cycle, and each command's wait, against the model and the core's
declared timing.
"""

from typing import Any, NamedTuple

import numpy as np
from cocotb_bus.scoreboard import Scoreboard

from flowsketch.hdl.lib.core import Core
from flowsketch.reference.model import Model
from flowsketch.sim.bench.streams import Sink, StreamMonitor, Transfer, cycle
from flowsketch.sim.mismatch import Mismatch, describe, in_cycles
from flowsketch.spec.words import from_ints, to_ints

WAVEFORM_ADVICE = "for a waveform, run this test again with WAVES=1"


class _Expected(NamedTuple):
    word: int
    subject: str
    earliest: int
    latest: int
    deferred: bool


class CoreScoreboard(Scoreboard):
    def __init__(self, dut: Any, core: Core, model: Model, sink: Sink) -> None:
        super().__init__(dut)
        self._core, self._sink = core, sink
        self.owed: list[_Expected] = []
        self.commands = self.held_results = self.held_commands = 0
        self._last_result = -1
        self.restart(model)
        StreamMonitor(dut, "s_axis", callback=self._command_taken)
        self.add_interface(StreamMonitor(dut, "m_axis"), self.owed, compare_fn=self._result_taken)

    def restart(self, model: Model) -> None:
        """Call in the last cycle of a reset."""
        self.model = model
        self.owed.clear()
        self._schedule = self._core.schedule()
        self.ready_at = cycle() + 1 + self._core.reset_cycles

    def _command_taken(self, command: Transfer) -> None:
        layout = self._core.params.command_layout
        self.commands += 1
        subject = f"command {self.commands} ({describe(layout, command.word)})"
        due = max(command.offered, self.ready_at)
        if command.taken < due or (command.taken > due and self._unhindered):
            self._fail(subject, command.taken, "took it", f"to take it in cycle {due}")
        self.held_commands += command.taken > due

        words = from_ints([command.word % 2**layout.size], layout.size)
        results, causes = self.model.process(words)
        ready, *span = self._schedule(words, np.array([command.taken]), results, causes)
        self.ready_at = int(ready[0])
        columns = (column.tolist() for column in (*span, self._core.deferred(results)))
        for word, *timing in zip(to_ints(results), *columns, strict=True):
            self.owed.append(_Expected(word, subject, *timing))

    def _result_taken(self, result: Transfer) -> None:
        layout = self._core.params.result_layout
        (deferred,) = self._core.deferred(from_ints([result.word], layout.size))
        lane = [n for n, owed in enumerate(self.owed) if owed.deferred == deferred]
        if not lane:
            self._fail("no command", result.offered, describe(layout, result.word), "nothing")
        wanted = self.owed.pop(lane[0])
        earliest = max(wanted.earliest, self._last_result + 1)
        latest = max(earliest, wanted.latest)
        # Back-pressure may hold up a sweep, but never a packet that has been taken.
        swept = wanted.latest > wanted.earliest
        late = result.offered > latest and (not swept or self._unhindered)
        if result.word != wanted.word or result.offered < earliest or late:
            expected = f"{describe(layout, wanted.word)}, {in_cycles(earliest, latest)}"
            self._fail(wanted.subject, result.offered, describe(layout, result.word), expected)
        self.held_results += result.taken > result.offered
        self._last_result = result.taken

    @property
    def _unhindered(self) -> bool:
        return not self._sink.has_refused

    def _fail(self, subject: str, when: int, hardware: str, expected: str) -> None:
        self.errors += 1
        raise AssertionError(f"{Mismatch(subject, when, hardware, expected)}\n  {WAVEFORM_ADVICE}")
