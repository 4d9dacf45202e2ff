"""The hashes in software, a byte of the key at a time."""

import random
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from flowsketch.spec.hashing import Fold, Matrix, transposed
from flowsketch.spec.mixing import LINEAR, MIXED_BITS, Mixer
from flowsketch.spec.words import LIMB_BITS, Words
from flowsketch.support.jit import compiled

Indices = NDArray[np.int64]


# Keys are looked up in pieces of so many bytes. Most pieces of an IPv4 flow's dual key are zero.
_PIECE = 4


class Hasher:
    """The hashes lie side by side in lanes of 64 bits, so that one look-up serves them all."""

    def __init__(self, matrices: tuple[Matrix, ...], key_bits: int, mixer: Mixer = LINEAR) -> None:
        places = _side_by_side((mixer.matrix, *matrices))
        self._tables = _by_byte((mixer.matrix, *matrices), places, key_bits)
        taken = tuple(tuple(map(mixer.taken_by, matrix)) for matrix in matrices)
        self._mixed_tables = _by_byte(((), *taken), places, MIXED_BITS)
        self._mixed, self._places = _mixed(mixer), places[1:]

    def __call__(self, keys: Words) -> Indices:
        """One row for each key, one column for each hash."""
        pieces = np.ascontiguousarray(keys, "<u8").view("<u4")
        lanes = np.empty((len(self._tables), len(keys), 2), np.uint64)
        for table, pair in zip(self._tables, lanes, strict=True):
            _look_up(table.ravel(), pieces, pair)
        hashed = np.empty((len(self._places), len(keys)), np.int64)
        _mix(self._mixed, self._mixed_tables, lanes)
        _part(lanes, self._places, hashed)
        return hashed.T


def _side_by_side(matrices: tuple[Matrix, ...]) -> Indices:
    """Each hash's lane, its offset there, and its width."""
    places, lane, used = [], 0, 0
    for width in map(len, matrices):
        if used + max(1, width) > LIMB_BITS:
            lane, used = lane + 1, 0
        places.append((lane, used, width))
        used += width
    return np.array(places, np.int64)


def _by_byte(matrices: tuple[Matrix, ...], places: Indices, bits: int) -> Words:
    """What each value of each byte adds to each pair of lanes: [pair, byte, value, lane]."""
    pairs, size = places[-1, 0] // 2 + 1, -(-bits // (8 * _PIECE)) * _PIECE
    tables, byte_values = np.zeros((pairs, size, 256, 2), np.uint64), np.arange(256)
    for matrix, (lane, offset, _) in zip(matrices, places.tolist(), strict=True):
        for position, column in enumerate(transposed(matrix, bits)):
            byte, bit = divmod(position, 8)
            added = np.uint64(column << offset)
            tables[lane // 2, byte, byte_values >> bit & 1 == 1, lane % 2] ^= added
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
def _look_up(flat: Words, pieces: NDArray[np.uint32], pair: Words) -> None:
    for key in range(len(pieces)):
        even = odd = np.uint64(0)
        for number in range(len(flat) // (512 * _PIECE)):
            piece = np.int64(pieces[key, number])
            if piece:
                for byte in range(_PIECE):
                    at = np.uint64(512 * (_PIECE * number + byte) + 2 * (piece >> 8 * byte & 0xFF))
                    even, odd = even ^ flat[at], odd ^ flat[at + np.uint64(1)]
        pair[key, 0], pair[key, 1] = even, odd


@compiled
def _mix(mixed: NDArray[np.uint16], tables: Words, lanes: Words) -> None:
    """The mixer's own hash starts the first lane, and nothing is added to it."""
    for pair in range(len(lanes)):
        for key in range(lanes.shape[1]):
            outputs = mixed[lanes[0, key, 0] & np.uint64(len(mixed) - 1)]
            for byte in range(MIXED_BITS // 8):
                value = np.uint8(outputs >> 8 * byte)
                lanes[pair, key, 0] ^= tables[pair, byte, value, 0]
                lanes[pair, key, 1] ^= tables[pair, byte, value, 1]


@compiled
def _part(lanes: Words, places: Indices, hashed: Indices) -> None:
    for number in range(len(places)):
        lane = lanes[places[number, 0] // 2, :, places[number, 0] % 2]
        offset, mask = np.uint64(places[number, 1]), np.uint64((1 << places[number, 2]) - 1)
        for key in range(len(lane)):
            hashed[number, key] = lane[key] >> offset & mask


def fold(hashed: Indices, onto: Fold) -> Indices:
    values = np.asarray(hashed, np.int64)
    folded = np.empty(values.shape, np.int64)
    for source, target in zip(np.atleast_2d(values.T), np.atleast_2d(folded.T), strict=True):
        _fold(source, onto.offset_bits, onto.selector_bits, onto.blocks, target)
    return folded


@compiled
def _fold(
    values: Indices, offset_bits: int, selector_bits: int, blocks: int, folded: Indices
) -> None:
    for at in range(len(values)):
        offset = values[at] & (1 << offset_bits) - 1
        selector = values[at] >> offset_bits & (1 << selector_bits) - 1
        folded[at] = offset | selector * blocks >> selector_bits << offset_bits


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
