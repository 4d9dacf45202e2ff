"""The replay's scoreboard: holds the hardware's results against the model's, in bulk."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from flowsketch.hdl.lib.core import Core, Cycles
from flowsketch.sim.mismatch import Mismatch, describe, in_cycles
from flowsketch.spec.load import Counts
from flowsketch.spec.words import Words, no_words, to_ints

# The capture's frame that each command stands for; 0 for a command that is not a packet.
Frames = NDArray[np.int64]


def subject(frame: int) -> str:
    return f"the packet of frame {frame}" if frame else "a command that is not a packet"


class _Expected(NamedTuple):
    words: Words
    frames: Frames
    earliest: Cycles
    latest: Cycles

    def part(self, rows: slice | NDArray[np.bool_]) -> "_Expected":
        return _Expected._make(column[rows] for column in self)


class Checker:
    def __init__(self, core: Core) -> None:
        self._core = core
        self.mismatches = 0
        self.first_mismatch: Mismatch | None = None
        nothing = np.empty(0, np.int64)
        self._none = _Expected(no_words(core.params.result_layout), nothing, nothing, nothing)
        self._owed = dict.fromkeys((False, True), self._none)  # by whether they are deferred

    @property
    def owed(self) -> int:
        return sum(len(lane.words) for lane in self._owed.values())

    def expect(self, words: Words, frames: Frames, earliest: Cycles, latest: Cycles) -> None:
        fresh = _Expected(words, frames, earliest, latest)
        for lane, rows in self._lanes(words):
            joined = zip(self._owed[lane], fresh.part(rows), strict=True)
            self._owed[lane] = _Expected._make(map(np.concatenate, joined))

    def check(self, words: Words, cycles: Cycles) -> Frames:
        """The frame behind each result."""
        frames = np.zeros(len(words), np.int64)
        for lane, rows in self._lanes(words):
            frames[rows] = self._check_lane(lane, words[rows], cycles[rows])
        return frames

    def check_taken(self, frames: Frames, taken: Cycles, due: Cycles) -> None:
        self._note(
            np.flatnonzero(taken != due),
            lambda n: Mismatch(
                subject(frames[n]), int(taken[n]), "took it", f"to take it in cycle {due[n]}"
            ),
        )

    def check_load(self, counted: Counts, expected: Counts, cycle: int) -> None:
        wrong = np.flatnonzero([counted != expected])
        self._note(
            wrong, lambda _: Mismatch("the load counters", cycle, f"{counted}", f"{expected}")
        )

    def give_up(self) -> None:
        """Whatever is still owed is missing."""
        for lane, owed in self._owed.items():
            if len(owed.words):
                self.mismatches += len(owed.words)
                self.first_mismatch = self.first_mismatch or self._differ(owed, 0, None, None)
            self._owed[lane] = self._none

    def _lanes(self, words: Words) -> Iterator[tuple[bool, slice | NDArray[np.bool_]]]:
        deferred = self._core.deferred(words)
        if deferred.any():
            yield from ((False, ~deferred), (True, deferred))
        else:
            yield False, slice(None)

    def _check_lane(self, lane: bool, words: Words, cycles: Cycles) -> Frames:
        count = min(len(words), len(self._owed[lane].words))
        expected = self._owed[lane].part(slice(count))
        self._owed[lane] = self._owed[lane].part(slice(count, None))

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
        return np.pad(expected.frames, (0, len(words) - count))

    def _differ(self, expected: _Expected, n: int, word: int | None, cycle: int | None) -> Mismatch:
        earliest, latest = int(expected.earliest[n]), int(expected.latest[n])
        wanted = self._show(to_ints(expected.words[n : n + 1])[0])
        return Mismatch(
            subject(expected.frames[n]),
            latest if cycle is None else cycle,
            self._show(word),
            f"{wanted}, {in_cycles(earliest, latest)}",
        )

    def _show(self, word: int | None) -> str:
        return describe(self._core.params.result_layout, word)

    def _note(self, wrong: NDArray[np.intp], explain: Callable[[int], Mismatch]) -> None:
        self.mismatches += len(wrong)
        if len(wrong) and not self.first_mismatch:
            self.first_mismatch = explain(int(wrong[0]))
