"""Holds each result's value and cycle, and each command's wait, against the model and the core's
declared timing.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, NoReturn

import numpy as np
from cocotb.triggers import RisingEdge
from cocotb_bus.scoreboard import Scoreboard

from flowsketch.hdl.lib.core import Core
from flowsketch.reference.model import Model
from flowsketch.sim.bench.streams import StreamMonitor, Transfer, cycle, idle
from flowsketch.sim.mismatch import Mismatch, describe, in_cycles
from flowsketch.spec.words import Words, from_ints, to_ints


def patience(core: Core) -> int:
    """Cycles after which a core that has not moved is stuck, even under back-pressure."""
    return 20_000 + 4 * max(core.longest_pause, core.reset_cycles)


class _Expected(NamedTuple):
    word: int
    number: int  # of its command
    command: int
    earliest: int
    latest: int
    deferred: bool


class CoreScoreboard(Scoreboard):
    """Watches `dut`, an instance of the exported `core`, and fails the test at a mismatch.

    It drives nothing, so `dut` may lie anywhere in a design. It sees back-pressure on the ports.

    Attributes:
        owed: the results that the model has given and the hardware has not.
        commands, results: how many have been checked.
        held_commands, held_results: how many of them back-pressure held up.
        watchers: each is called with a command and its results, once the model has given them.
        output: the monitor of the results.
    """

    def __init__(self, dut: Any, core: Core, model: Model) -> None:
        super().__init__(dut)
        self._core, self._clock = core, dut.clk
        self._command_bits = core.params.command_layout.size
        self._result_bits = core.params.result_layout.size
        self.watchers: list[Callable[[Words, Words], None]] = []
        self.owed: list[_Expected] = []
        self.commands = self.results = self.held_results = self.held_commands = 0
        self._last_result = -1
        self.restart(model)
        StreamMonitor(dut, "s_axis", callback=self._command_taken)
        self.output = StreamMonitor(dut, "m_axis")
        self.add_interface(self.output, self.owed, compare_fn=self._result_taken)

    def restart(self, model: Model) -> None:
        """Call in the last cycle of a reset."""
        self.model = model
        self.owed.clear()
        self._schedule = self._core.schedule()
        self.ready_at = cycle() + 1 + self._core.reset_cycles

    async def drain(self) -> None:
        """Waits for every result that is owed, and long enough to see one that is not."""
        await RisingEdge(self._clock)
        while self.owed or cycle() < self.ready_at:
            await idle(self._clock, max(self.ready_at - cycle(), self._core.latency))
            if self.owed and cycle() > max(self.ready_at, self._last_result) + patience(self._core):
                wanted = self.owed[0]
                self._fail(wanted.number, wanted.command, cycle(), "nothing", self._told(wanted))
        await idle(self._clock, 2 * self._core.latency)

    def _command_taken(self, command: Transfer) -> None:
        self.commands += 1
        due = max(command.offered, self.ready_at)
        if command.taken < due or (command.taken > due and self._unhindered):
            expected = f"to take it in cycle {due}"
            self._fail(self.commands, command.word, command.taken, "took it", expected)
        self.held_commands += command.taken > due

        words = from_ints([command.word % 2**self._command_bits], self._command_bits)
        results, causes = self.model.process(words)
        ready, *span, _ = self._schedule(words, np.array([command.taken]), results, causes)
        self.ready_at = int(ready[0])
        columns = (column.tolist() for column in (*span, self._core.deferred(results)))
        for word, *timing in zip(to_ints(results), *columns, strict=True):
            self.owed.append(_Expected(word, self.commands, command.word, *timing))
        for watcher in self.watchers:
            watcher(words, results)

    def _result_taken(self, result: Transfer) -> None:
        layout = self._core.params.result_layout
        (deferred,) = self._core.deferred(from_ints([result.word], self._result_bits))
        place = next((n for n, owed in enumerate(self.owed) if owed.deferred == deferred), None)
        if place is None:
            self._fail(0, 0, result.offered, describe(layout, result.word), "nothing")
        wanted = self.owed.pop(place)
        earliest = max(wanted.earliest, self._last_result + 1)
        latest = max(earliest, wanted.latest)
        # Back-pressure may hold up a sweep, but never a packet that has been taken.
        swept = wanted.latest > wanted.earliest
        late = result.offered > latest and (not swept or self._unhindered)
        if result.word != wanted.word or result.offered < earliest or late:
            expected = self._told(wanted._replace(earliest=earliest, latest=latest))
            hardware = describe(layout, result.word)
            self._fail(wanted.number, wanted.command, result.offered, hardware, expected)
        self.results += 1
        self.held_results += result.taken > result.offered
        self._last_result = result.taken

    @property
    def _unhindered(self) -> bool:
        return not self.output.has_stalled

    def _told(self, wanted: _Expected) -> str:
        fields = describe(self._core.params.result_layout, wanted.word)
        return f"{fields}, {in_cycles(wanted.earliest, wanted.latest)}"

    def _fail(self, number: int, command: int, when: int, hardware: str, expected: str) -> NoReturn:
        self.errors += 1
        fields = describe(self._core.params.command_layout, command)
        subject = f"command {number} ({fields})" if number else "no command"
        raise AssertionError(str(Mismatch(subject, when, hardware, expected)))
