"""Runs a stream of commands through a core's model, or through its RTL checked by the model."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from flowsketch.hdl.lib.core import Core
from flowsketch.reference.model import Model
from flowsketch.sim.mismatch import Mismatch, describe
from flowsketch.sim.replay import Cycles, Replay
from flowsketch.spec.errors import MismatchError
from flowsketch.spec.words import Words, no_words, to_ints

# The capture's frame that each command stands for; 0 for a command that is not a packet.
Frames = NDArray[np.int64]

# How long past its due cycle the hardware is given, so that a late result is shown as late.
_GRACE_CYCLES = 64


class Results(NamedTuple):
    words: Words
    frames: Frames  # of the command behind each


class ModelEngine:
    """Results come in order. Those of a `send` may be held back until a later one, or `flush`."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.cycles = 0
        self.mismatches = 0
        self.first_mismatch: Mismatch | None = None

    def send(self, commands: Words, frames: Frames) -> Results:
        results, causes = self.model.process(commands)
        return Results(results, frames[causes])

    def flush(self) -> Results:
        return Results(no_words(self.model.params.result_layout), np.empty(0, np.int64))

    def close(self) -> None:
        pass


class _Expected(NamedTuple):
    words: Words
    frames: Frames
    earliest: Cycles
    latest: Cycles

    def part(self, rows: slice) -> "_Expected":
        return _Expected._make(column[rows] for column in self)


class RtlEngine(ModelEngine):
    """Gives the hardware's results, and holds each one's value and cycle against the model.

    `cycles` runs from the first packet offered to the last one taken.
    """

    def __init__(
        self,
        core: Core,
        model: Model,
        waveform: Path | None = None,
        say: Callable[[str], None] = lambda _: None,
    ) -> None:
        super().__init__(model)
        self._core = core
        self._replay = Replay(core, waveform, say)
        self._replay.idle(core.reset_cycles)
        self._ready_at = self._replay.cycle
        self._first_offer: int | None = None
        self._beside = ThreadPoolExecutor(1)
        nothing = np.empty(0, np.int64)
        self._expected = _Expected(no_words(core.params.result_layout), nothing, nothing, nothing)

    def send(self, commands: Words, frames: Frames) -> Results:
        if not len(commands):
            return super().flush()
        answers = self._beside.submit(self.model.process, commands)
        pauses = self._core.pauses(commands)
        start = self._replay.cycle
        wait = max(0, self._ready_at - start)
        taken = self._replay.send(commands, max(wait, int(pauses.max())) + _GRACE_CYCLES)
        words, causes = answers.result()
        if len(taken) < len(commands):
            stuck = _subject(int(frames[len(taken)]))
            raise MismatchError(str(Mismatch(stuck, self._replay.cycle, "not ready", "ready")))

        due = np.concatenate([[start + wait], (taken + 1 + pauses)[:-1]])
        self._note(
            np.flatnonzero(taken != due),
            lambda n: Mismatch(
                _subject(frames[n]), int(taken[n]), "took it", f"to take it in cycle {due[n]}"
            ),
        )
        self._ready_at = int(taken[-1] + 1 + pauses[-1])
        self._count_cycles(start, taken, frames)

        earliest = taken[causes] + self._core.latency
        fresh = (words, frames[causes], earliest, earliest + pauses[causes])
        self._expected = _Expected._make(
            map(np.concatenate, zip(self._expected, fresh, strict=True))
        )
        return self._check()

    def flush(self) -> Results:
        self._replay.idle(self._ready_at + self._core.latency - self._replay.cycle)
        if self._replay.waiting < len(self._expected.words):
            self._replay.idle(_GRACE_CYCLES)
        results = self._check()
        owed = self._expected
        self._note(np.arange(len(owed.words)), lambda n: self._differ(owed, n, None, None))
        self._expected = owed.part(slice(0))
        return results

    def close(self) -> None:
        self._beside.shutdown()
        self._replay.close()

    def _count_cycles(self, start: int, taken: Cycles, frames: Frames) -> None:
        packets = np.flatnonzero(frames)
        if not len(packets):
            return
        if self._first_offer is None:
            self._first_offer = int(taken[packets[0] - 1]) + 1 if packets[0] else start
        self.cycles = int(taken[packets[-1]]) - self._first_offer + 1

    def _check(self) -> Results:
        words, cycles = self._replay.collect()
        count = min(len(words), len(self._expected.words))
        expected = self._expected.part(slice(count))
        self._expected = self._expected.part(slice(count, None))

        wrong = (cycles[:count] < expected.earliest) | (cycles[:count] > expected.latest)
        if not np.array_equal(words[:count], expected.words):
            wrong |= (words[:count] != expected.words).any(axis=1)
        self._note(
            np.flatnonzero(wrong),
            lambda n: self._differ(expected, n, to_ints(words[n : n + 1])[0], int(cycles[n])),
        )
        self._note(
            np.arange(count, len(words)),
            lambda n: Mismatch(
                "no packet", int(cycles[n]), self._show(to_ints(words[n : n + 1])[0]), "nothing"
            ),
        )
        return Results(words, np.pad(expected.frames, (0, len(words) - count)))

    def _differ(self, expected: _Expected, n: int, word: int | None, cycle: int | None) -> Mismatch:
        earliest, latest = int(expected.earliest[n]), int(expected.latest[n])
        due = f"cycle {latest}" if earliest == latest else f"cycles {earliest} to {latest}"
        wanted = f"{self._show(to_ints(expected.words[n : n + 1])[0])}, in {due}"
        subject = _subject(expected.frames[n])
        return Mismatch(subject, latest if cycle is None else cycle, self._show(word), wanted)

    def _show(self, word: int | None) -> str:
        return describe(self._core.params.result_layout, word)

    def _note(self, wrong: NDArray[np.intp], explain: Callable[[int], Mismatch]) -> None:
        self.mismatches += len(wrong)
        if len(wrong) and not self.first_mismatch:
            self.first_mismatch = explain(int(wrong[0]))


def _subject(frame: int) -> str:
    return f"the packet of frame {frame}" if frame else "a command that is not a packet"
