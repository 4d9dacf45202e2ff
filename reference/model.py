"""What every golden model offers."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from flowsketch.spec.load import Counts
from flowsketch.spec.params import CoreParams
from flowsketch.spec.words import Words

SLICE = 2**13
# Every core's worst case ends an epoch after so many packets, so that their rates compare.
# An epoch in FEA-Sketch's paper has 160 million.
STRESS_EPOCH = 1_000_000


class Answers(NamedTuple):
    results: Words
    causes: NDArray[np.int64]  # for each result, the position of its command in the batch


class Stimulus(NamedTuple):
    commands: Words
    is_packet: NDArray[Any]  # or how many packets it is, for a core with lanes


class Model(Protocol):
    """The sequential algorithm behind a core's stream interface. It knows nothing of time."""

    @property
    def params(self) -> CoreParams: ...

    def process(self, commands: Words) -> Answers: ...

    def contents(self) -> dict[str, list[int]]:
        """Every table, word by word, to hold against the hardware's RAM."""


def load_of(model: Model) -> Counts:
    """If its parameters have `load_counters`, a model has their totals in `load`, in order."""
    names = model.params.load_counters
    return dict(zip(names, map(int, getattr(model, "load", ())), strict=True))


def runs_between(breaks: NDArray[np.bool_]) -> Iterator[tuple[int, int]]:
    """The start and stop of each run of commands. Every stop but the last is a break."""
    stops = [*np.flatnonzero(breaks).tolist(), len(breaks)]
    return zip([0, *(stop + 1 for stop in stops[:-1])], stops, strict=True)


def in_slices(process: Callable[[Words], Iterator[Answers]], commands: Words) -> Answers:
    """Keeps the temporaries of `process`, which yields at least once, in the processor's cache."""
    results, causes = np.empty((0, 0), np.uint64), np.empty(0, np.int64)
    count = 0
    for start in range(0, max(1, len(commands)), SLICE):
        for part in process(commands[start : start + SLICE]):
            end = count + len(part.results)
            if end > len(results) or not results.size:
                room = max(2 * end, len(commands))
                results = _regrown(results[:count], (room, part.results.shape[1]))
                causes = _regrown(causes[:count], (room,))
            results[count:end], causes[count:end] = part.results, part.causes + start
            count = end
    return Answers(results[:count], causes[:count])


def _regrown(kept: NDArray[Any], shape: tuple[int, ...]) -> NDArray[Any]:
    grown = np.empty(shape, kept.dtype)
    if len(kept):
        grown[: len(kept)] = kept
    return grown
