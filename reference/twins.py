"""Rivals for a key that is too short to have twins, which would share every bit of every hash."""

import random
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from flowsketch.reference.hashing import Collisions, Hasher, Indices, fold
from flowsketch.spec.hashing import Matrix
from flowsketch.spec.mixing import HashedParams
from flowsketch.spec.words import Words, from_ints, to_ints

# Twins need so many key bits that no hash sees.
LEAST_FREE_BITS = 8
_SAMPLE = 2**17
_NEAREST = 32


class NearTwins:
    """Searches a sample of keys for those that share a key's places in the tables.

    The place that the first matrix gives weighs most. Under `mask`, all keys have `value`.
    """

    def __init__(
        self, params: HashedParams, matrices: Sequence[Matrix], mask: int = 0, value: int = 0
    ) -> None:
        self._bits = bits = params.key_layout.size
        self._hasher = Hasher(tuple(matrices), bits, params.mixer)
        self._folds = [params.fold_of(matrix) for matrix in matrices]
        self._sample = _sample(bits, mask, value)
        self._places = self._locate(self._sample)
        self._nearest: dict[int, list[int]] = {}

    def twin_of(self, key: int, rng: random.Random) -> int:
        """Another key, if there is one."""
        return rng.choice(self.nearest(key))

    def nearest(self, key: int) -> list[int]:
        """All that share the first place, if any do, with those that share most places first."""
        if key not in self._nearest:
            own = from_ints([key], self._bits)
            shares = (self._places == self._locate(own)) & (self._sample != own).any(1)[:, None]
            rivals = np.flatnonzero(shares[:, 0])
            best = rivals[np.lexsort(~shares[rivals].T[::-1])][:_NEAREST]
            self._nearest[key] = to_ints(self._sample[best if len(best) else slice(_NEAREST)])
        return self._nearest[key]

    def _locate(self, keys: Words) -> Indices:
        return np.column_stack([*map(fold, self._hasher(keys).T, self._folds)])


def are_too_few_twins(params: HashedParams, matrices: Sequence[Matrix], mask: int = 0) -> bool:
    seen = sum(map(len, (*matrices, params.mixer.matrix))) + mask.bit_count()
    return params.key_layout.size - seen < LEAST_FREE_BITS


def twin_maker(params: HashedParams, matrices: tuple[Matrix, ...]) -> Collisions | NearTwins:
    if are_too_few_twins(params, matrices):
        return NearTwins(params, matrices)
    return Collisions(matrices, params.key_layout.size, params.mixer)


@lru_cache
def _sample(bits: int, mask: int, value: int) -> Words:
    rng = random.Random(bits)
    keys = range(2**bits) if 2**bits <= _SAMPLE else (rng.getrandbits(bits) for _ in range(_SAMPLE))
    shaped = sorted({key & ~mask | value for key in keys}, key=lambda _: rng.random())
    return from_ints(shaped, bits)
