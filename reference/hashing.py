"""The hashes in software, a byte of the key at a time."""

import random
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from flowsketch.spec.hashing import Fold, Matrix, transposed
from flowsketch.spec.mixing import LINEAR, Mixer
from flowsketch.spec.words import Words
from flowsketch.support.jit import compiled, inline

Indices = NDArray[np.int64]


class Hasher:
    def __init__(self, matrices: tuple[Matrix, ...], key_bits: int, mixer: Mixer = LINEAR) -> None:
        self._tables = _by_byte((*matrices, mixer.matrix), key_bits)
        taken = tuple(tuple(map(mixer.taken_by, matrix)) for matrix in matrices)
        self._mixed_tables = _by_byte(taken, len(mixer.tables))
        self._mixed = _mixed(mixer)

    def __call__(self, keys: Words) -> Indices:
        """One row for each key, one column for each hash."""
        hashed = np.empty((len(keys), self._mixed_tables.shape[2]), np.int64)
        key_bytes = np.ascontiguousarray(keys, "<u8").view(np.uint8)
        _hash(self._tables, self._mixed, self._mixed_tables, key_bytes, hashed)
        return hashed


def _by_byte(matrices: tuple[Matrix, ...], bits: int) -> Indices:
    """What each value of each byte adds to each hash."""
    tables = np.zeros((-(-bits // 8), 256, len(matrices)), np.int64)
    byte_values = np.arange(256)
    for number, matrix in enumerate(matrices):
        for position, column in enumerate(transposed(matrix, bits)):
            byte, bit = divmod(position, 8)
            tables[byte, byte_values >> bit & 1 == 1, number] ^= column
    return tables


@lru_cache
def _mixed(mixer: Mixer) -> NDArray[np.uint16]:
    """The truth tables' outputs, for each value of the mixer's own hash."""
    values = np.arange(2 ** len(mixer.matrix), dtype=np.uint16)
    mixed = np.zeros_like(values)
    for number, (inputs, outputs) in enumerate(mixer.tables):
        spelt = sum((values >> bit & 1) << place for place, bit in enumerate(inputs))
        table = np.array([outputs >> n & 1 for n in range(2 ** len(inputs))], np.uint16)
        mixed |= table[spelt] << number
    return mixed


@compiled
def _hash(
    tables: Indices,
    mixed: NDArray[np.uint16],
    mixed_tables: Indices,
    keys: NDArray[np.uint8],
    hashed: Indices,
) -> None:
    count = hashed.shape[1]
    for key in range(len(keys)):
        outputs = np.int64(mixed[_linear(tables, keys, key, count)])
        for number in range(count):
            value = _linear(tables, keys, key, number)
            for byte in range(len(mixed_tables)):
                value ^= mixed_tables[byte, outputs >> 8 * byte & 0xFF, number]
            hashed[key, number] = value


@inline
def _linear(tables: Indices, keys: NDArray[np.uint8], key: int, number: int) -> int:
    value = 0
    for byte in range(len(tables)):
        value ^= tables[byte, keys[key, byte], number]
    return value


def fold(hashed: Indices, onto: Fold) -> Indices:
    offset = hashed & (1 << onto.offset_bits) - 1
    if onto.blocks == 1:
        return offset
    selector = hashed >> onto.offset_bits & (1 << onto.selector_bits) - 1
    return offset | selector * onto.blocks >> onto.selector_bits << onto.offset_bits


class Collisions:
    """Makes keys that the given hashes cannot tell apart."""

    def __init__(self, matrices: tuple[Matrix, ...], key_bits: int, mixer: Mixer = LINEAR) -> None:
        rows = [row for matrix in (*matrices, mixer.matrix) for row in matrix]
        # Elimination over GF(2), noting which key bits make up each reduced column.
        basis: list[tuple[int, int]] = []
        self._invisible = []
        for position in range(key_bits):
            column = sum((row >> position & 1) << bit for bit, row in enumerate(rows))
            key = 1 << position
            for other, other_key in basis:
                if column ^ other < column:
                    column, key = column ^ other, key ^ other_key
            if column:
                basis.append((column, key))
            else:
                self._invisible.append(key)

    def twin_of(self, key: int, rng: random.Random) -> int:
        """Another key with the same hashes."""
        choice = rng.randrange(1, 2 ** len(self._invisible))
        for bit, difference in enumerate(self._invisible):
            key ^= difference * (choice >> bit & 1)
        return key
