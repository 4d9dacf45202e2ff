"""The nearest cell, and what becomes of the bucket: the one-cycle loop of the core.

With eight cells, the loop is four LUTs deep, or five for SO's last cell. Two find the winner, while
each rival works out the move that it would make. Two more pick the winner's.
"""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

from amaranth import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import data

from flowsketch.hdl.gap.distance import rank
from flowsketch.hdl.gap.outcomes import Cases, decision_layout, if_matched, if_unmatched
from flowsketch.hdl.lib.buckets import Copy, rearranged
from flowsketch.hdl.lib.pipeline import cut, lone_lut, register
from flowsketch.hdl.lib.select import LUT_INPUTS, all_of, any_of, chunks, pick


class _Rival(NamedTuple):
    """A cell, or the one that the packet just ahead may store. That packet has yet to move."""

    distance: data.View
    remains: Value  # it is in the bucket after the move
    places: dict[int, Value]  # where it is then, one-hot


class _Term(NamedTuple):
    value: Value
    inputs: int  # of a LUT, which it takes up


def decide(m: Module, copy: Copy, t1: Value, t2: Value) -> data.View:
    """`copy` lacks only the move of the packet just ahead. The decision is for the next cycle.

    That packet's cell is a rival like any other. All rivals are compared now, so that next cycle
    its move has only to strike one of them out.
    """
    ahead = copy.pipeline.move_for(copy.stage + 1)
    rivals, layout = _rivals(copy, ahead), ahead.shape()
    distances = [rival.distance for rival in rivals]
    near = register(m, "near", Cat(rank(each) < t2 for each in distances))
    reaches_t1 = register(m, "reaches_t1", Cat(each.size >= t1 for each in distances))
    forward = register(m, "forward", Cat(each.forward for each in distances))
    occupied = register(m, "occupied", Cat(cell.occupied for cell in copy.cells))

    matches = [_Term(near[a] & rival.remains, 2) for a, rival in enumerate(rivals)]
    wins = [[match, *row] for match, row in zip(matches, _nearest(m, rivals, ahead), strict=True)]
    cases = [
        if_matched(layout, rival.places, forward[a], reaches_t1[a])
        for a, rival in enumerate(rivals)
    ]
    # The last to compete is the lack of any match.
    wins.append([_Term(~match.value, match.inputs) for match in matches])
    cases.append(if_unmatched(layout, rearranged(ahead, list(occupied), Const(1))))

    decision = Signal(decision_layout(layout), name="decision")
    m.d.comb += decision.eq(_picked(m, _all_of_each(m, "wins", wins), cases))
    return decision


def _rivals(copy: Copy, ahead: data.View) -> list[_Rival]:
    """The suspects, the newcomer, and the civilians."""
    front, rivals = ahead.shape().front, []
    for place, cell in enumerate(copy.cells):
        places = {front: ahead.lifts[place]} if place > front else {}
        if place + 1 < len(copy.cells):
            places[place + 1] = ahead.shifts[place + 1]
        places[place] = ~any_of(places.values())
        rivals.append(_Rival(cell, ~ahead.drops[place], places))
    (newcomer,) = copy.ahead
    rivals.insert(
        front, _Rival(newcomer, ahead.storing, dict(enumerate(ahead.stores[: front + 1])))
    )
    return rivals


def _nearest(m: Module, rivals: list[_Rival], ahead: data.View) -> list[list[_Term]]:
    """For each rival, what must all hold for it to be nearer than the others that remain.

    A tie goes to the cell that comes first once the packet ahead has made its move.
    """
    newcomer = ahead.shape().front

    @cache
    def nearer(a: int, b: int) -> Value:
        return register(m, f"nearer{a}_{b}", rank(rivals[a].distance) < rank(rivals[b].distance))

    terms: list[list[_Term]] = [[] for _ in rivals]
    for later, rival in enumerate(rivals):
        for earlier, other in enumerate(rivals[:later]):
            beats = nearer(later, earlier)
            terms[earlier].append(_Term(~beats | ~rival.remains, 2))
            # A tie turns round if the newcomer passes a suspect, or a civilian is lifted.
            if later == newcomer:
                ways_past = ahead.stores[: earlier + 1]
            elif earlier > newcomer:
                ways_past = ahead.lifts[later - 1]
            else:
                terms[later].append(_Term(beats | ~other.remains, 2))
                continue
            passes, loses, inputs = ways_past.any(), nearer(earlier, later), len(ways_past)
            terms[earlier].append(_Term(loses | ~passes, inputs + 1))
            terms[later].append(_Term(Mux(passes, ~loses, beats) | ~other.remains, inputs + 3))
    return terms


def _all_of_each(m: Module, name: str, rows: list[list[_Term]]) -> Value:
    """A bit for each row. Its terms are packed into few LUTs, so that one more can join those."""
    packed = []
    for row in rows:
        luts: list[list[_Term]] = []
        for term in sorted(row, key=lambda term: -term.inputs):
            fitting = (lut for lut in luts if sum(t.inputs for t in [*lut, term]) <= LUT_INPUTS)
            if not (lut := next(fitting, [])):
                luts.append(lut)
            lut.append(term)
        packed.append([all_of(term.value for term in lut) for lut in luts])
    return cut(m, name, Cat(part.all() for part in _level(m, f"{name}_parts", packed)))


def _picked(m: Module, wins: Value, cases: list[Cases]) -> Value:
    """The winner's decision. Each bit looks only at those who could raise it, three to a LUT."""
    width = len(cases[0][0].decision)
    would = cut(m, "would", Cat(pick(*zip(*each, strict=True)) for each in cases))
    bits = []
    for bit in range(width):
        raisers = [
            wins[n] & would[n * width + bit]
            for n, each in enumerate(cases)
            if any(case.decision.value >> bit & 1 for case in each)
        ]
        bits.append([any_of(raisers[part]) for part in chunks(len(raisers), LUT_INPUTS // 2)])
    return Cat(part.any() for part in _level(m, "decision_parts", bits))


def _level(m: Module, name: str, groups: Sequence[Sequence[Value]]) -> list[Value]:
    """Each group's bits, each from a LUT of its own."""
    luts = iter(lone_lut(m, name, Cat(Cat(group) for group in groups)))
    return [Cat(next(luts) for _ in group) for group in groups]
