"""The rule that reports a flow in its `gamma`-th steady window, as the hardware has it.

A flow brings its last two windows with it from the filters, and its cell counts the third.
"""

from flowsketch.reference.counters import count_conservatively, least
from flowsketch.reference.hashing import Indices
from flowsketch.reference.sf.algorithm import (
    FILTERED,
    LARGE,
    REFUSED,
    UNCOUNTED,
    Detector,
    Rule,
    admit,
    count,
    find,
    history,
    is_steady,
    judge,
    weigh,
)
from flowsketch.reference.windows import NOWHERE
from flowsketch.support.jit import compiled, inline

__all__ = ["judge", "run"]


@inline
def _insert(d: Detector, counters: Indices, bucket: int, owner: int, rule: Rule) -> int:
    before, place = least(d.filters[0], counters), find(d, bucket, owner)
    count_conservatively(d.filters[0], counters, d.counter_max)
    weigh(d, before, place, rule)
    if place != NOWHERE:
        return count(d, place)

    full = min(d.counter_max, d.packets_max)
    low, high = history(d, counters)
    steady = rule.min_packets <= low and high < full and is_steady(low, high, rule)
    if not steady and before + 1 < full:
        d.tally[FILTERED] += 1
        return NOWHERE
    place = admit(d, bucket, owner)
    if place == NOWHERE:
        d.load[REFUSED] += before + 1 == (rule.min_packets if steady else full)
        return NOWHERE

    for ago in range(len(d.recent)):
        size = least(d.filters[1 + ago], counters)
        d.recent[ago, place] = size if size < full else 0
    if steady:
        # It looked as steady at its first packet, and a bucket gains no room during a window.
        d.packets[place] = 1
    elif before < full:
        d.tally[LARGE] += 1
        d.packets[place] = full
    else:
        # Other flows filled its counters. A count that has stopped is part of no run.
        d.tally[UNCOUNTED] += 1
        d.packets[place] = d.packets_max
    return place


@compiled
def run(
    d: Detector, counters: Indices, buckets: Indices, owners: Indices, rule: Rule, places: Indices
) -> None:
    for n in range(len(buckets)):
        places[n] = _insert(d, counters[n], buckets[n], owners[n], rule)
