"""SF-Detector as its manuscript has it. Only the model offers this rule."""

from flowsketch.reference.counters import count_in_every_row, least
from flowsketch.reference.hashing import Indices
from flowsketch.reference.sf.algorithm import (
    REFUSED,
    Detector,
    Rule,
    count,
    find,
    history,
    is_steady,
    weigh,
)
from flowsketch.reference.windows import NOWHERE
from flowsketch.spec.sf import HISTORY
from flowsketch.support.jit import compiled, inline


@inline
def insert(d: Detector, counters: Indices, bucket: int, owner: int, rule: Rule) -> int:
    place = find(d, bucket, owner)
    # The filter does not count a flow that has a cell.
    weigh(d, least(d.filters[0], counters) if place == NOWHERE else d.counter_max, place, rule)
    if place != NOWHERE:
        return count(d, place)

    count_in_every_row(d.filters[0], counters, d.counter_max)
    low, high = history(d, counters)
    if low < rule.min_packets or high == d.counter_max or not is_steady(low, high, rule):
        return NOWHERE
    place = find(d, bucket, NOWHERE)
    if place == NOWHERE:
        # It is the victim that goes without.
        d.load[REFUSED] += 1
        first = bucket * d.cells
        place = first + int(d.runs[first : first + d.cells].argmin())
    d.owners[place], d.packets[place] = owner, 0
    d.runs[place], d.lows[place], d.highs[place] = HISTORY, low, high
    return count(d, place)


@compiled
def run(
    d: Detector, counters: Indices, buckets: Indices, owners: Indices, rule: Rule, places: Indices
) -> None:
    for n in range(len(buckets)):
        places[n] = insert(d, counters[n], buckets[n], owners[n], rule)


@compiled
def judge(d: Detector, rule: Rule) -> None:
    for place, size in enumerate(d.packets):
        low, high = min(size, d.lows[place]), max(size, d.highs[place])
        if rule.min_packets <= size and high < d.packets_max and is_steady(low, high, rule):
            d.runs[place] = min(d.runs[place] + 1, d.run_max)
            d.lows[place], d.highs[place] = low, high
        else:
            d.owners[place], d.runs[place] = NOWHERE, 0
