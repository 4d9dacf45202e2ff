"""Whether a packet is monitored, and if not, where its flow is admitted: the one-cycle loop."""

from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

from amaranth import Cat, Const, Module, Value, ValueLike

from flowsketch.hdl.af.bank import Bank
from flowsketch.hdl.lib.cells import first_vacant
from flowsketch.hdl.lib.pipeline import wire
from flowsketch.hdl.lib.select import all_of, any_of
from flowsketch.spec.af import DRAW_BITS, AfParams


class Decision(NamedTuple):
    monitored: Value
    matches: Value  # one-hot among the cells of all banks, or zero
    stores: Value  # likewise
    promoted: ValueLike = 0  # it is not monitored, and has earned a cell
    has_room: ValueLike = 0  # for each bank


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
        one_short: Alpha less one.
        safe: The least count that this packet cannot replace (see `safe_count`).
    """
    matches = wire(m, "matches", Cat(cell.matches for bank in banks for cell in bank.views))
    monitored = wire(m, "monitored", matches.any())
    promoted = wire(m, "promoted", ~monitored & all_of(each >= one_short for each in counters))
    has_room = wire(m, "has_room", Cat(~all_of(c.live for c in bank.views) for bank in banks))

    stores = []
    for number, bank in enumerate(banks):
        comes_first = _comes_first(number, home, has_room)
        victims = wire(m, f"victims{number}", _victims(bank, safe))
        vacant, replaces = first_vacant(bank.views), home[number] & ~has_room.any()
        for place, cell in enumerate(bank.views):
            admits = (vacant[place] & comes_first) | (victims[place] & replaces)
            reaches_alpha = cell.matches & ~cell.busy & (bank.counts[place] >= one_short)
            stores.append(reaches_alpha | (promoted & admits))
    return Decision(monitored, matches, wire(m, "stores", Cat(stores)), promoted, has_room)


def _comes_first(bank: int, home: Value, has_room: Value) -> Value:
    """Of the banks with room: the home bucket's, then the one below, then the one above."""
    if len(home) == 1:
        return Const(1)
    above, below = (bank + 1) % len(home), (bank - 1) % len(home)
    others_full = ~has_room[above] & ~has_room[below]
    return any_of([home[bank], home[above] & ~has_room[above], home[below] & others_full])


def _victims(bank: Bank, safe: Value) -> Value:
    """The first least count among the cells that are not busy, unless it is safe."""
    places = range(len(bank.views))
    beats = {}
    for a, b in combinations(places, 2):
        beats[a, b] = bank.counts[a] <= bank.counts[b]
        beats[b, a] = ~beats[a, b]
    return Cat(
        ~bank.views[a].busy
        & (bank.counts[a] < safe)
        & all_of(beats[a, b] | bank.views[b].busy for b in places if b != a)
        for a in places
    )
