"""H3 hashes from seeded matrices, and their reduction to tables of any size."""

import random
from collections.abc import Callable, Iterable, Sequence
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


def reduced(vector: int, basis: Iterable[int]) -> int:
    """Zero if the vector is a sum of the basis, over GF(2)."""
    for other in basis:
        if vector ^ other < vector:
            vector ^= other
    return vector


def basis_of(vectors: Iterable[int]) -> list[int]:
    basis: list[int] = []
    for vector in vectors:
        if rest := reduced(vector, basis):
            basis.append(rest)
    return basis


def rank(vectors: Iterable[int]) -> int:
    return len(basis_of(vectors))


def full_rank_test(columns: Sequence[int], masks: Iterable[int]) -> Callable[[int], bool]:
    """Whether, under each mask, a next column is independent of the run of columns before it."""
    bases = {mask: basis_of(c & mask for c in columns[1 - mask.bit_count() :]) for mask in masks}
    return lambda column: all(reduced(column & mask, basis) for mask, basis in bases.items())


def transposed(columns: Sequence[int], width: int) -> Matrix:
    return tuple(
        sum((column >> bit & 1) << position for position, column in enumerate(columns))
        for bit in range(width)
    )


def leading_masks(folds: Iterable[Fold]) -> list[int]:
    # A single bit of full rank everywhere is the key's parity, which no two hashes may share.
    return sorted({fold.leading_mask for fold in folds if fold.index_bits > 1})


@cache
def h3_matrices(
    label: str, seed: int, key_bits: int, count: int, folds: tuple[Fold, ...]
) -> tuple[Matrix, ...]:
    """`count` independent hashes, each wide enough for all of `folds`.

    A plain random matrix is often singular on the few bits in which neighbouring addresses
    differ, and then leaves half of a table unused. Here every run of adjacent key bits has full
    rank for every fold. A key that is too short for so many independent bits is kept whole: no two
    keys have all their hashes alike.
    """
    width = max(fold.hash_bits for fold in folds)
    rng = random.Random(f"{label}/{seed}")
    masks = leading_masks(folds)
    matrices: list[Matrix] = []
    while len(matrices) < count:
        columns = _draw_columns(rng, key_bits, width, masks)
        rows = transposed(columns, width)
        stacked = [row for matrix in (*matrices, rows) for row in matrix]
        if len(columns) == key_bits and rank(stacked) == min(len(stacked), key_bits):
            matrices.append(rows)
    return tuple(matrices)


def _draw_columns(rng: random.Random, count: int, width: int, masks: Sequence[int]) -> list[int]:
    """Stops short at a dead end, where the masks ask for opposite things."""
    columns: list[int] = []
    for _ in range(count):
        suits = full_rank_test(columns, masks)
        for _ in range(_TRIES_FOR_A_COLUMN):
            # Python keeps the sequence of random() the same from version to version.
            column = sum((rng.random() < _TAP_DENSITY) << bit for bit in range(width))
            if suits(column):
                columns.append(column)
                break
        else:
            break
    return columns
