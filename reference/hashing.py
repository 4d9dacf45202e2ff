"""The H3 hashes in software, a byte of the key at a time."""

import numba
import numpy as np
from numpy.typing import NDArray

from flowsketch.spec.hashing import Fold, Matrix
from flowsketch.spec.words import Words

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
        return _hash(self._tables, np.ascontiguousarray(keys, "<u8").view(np.uint8))


@numba.njit(cache=True, nogil=True)
def _hash(tables: Indices, keys: NDArray[np.uint8]) -> Indices:
    hashed = np.empty((len(keys), tables.shape[2]), np.int64)
    for key in range(len(keys)):
        for number in range(tables.shape[2]):
            value = 0
            for byte in range(len(tables)):
                value ^= tables[byte, keys[key, byte], number]
            hashed[key, number] = value
    return hashed


def fold(hashed: Indices, onto: Fold) -> Indices:
    offset = hashed & (1 << onto.offset_bits) - 1
    if onto.blocks == 1:
        return offset
    selector = hashed >> onto.offset_bits & (1 << onto.selector_bits) - 1
    return offset | selector * onto.blocks >> onto.selector_bits << onto.offset_bits
