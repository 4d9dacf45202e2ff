"""AF-Detector, one packet at a time. Compiled by numba, and otherwise the plain algorithm."""

from typing import NamedTuple

import numpy as np

from flowsketch.reference.counters import count_conservatively
from flowsketch.reference.draws import next_state
from flowsketch.reference.hashing import Indices
from flowsketch.reference.windows import NOWHERE
from flowsketch.spec.af import DRAW_BITS
from flowsketch.support.jit import compiled, inline

# The order in which a flow's buckets are tried.
_NEARBY = (0, -1, 1)


class Detector(NamedTuple):
    """A place is `bucket * cells + cell`."""

    counters: Indices  # [row, counter]
    owners: Indices  # [place]: a fingerprint and its flow's home, or NOWHERE if empty
    packets: Indices  # [place], in this window
    runs: Indices  # [place]: busy windows in a row before this one
    generator: Indices  # [0]
    tally: Indices  # how often each of the cases below has come up
    odds: Indices

    cells: int
    buckets_tried: int
    counter_max: int
    packets_max: int
    run_max: int
    load: Indices = np.zeros(3, np.int64)


UNMONITORED, ADMITTED, CROWDED = range(3)
AT_HOME, NEXT_DOOR, REPLACED, SPARED, NO_VICTIM = CASES = range(5)


@inline
def insert(d: Detector, counters: Indices, home: int, owner: int, alpha: int) -> int:
    """The flow's place if this packet makes the window busy for it."""
    d.generator[0] = next_state(d.generator[0])
    place = find(d, home, owner)
    if place != NOWHERE:
        was_busy = d.packets[place] >= alpha
        d.packets[place] = min(d.packets[place] + 1, d.packets_max)
        return place if d.packets[place] >= alpha and not was_busy else NOWHERE

    d.load[UNMONITORED] += 1
    estimate = count_conservatively(d.counters, counters, d.counter_max)
    if estimate < alpha:
        return NOWHERE
    place = find(d, home, NOWHERE)
    d.load[CROWDED if place == NOWHERE else ADMITTED] += 1
    if place == NOWHERE:
        place = victim(d, home, alpha)
    else:
        d.tally[AT_HOME if place // d.cells == home else NEXT_DOOR] += 1
    if place != NOWHERE:
        d.owners[place], d.packets[place], d.runs[place] = owner, estimate, 0
    return place


@inline
def find(d: Detector, home: int, owner: int) -> int:
    for n in range(d.buckets_tried):
        first = (home + _NEARBY[n]) * d.cells % len(d.owners)
        for place in range(first, first + d.cells):
            if d.owners[place] == owner:
                return place
    return NOWHERE


@inline
def victim(d: Detector, home: int, alpha: int) -> int:
    """The home bucket's least flow, the first on a tie, if it is below alpha and unlucky."""
    least = home * d.cells
    for place in range(least + 1, least + d.cells):
        if d.packets[place] < d.packets[least]:
            least = place
    if d.packets[least] >= alpha:
        d.tally[NO_VICTIM] += 1
        return NOWHERE
    unlucky = d.generator[0] % 2**DRAW_BITS < d.odds[d.packets[least]]
    d.tally[REPLACED if unlucky else SPARED] += 1
    return least if unlucky else NOWHERE


def end_window(d: Detector, alpha: int, beta: int) -> tuple[Indices, Indices, Indices]:
    """The places to report, with their runs and their packets."""
    busy = d.packets >= alpha
    d.owners[~busy] = NOWHERE
    d.runs[:] = np.where(busy, np.minimum(d.runs + 1, d.run_max), 0)
    places = np.flatnonzero(d.runs >= beta)
    reports = places, d.runs[places], d.packets[places]
    d.packets[:] = d.counters[:] = 0
    return reports


@compiled
def run(
    d: Detector, counters: Indices, homes: Indices, owners: Indices, alpha: int, places: Indices
) -> None:
    for n in range(len(homes)):
        places[n] = insert(d, counters[n], homes[n], owners[n], alpha)
