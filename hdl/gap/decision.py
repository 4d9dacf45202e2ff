"""The nearest cell, and what becomes of the bucket: the one-cycle loop of the core."""

from itertools import combinations
from typing import NamedTuple

from amaranth import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import data

from flowsketch.hdl.gap.distance import rank
from flowsketch.hdl.lib.buckets import Copy, rearranged
from flowsketch.hdl.lib.pipeline import register, wire
from flowsketch.hdl.lib.select import all_of, any_of, pick


class Decision(NamedTuple):
    move: data.View
    found: Value  # one-hot among the cells, or zero
    major: Value  # the step from that cell is a major gap


def decide(m: Module, copy: Copy, t1: Value, t2: Value) -> Decision:
    """`copy` lacks only the move of the packet just ahead. The decision is for the next cycle.

    That packet's cell is a rival like any other. All rivals are compared now, so that next cycle
    its move has only to strike one of them out.
    """
    rivals = [*copy.cells, *copy.ahead]
    near, major, forward, occupied = (
        register(m, name, Cat(map(flag, rivals)))
        for name, flag in {
            "near": lambda rival: rank(rival) < t2,
            "reaches_t1": lambda rival: rival.size >= t1,
            "forward": lambda rival: rival.forward,
            "occupied": lambda rival: rival.occupied,
        }.items()
    )
    ahead = copy.pipeline.move_for(copy.stage + 1)
    # The rivals that are still in the bucket after the move of the packet ahead.
    remaining = Cat(~ahead.drops, ahead.storing)
    wins = wire(m, "wins", near & remaining & _nearest(m, rivals, remaining, ahead))

    *among_cells, of_ahead = wins
    found = wire(m, "found", Cat(rearranged(ahead, among_cells, of_ahead)))
    matched = wire(m, "matched", (near & remaining).any())
    is_major = wire(m, "major", (wins & major & forward).any())
    neglects = wire(m, "neglects", pick(wins, ~forward))
    filled = rearranged(ahead, occupied[:-1], Const(1))
    move = _move(m, ahead.shape(), found, filled, matched, is_major, neglects)
    return Decision(move, found, is_major)


def _nearest(m: Module, rivals: list[data.View], remaining: Value, ahead: data.View) -> Value:
    """For each rival, whether it is nearer than all the others that remain.

    A tie goes to the cell that comes first once the packet ahead has made its move.
    """
    front, newcomer = ahead.shape().front, len(rivals) - 1
    beats = {}
    for a, b in combinations(range(len(rivals)), 2):
        if b == newcomer and a >= front:
            beats[a, b] = register(m, f"nearer{a}_{b}", rank(rivals[a]) < rank(rivals[b]))
        else:
            beats[a, b] = register(m, f"no_further{a}_{b}", rank(rivals[a]) <= rank(rivals[b]))
            if b == newcomer or a >= front:
                overtaken = ahead.stores[: a + 1].any() if b == newcomer else ahead.lifts[b]
                tied = register(m, f"tied{a}_{b}", rank(rivals[a]) == rank(rivals[b]))
                beats[a, b] &= ~(tied & overtaken)
        beats[b, a] = ~beats[a, b]
    numbers = range(len(rivals))
    return Cat(all_of(beats[a, b] | ~remaining[b] for b in numbers if b != a) for a in numbers)


def _move(
    m: Module,
    layout: data.Layout,
    found: Value,
    filled: list[Value],
    matched: Value,
    major: Value,
    neglects: Value,
) -> data.View:
    """A major gap goes to the front of the suspects. Short of that, a suspect stays put and a
    civilian goes to the front of the civilians. A new stream becomes the last suspect.
    """
    suspects, last = layout.front, len(found) - 1
    entry = max(0, suspects - 1)
    # Whether the cell that leaves its place, be it the matched one or the last, is this far back.
    reaches = [found[place:].any() | ~matched for place in range(len(found))]
    # Whether a new stream enters before this place.
    enters_before = [Const(0), *(~cell for cell in filled[:entry]), *[Const(1)] * (last - entry)]

    move = Signal(layout, name="move")
    for place in range(len(found)):
        stays = found[place] if place < suspects else reaches[place] if place == suspects else 0
        enters = ~enters_before[place] & (enters_before[place + 1] if place < last else 1)
        stores = Mux(matched, Mux(major, place == 0, stays & ~neglects), enters)
        overtaken = Mux(matched, major & (place > 0) | (place > suspects), enters_before[place])
        m.d.comb += [
            move.stores[place].eq(stores if place <= suspects else 0),
            move.shifts[place].eq(reaches[place] & overtaken),
            move.lifts[place].eq(found[place] & neglects if place > suspects else 0),
            move.drops[place].eq(found[place] & ~neglects | ~matched & (place == last)),
        ]
    m.d.comb += [
        move.storing.eq(~neglects),
        move.lifting.eq(neglects & any_of(found[suspects + 1 :])),
    ]
    return move
