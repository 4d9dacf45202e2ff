"""The H3 hashes in software, a byte of the key at a time."""

import random

import numpy as np
from numpy.typing import NDArray

from flowsketch.spec.hashing import Fold, Matrix
from flowsketch.spec.words import Words
from flowsketch.support.jit import compiled

Indices = NDArray[np.int64]


class Hasher:
    def __init__(self, matrices: tuple[Matrix, ...], key_bits: int) -> None:
        key_bytes = -(-key_bits // 8)
        self._tables = np.zeros((key_bytes, 256, len(matrices)), np.int64)
        byte_values = np.arange(256)
        for number, matrix in enumerate(matrices):
            for position in range(key_bits):
                column = sum((row >> position & 1) << bit for bit, row in enumerate(matrix))
                byte, bit = divmod(position, 8)
                self._tables[byte, byte_values >> bit & 1 == 1, number] ^= column

    def __call__(self, keys: Words) -> Indices:
        """One row for each key, one column for each hash."""
        hashed = np.empty((len(keys), self._tables.shape[2]), np.int64)
        _hash(self._tables, np.ascontiguousarray(keys, "<u8").view(np.uint8), hashed)
        return hashed


@compiled
def _hash(tables: Indices, keys: NDArray[np.uint8], hashed: Indices) -> None:
    for key in range(len(keys)):
        for number in range(tables.shape[2]):
            value = 0
            for byte in range(len(tables)):
                value ^= tables[byte, keys[key, byte], number]
            hashed[key, number] = value


def fold(hashed: Indices, onto: Fold) -> Indices:
    offset = hashed & (1 << onto.offset_bits) - 1
    if onto.blocks == 1:
        return offset
    selector = hashed >> onto.offset_bits & (1 << onto.selector_bits) - 1
    return offset | selector * onto.blocks >> onto.selector_bits << onto.offset_bits


class Collisions:
    """Makes keys that the given hashes cannot tell apart."""

    def __init__(self, matrices: tuple[Matrix, ...], key_bits: int) -> None:
        rows = [row for matrix in matrices for row in matrix]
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
