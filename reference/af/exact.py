"""What AF-Detector estimates, with unbounded memory."""

from collections.abc import Mapping
from typing import NamedTuple


class Activity(NamedTuple):
    windows: int  # in its run so far
    packets: int


class ExactActivity:
    """A flow is active once it has sent `alpha` packets or more in `beta` windows in a row."""

    def __init__(self, alpha: int, beta: int) -> None:
        self._alpha, self._beta = alpha, beta
        self._runs: dict[int, int] = {}

    def end_window(self, sizes: Mapping[int, int]) -> dict[int, Activity]:
        busy = (key for key, size in sizes.items() if size >= self._alpha)
        self._runs = {key: self._runs.get(key, 0) + 1 for key in busy}
        return {k: Activity(run, sizes[k]) for k, run in self._runs.items() if run >= self._beta}
