"""What a pipeline counts if it does not forward: a read misses the writes still in flight."""

import numpy as np

from flowsketch.reference.baselines.numbered import Numbered
from flowsketch.reference.hashing import Indices
from flowsketch.support.jit import compiled

_ROWS = 3


def count_min_sizes(traffic: Numbered, counters: int, in_flight: int) -> Indices:
    """Each flow's, with a packet every clock. With none `in_flight`, this is plain Count-Min."""
    own, rows = traffic.hashes(1, _ROWS, counters), np.zeros((_ROWS, counters), np.int64)
    for row, places in zip(rows, own.T, strict=True):
        _count(row, places[traffic.flows], np.zeros(in_flight + 1, np.int64))
    return rows[np.arange(_ROWS), own].min(axis=1)


@compiled
def _count(row: Indices, places: Indices, waiting: Indices) -> None:
    in_flight = len(waiting) - 1
    for now in range(len(places) + in_flight):
        if now < len(places):
            waiting[now % len(waiting)] = row[places[now]] + 1
        if now >= in_flight:
            row[places[now - in_flight]] = waiting[(now - in_flight) % len(waiting)]
