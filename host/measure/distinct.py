"""Roughly how many different keys there have been, in constant memory."""

import numpy as np

from flowsketch.spec.words import Words

# The estimate is then within a tenth, but for one time in a thousand.
_KEPT = 1024
_ODD = np.uint64(0x9E37_79B9_7F4A_7C15)


class DistinctKeys:
    """Keeps the least hashes: the more keys there are, the smaller those get."""

    def __init__(self) -> None:
        self._least = np.empty(0, np.uint64)

    def add(self, keys: Words) -> None:
        hashed = np.zeros(len(keys), np.uint64)
        for limb in (*keys.T, 0, 0):
            hashed = (hashed ^ hashed >> np.uint64(32) ^ limb) * _ODD
        if len(self._least) == _KEPT:
            hashed = hashed[hashed < self._least[-1]]
        self._least = np.union1d(self._least, hashed)[:_KEPT]

    def __len__(self) -> int:
        kept = len(self._least)
        return kept if kept < _KEPT else round((kept - 1) * 2**64 / int(self._least[-1]))
