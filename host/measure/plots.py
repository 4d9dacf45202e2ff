"""What a core wants drawn. The page decides how."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

MOST_LANES = 12
_COLUMNS = 100


class Moment(NamedTuple):
    frame: int
    seconds: float


class Lane(NamedTuple):
    label: str
    spans: list[tuple[float, float]]
    figure: str


class Lanes(NamedTuple):
    """Bars, or a timeline. The axis runs from zero to `end`."""

    title: str
    lanes: list[Lane]
    end: float
    end_label: str


class Columns(NamedTuple):
    title: str
    counts: list[int]
    end_label: str


Plot = Lanes | Columns


def over_time(what: str, times: Sequence[float], frames: Sequence[int], end: Moment) -> Columns:
    """By frame, for a capture without times."""
    timed = end.seconds > 0
    values, last = (times, end.seconds) if timed else (frames, end.frame)
    counts, _ = np.histogram(np.clip(values, 0, last), _COLUMNS, (0, last))
    title = f"{what} {'over time' if timed else 'by frame'}"
    return Columns(title, counts.tolist(), f"{last:,.3f} s" if timed else f"frame {last:,}")
