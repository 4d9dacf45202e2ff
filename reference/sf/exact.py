"""What SF-Detector estimates, with unbounded memory."""

from collections import deque
from collections.abc import Mapping
from typing import NamedTuple

from flowsketch.reference.metrics import Detection, detection
from flowsketch.spec.params import THOUSAND
from flowsketch.spec.sf import SfParams

# The `since` of each key and window that is reported.
Starts = Mapping[tuple[int, int], int]


class Steadiness(NamedTuple):
    windows: int  # in the longest steady stretch that ends now
    min: int
    max: int


class _Stretch:
    def __init__(self) -> None:
        self._sizes: deque[int] = deque()
        self._low = self._high = 0

    def extended(self, size: int, tolerance: int) -> Steadiness:
        sizes = self._sizes
        low, high = (min(self._low, size), max(self._high, size)) if sizes else (size, size)
        sizes.append(size)
        if THOUSAND * (high - low) > tolerance * (high + low):
            self._sizes = deque()
            low = high = size
            for earlier in reversed(sizes):
                lower, higher = min(low, earlier), max(high, earlier)
                if THOUSAND * (higher - lower) > tolerance * (higher + lower):
                    break
                low, high = lower, higher
                self._sizes.appendleft(earlier)
        self._low, self._high = low, high
        return Steadiness(len(self._sizes), low, high)


class ExactSteadiness:
    """A flow is steady over some windows in a row if it sent `min_packets` or more in each, and
    max - min <= tolerance * (max + min). It is reported once there are `gamma` of them.
    """

    def __init__(self, params: SfParams) -> None:
        self._params = params
        self._stretches: dict[int, _Stretch] = {}

    def end_window(self, sizes: Mapping[int, int]) -> dict[int, Steadiness]:
        params, tolerance = self._params, self._params.register_values["tolerance"]
        large = (key for key, size in sizes.items() if size >= params.min_packets)
        self._stretches = {key: self._stretches.get(key) or _Stretch() for key in large}
        found = {key: s.extended(sizes[key], tolerance) for key, s in self._stretches.items()}
        return {key: each for key, each in found.items() if each.windows >= params.gamma}


def steady_detection(params: SfParams, found: Starts, true: Starts) -> Detection:
    """The paper's measure. A report is right if its flow was steady from `since` to `window`.
    Recall is the share of all steady flows that have a right report.
    """
    flows = detection({key for key, _ in _right(found, true)}, {key for key, _ in true})
    return Detection(report_detection(found, true).precision, flows.recall)


def report_detection(found: Starts, true: Starts) -> Detection:
    """The stricter measure, whose recall wants a flow in every window in which it is steady."""
    right = _right(found, true)
    return Detection(detection(found.keys(), right).precision, detection(right, true.keys()).recall)


def _right(found: Starts, true: Starts) -> set[tuple[int, int]]:
    return {item for item, since in found.items() if true.get(item, since + 1) <= since}
