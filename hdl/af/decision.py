"""Whether a packet is monitored, and if not, where its flow is admitted: the one-cycle loop.

Cuts lay it out so that each comparison of counts is followed by only two LUTs. At four cells to a
bucket, each cut value is one LUT of earlier ones.
"""

from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

from amaranth import Cat, Const, Module, Mux, Value
from amaranth.lib import data

from flowsketch.hdl.af.bank import Bank
from flowsketch.hdl.lib.cells import first_vacant
from flowsketch.hdl.lib.pipeline import cut, replica
from flowsketch.hdl.lib.select import LUT_INPUTS, all_of, any_of, chunks
from flowsketch.spec.af import DRAW_BITS, AfParams


class Decision(NamedTuple):
    monitored: Value
    matches: Value  # one-hot among the cells of all banks, or zero
    stores: Value  # likewise
    promoted: Value  # it is not monitored, and has earned a cell
    has_room: Value  # for each bank


def safe_count(params: AfParams, draw: Value) -> Value:
    """The least count that survives this draw: the table of odds, read backwards."""
    odds = [chance for chance in params.odds if chance]
    table = [sum(chance > value for chance in odds) for value in range(2**DRAW_BITS)]
    columns = (
        sum((count >> bit & 1) << value for value, count in enumerate(table))
        for bit in range(max(table).bit_length())
    )
    return Cat(Const(column, len(table)).bit_select(draw[:DRAW_BITS], 1) for column in columns)


def decide(
    m: Module,
    banks: Sequence[Bank],
    counters: Sequence[Value],
    *,
    home: Value,
    one_short: Value,
    safe: Value,
) -> Decision:
    """Combinational, in the cycle of the banks' `views`.

    Args:
        counters: The flow's identification counters, before this packet.
        home: The flow's own bank, one-hot.
        one_short: Alpha less one, a cycle early, so that each bank can have its own register.
        safe: The least count that this packet cannot replace (see `safe_count`), as early.
    """
    views = [
        [cut(m, f"view{number}_{place}", cell) for place, cell in enumerate(bank.views)]
        for number, bank in enumerate(banks)
    ]
    matches = Cat(cell.matches for cells in views for cell in cells)
    sixes = chunks(len(matches), LUT_INPUTS)
    monitored = cut(m, "found", Cat(matches[six].any() for six in sixes)).any()
    has_room = cut(m, "has_room", Cat(~all_of(cell.live for cell in cells) for cells in views))
    enough = replica(m, "one_short", one_short)
    promoted = cut(m, "promoted", ~monitored & all_of(each >= enough for each in counters))

    stores = []
    for number, (bank, cells) in enumerate(zip(banks, views, strict=True)):
        idle = ~Cat(cell.busy for cell in cells)
        matched = Cat(cell.matches for cell in cells)
        own_short = replica(m, f"one_short{number}", one_short)
        own_safe = replica(m, f"safe{number}", safe)
        large = Cat(count >= own_short for count in bank.counts)
        unsafe = Cat(count < own_safe for count in bank.counts)
        replaces = home[number] & ~has_room.any()

        reaches_alpha = cut(m, f"reaches_alpha{number}", matched & idle & large)
        vacant = cut(m, f"vacant{number}", first_vacant(cells))
        comes_first = cut(m, f"comes_first{number}", _comes_first(number, home, has_room))
        exposed = cut(m, f"exposed{number}", Mux(replaces, idle & unsafe, 0))
        least = cut(m, f"least{number}", _least(bank.counts, idle))
        admits = Mux(comes_first, vacant, 0) | exposed & least
        stores.append(reaches_alpha | Mux(promoted, admits, 0))
    return Decision(monitored, matches, cut(m, "stores", Cat(stores)), promoted, has_room)


def _comes_first(bank: int, home: Value, has_room: Value) -> Value:
    """Of the banks with room: the home bucket's, then the one below, then the one above."""
    if len(home) == 1:
        return Const(1)
    above, below = (bank + 1) % len(home), (bank - 1) % len(home)
    others_full = ~has_room[above] & ~has_room[below]
    return any_of([home[bank], home[above] & ~has_room[above], home[below] & others_full])


def _least(counts: data.View, idle: Value) -> Value:
    """For each cell, whether its count beats every idle one's. A tie goes to the first."""
    places = range(len(idle))
    beats = {}
    for a, b in combinations(places, 2):
        beats[a, b] = counts[a] <= counts[b]
        beats[b, a] = ~beats[a, b]
    return Cat(all_of(beats[a, b] | ~idle[b] for b in places if b != a) for a in places)
