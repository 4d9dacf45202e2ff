"""H3 matrices that are the product of two sparse ones, and so take a third of the LUTs.

One LUT gives the parity of a group of key bits, and all the hashes share these. A hash bit is the
parity of a few groups, and so of about a quarter of the key.
"""

import random
from functools import cache, reduce
from operator import xor
from typing import NamedTuple

from flowsketch.spec.hashing import (
    Fold,
    Matrix,
    full_rank_test,
    h3_matrices,
    leading_masks,
    rank,
    transposed,
)

_GROUP_BITS = 6
_GROUPS_OF_A_BIT = 4
# More places than the bits need, so that the last bits still have a choice.
_GROUPS_FOR_A_BIT = 0.77
_PICKED_SHARE = 0.075
_PLACES_FOR_A_KEY_BIT = 16
_TRIES_FOR_A_COLUMN = 1000
# The sparse hashes of a key that is shorter than a five-tuple are seldom independent.
_LEAST_KEY_BITS = 104


class Factors(NamedTuple):
    groups: Matrix  # over the key
    picks: tuple[Matrix, ...]  # over the groups, or the key if there are none
    matrices: tuple[Matrix, ...]  # their products


@cache
def factored_matrices(
    label: str, seed: int, key_bits: int, count: int, folds: tuple[Fold, ...]
) -> Factors:
    """With the promises of `h3_matrices`, and one that makes up for being sparser: keys that
    differ in two bits never collide. A table or a key too small for that gets plain matrices.
    """
    is_short = key_bits < _LEAST_KEY_BITS
    if is_short or min(fold.size for fold in folds) <= _PLACES_FOR_A_KEY_BIT * key_bits:
        plain = h3_matrices(label, seed, key_bits, count, folds)
        return Factors((), plain, plain)
    width = max(fold.hash_bits for fold in folds)
    groups = max(round(key_bits * _GROUPS_FOR_A_BIT), round(width * count / _GROUPS_FOR_A_BIT))
    rng = random.Random(f"{label}/{seed}")
    masks = [mask << width * n for n in range(count) for mask in leading_masks(folds)]
    while True:
        picks = draw_picks(rng, width * count, groups)
        memberships, columns = _draw_columns(rng, transposed(picks, groups), key_bits, masks)
        rows = transposed(columns, width * count)
        if len(columns) == key_bits and rank(rows) == len(rows):
            parts = [slice(n * width, (n + 1) * width) for n in range(count)]
            each = (tuple(whole[part] for part in parts) for whole in (picks, rows))
            return Factors(transposed(memberships, groups), *each)


def draw_picks(rng: random.Random, rows: int, groups: int) -> Matrix:
    """Dealt from shuffled packs, so that all groups are used about as often."""
    size, picks = round(groups * _PICKED_SHARE), list[int]()
    while len(picks) < rows:
        # Python keeps the sequence of random() the same from version to version.
        pack = sorted(range(groups), key=lambda _: rng.random())
        hands = (pack[at : at + size] for at in range(0, groups - size + 1, size))
        picks += [sum(1 << group for group in hand) for hand in hands]
    return tuple(sorted(picks[:rows], key=lambda _: rng.random()))


def _draw_columns(
    rng: random.Random, effects: Matrix, key_bits: int, masks: list[int]
) -> tuple[list[int], list[int]]:
    """Each key bit's groups, and its effect on the hashes. Stops short at a dead end."""
    anywhere = list(range(len(effects)))
    free = anywhere * _GROUP_BITS
    memberships: list[int] = []
    columns: list[int] = []
    for _ in range(key_bits):
        suits = full_rank_test(columns, masks)
        taken = {mask: {column & mask for column in columns} for mask in masks}
        # If no groups with room will do, a full one takes a second LUT.
        for places in [free] * _TRIES_FOR_A_COLUMN + [anywhere] * 20 * _TRIES_FOR_A_COLUMN:
            own = {places[int(rng.random() * len(places))] for _ in range(_GROUPS_OF_A_BIT)}
            column = reduce(xor, (effects[group] for group in own))
            whole = len(own) == _GROUPS_OF_A_BIT
            if whole and suits(column) and all(column & m not in taken[m] for m in taken):
                break
        else:
            break
        for group in own.intersection(free):
            free.remove(group)
        memberships.append(sum(1 << group for group in own))
        columns.append(column)
    return memberships, columns
