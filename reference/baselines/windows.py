"""The straw man for active and steady flows: one Count-Min sketch for each recent window.

It is told the keys of each window's flows for nothing, which no hardware would be.
"""

from collections import deque
from collections.abc import Callable, Iterator

import numpy as np

from flowsketch.reference.baselines.numbered import Numbered
from flowsketch.reference.hashing import Indices
from flowsketch.spec.af import AfParams
from flowsketch.spec.params import THOUSAND
from flowsketch.spec.sf import SfParams
from flowsketch.spec.windows import ROWS, WindowedParams

# For each (key, window) that is reported, its `since`.
Runs = dict[tuple[int, int], int]
_COUNTER_BITS = 16


def active(params: AfParams, traffic: Numbered) -> Runs:
    return _reports(params, traffic, params.beta, lambda low, high: low >= params.alpha)


def steady(params: SfParams, traffic: Numbered) -> Runs:
    def holds(low: Indices, high: Indices) -> np.ndarray:
        close = THOUSAND * (high - low) <= params.register_values["tolerance"] * (high + low)
        return close & (low >= params.min_packets)

    return _reports(params, traffic, params.gamma, holds)


def _reports(
    params: WindowedParams,
    traffic: Numbered,
    length: int,
    holds: Callable[[Indices, Indices], np.ndarray],
) -> Runs:
    width = max(1, params.memory_kb * 8192 // (length * ROWS * _COUNTER_BITS))
    own = traffic.hashes(params.seed, ROWS, width) + np.arange(ROWS) * width
    recent: deque[tuple[int, Indices]] = deque(maxlen=length)
    reports: Runs = {}
    for window, flows in _whole_windows(params, traffic):
        counters = np.bincount(own[flows].ravel(), minlength=ROWS * width)
        recent.append((window, counters.clip(max=2**_COUNTER_BITS - 1)))
        if len(recent) == length and (since := recent[0][0]) == window + 1 - length:
            seen = np.unique(flows)
            sizes = np.array([sketch[own[seen]].min(axis=1) for _, sketch in recent])
            chosen = seen[holds(sizes.min(axis=0), sizes.max(axis=0))]
            reports |= {(traffic.keys[flow], window): since for flow in chosen.tolist()}
    return reports


def _whole_windows(params: WindowedParams, traffic: Numbered) -> Iterator[tuple[int, Indices]]:
    """Those that have packets."""
    if params.window_ns:
        times = traffic.packets["time_ns"]
        windows = np.maximum.accumulate((times - times[:1]) // params.window_ns)
    else:
        windows = np.arange(len(traffic.flows) + 1) // params.window_packets
    numbers, starts = np.unique(windows, return_index=True)
    return zip(numbers[:-1].tolist(), np.split(traffic.flows, starts[1:]), strict=False)
