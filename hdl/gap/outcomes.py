"""What a packet does to its bucket, in each case that can arise."""

from collections.abc import Sequence
from typing import NamedTuple

from amaranth import Const, Value
from amaranth.lib import data

from flowsketch.hdl.lib.buckets import Move


class Case(NamedTuple):
    holds: Value
    decision: Const  # of `decision_layout`


Cases = list[Case]  # of which one holds


def decision_layout(move: Move) -> data.StructLayout:
    return data.StructLayout(
        {
            "move": move,
            "found": move["drops"].width,  # one-hot among the cells, or zero
            "unmatched": 1,
            "major": 1,  # the step from the cell that was found is a major gap
        }
    )


def if_matched(move: Move, places: dict[int, Value], forward: Value, reaches_t1: Value) -> Cases:
    """A major gap goes to the front of the suspects. Short of that, a suspect stays put and a
    civilian goes to the front of the civilians. `places` says where the matched cell is.
    """
    cases = []
    for place, is_there in places.items():
        found, usual = 1 << place, min(place, move.front)
        for holds, target, stores, major in [
            (~forward, usual, False, False),
            (forward & ~reaches_t1, usual, True, False),
            (forward & reaches_t1, 0, True, True),
        ]:
            decision = _decision(move, place, target, stores=stores, found=found, major=major)
            cases.append(Case(is_there & holds, decision))
    return cases


def if_unmatched(move: Move, filled: Sequence[Value]) -> Cases:
    """The last cell goes. The new stream takes the first empty suspect's place, or the last's."""
    last, entry = len(filled) - 1, max(0, move.front - 1)
    cases = []
    for target in range(entry + 1):
        reached = filled[target - 1] if target else Const(1)
        decision = _decision(move, last, target, stores=True, unmatched=True)
        cases.append(Case(reached & ~filled[target] if target < entry else reached, decision))
    return cases


def _decision(move: Move, source: int, target: int, *, stores: bool, **findings: int) -> Const:
    """The cell at `source` goes to `target`. With `stores`, it takes the packet's number."""
    lifts = not stores and source > target
    fields = {
        "stores": stores << target,
        "drops": stores << source,
        "lifts": lifts << source,
        "shifts": (2 << source) - (2 << target),
        "storing": stores,
        "lifting": lifts,
    }
    return decision_layout(move).const({"move": fields, **findings}).as_value()
