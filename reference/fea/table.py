"""The flow table as the hardware holds it: a hash table for each mask."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from flowsketch.reference.hashing import Hasher, Indices
from flowsketch.spec.fea import FeaParams, Op
from flowsketch.spec.words import Words, from_ints, limbs, to_ints


class Matches(NamedTuple):
    hit: NDArray[np.bool_]
    places: Indices  # zero without a hit
    exact: NDArray[np.bool_]


class FlowTable:
    def __init__(self, params: FeaParams) -> None:
        self._params, bits = params, params.key_layout.size
        self._hasher = Hasher(params.hashes.table, bits)
        self._whole = from_ints([2**bits - 1], bits)[0]
        self.masks = np.zeros((params.ways, limbs(bits)), np.uint64)
        self.keys = np.zeros((params.ways, params.slots, limbs(bits)), np.uint64)
        self.shifts, self.priorities = np.zeros((2, params.ways, params.slots), np.int64)
        self.counts = np.zeros(params.entries, np.int64)

    def load(self, op: Op, way: int, key: Words, value: int) -> None:
        """`key` is a batch of one. A way that the table lacks takes nothing."""
        if way >= self._params.ways:
            return
        (group,), (slot,) = self._locate(way, key)
        if op == Op.MASK:
            self.masks[way] = key[0]
        elif op == Op.SHIFT:
            self.shifts[way, group] = value % (2 * self._params.slots)
        else:
            self.keys[way, slot], self.priorities[way, slot] = key[0], value
            self.counts[way * self._params.slots + slot] = 0

    def count(self, keys: Words, wanted: NDArray[np.bool_]) -> Matches:
        """Looks the `wanted` packets up, and counts each in its entry of the highest priority."""
        best, places = np.zeros((2, len(keys)), np.int64)
        exact = np.zeros(len(keys), np.bool_)
        for way in np.flatnonzero(self.priorities.any(axis=1)).tolist():
            mask, (_, slots) = self.masks[way], self._locate(way, keys)
            same = ~((keys ^ self.keys[way, slots]) & mask).any(axis=1)
            better = wanted & same & (self.priorities[way, slots] > best)
            best[better] = self.priorities[way, slots[better]]
            places[better] = way * self._params.slots + slots[better]
            exact[better] = (mask == self._whole).all()
        if best.any():
            self.counts += np.bincount(places[best > 0], minlength=len(self.counts))
            self.counts.clip(max=2**self._params.entry_bits - 1, out=self.counts)
        return Matches(best > 0, places, exact)

    def contents(self) -> dict[str, list[int]]:
        tables, bits = {"counts": self.counts.tolist()}, self._params.key_layout.size
        for way in range(self._params.ways):
            entries = zip(to_ints(self.keys[way]), self.priorities[way].tolist(), strict=True)
            tables[f"entries{way}"] = [key | priority << bits for key, priority in entries]
            tables[f"shifts{way}"] = self.shifts[way].tolist()
        return tables

    def _locate(self, way: int, keys: Words) -> tuple[Indices, Indices]:
        """A shift's top bit picks one of a key's two slots, and the rest is XORed with it."""
        groups, first, second = self._hasher(keys & self.masks[way]).T
        picks, offsets = np.divmod(self.shifts[way, groups], self._params.slots)
        return groups, np.where(picks, second, first) ^ offsets
