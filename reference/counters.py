"""Rows of saturating counters, `[row, counter]`. A flow has one counter in each row."""

from flowsketch.reference.hashing import Indices
from flowsketch.support.jit import inline


@inline
def least(rows: Indices, own: Indices) -> int:
    size = rows[0, own[0]]
    for row in range(1, len(own)):
        size = min(size, rows[row, own[row]])
    return size


@inline
def count_conservatively(rows: Indices, own: Indices, most: int, amount: int = 1) -> int:
    """Raises only the least. Returns the flow's size with this packet."""
    size = min(most, least(rows, own) + amount)
    for row in range(len(own)):
        rows[row, own[row]] = max(size, rows[row, own[row]])
    return size


@inline
def count_in_every_row(rows: Indices, own: Indices, most: int, amount: int = 1) -> None:
    for row in range(len(own)):
        rows[row, own[row]] = min(most, rows[row, own[row]] + amount)
