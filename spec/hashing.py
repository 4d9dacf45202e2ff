"""H3 hashes from seeded matrices, and their reduction to tables of any size."""

import random
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache

# A hash bit is the XOR of about a third of the key: two LUT levels for an IPv4 key.
_TAP_DENSITY = 1 / 3
_TRIES_FOR_A_COLUMN = 2000
# With this many bits to spare, no block of a table is over an eighth likelier than another.
_SPARE_BITS = 3

# Row n selects the key bits whose XOR is bit n of the hash.
Matrix = tuple[int, ...]


def round_down(size: int, significant_bits: int) -> int:
    """The largest table size up to `size` with so few significant bits; these fold cheaply."""
    drop = max(0, size.bit_length() - significant_bits)
    return size >> drop << drop


@dataclass(frozen=True)
class Fold:
    """Maps a hash onto `range(size)` without a divider.

    The table is `blocks` blocks of a power of two each. The low hash bits give the offset in a
    block, and the next ones, scaled by `blocks`, give the block.
    """

    size: int

    @property
    def offset_bits(self) -> int:
        return (self.size & -self.size).bit_length() - 1

    @property
    def blocks(self) -> int:
        return self.size >> self.offset_bits

    @property
    def selector_bits(self) -> int:
        return 0 if self.blocks == 1 else self.blocks.bit_length() + _SPARE_BITS

    @property
    def hash_bits(self) -> int:
        return self.offset_bits + self.selector_bits

    @property
    def index_bits(self) -> int:
        return (self.size - 1).bit_length()

    @property
    def leading_mask(self) -> int:
        """The `index_bits` hash bits that weigh most in the index."""
        top_bits = self.index_bits - self.offset_bits
        return (1 << self.offset_bits) - 1 | (1 << top_bits) - 1 << self.hash_bits - top_bits


def rank(vectors: Iterable[int]) -> int:
    """The rank over GF(2)."""
    basis: list[int] = []
    for vector in vectors:
        for other in basis:
            vector = min(vector, vector ^ other)
        if vector:
            basis.append(vector)
    return len(basis)


@cache
def h3_matrices(
    label: str, seed: int, key_bits: int, count: int, folds: tuple[Fold, ...]
) -> tuple[Matrix, ...]:
    """`count` independent hashes, each wide enough for all of `folds`.

    A plain random matrix is often singular on the few bits in which neighbouring addresses
    differ, and then leaves half of a table unused. Here every run of adjacent key bits has full
    rank for every fold.
    """
    width = max(fold.hash_bits for fold in folds)
    if width * count > key_bits:
        raise ValueError(f"{count} hashes of {width} bits cannot be independent on this key")
    rng = random.Random(f"{label}/{seed}")
    # A single bit of full rank everywhere is the key's parity, which no two hashes may share.
    masks = sorted({fold.leading_mask for fold in folds if fold.index_bits > 1})
    matrices: list[Matrix] = []
    while len(matrices) < count:
        columns = _draw_columns(rng, key_bits, width, masks)
        rows = tuple(
            sum((column >> bit & 1) << position for position, column in enumerate(columns))
            for bit in range(width)
        )
        stacked = [row for matrix in (*matrices, rows) for row in matrix]
        if len(columns) == key_bits and rank(stacked) == len(stacked):
            matrices.append(rows)
    return tuple(matrices)


def _draw_columns(rng: random.Random, count: int, width: int, masks: Sequence[int]) -> list[int]:
    """Stops short at a dead end, where the masks ask for opposite things."""
    columns: list[int] = []
    for _ in range(count):
        for _ in range(_TRIES_FOR_A_COLUMN):
            # Python keeps the sequence of random() the same from version to version.
            column = sum((rng.random() < _TAP_DENSITY) << bit for bit in range(width))
            if all(_ends_in_full_rank([*columns, column], mask) for mask in masks):
                columns.append(column)
                break
        else:
            break
    return columns


def _ends_in_full_rank(columns: list[int], mask: int) -> bool:
    window = [column & mask for column in columns[-mask.bit_count() :]]
    return rank(window) == len(window)
