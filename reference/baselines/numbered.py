"""Traffic with its flows numbered, which is all that a baseline needs."""

from typing import NamedTuple

import numpy as np

from flowsketch.reference.hashing import Indices
from flowsketch.spec.flow import Packets


class Numbered(NamedTuple):
    packets: Packets
    keys: list[int]  # by number
    flows: Indices  # each packet's number

    def hashes(self, seed: int, count: int, size: int) -> Indices:
        """[flow, hash], each below `size`."""
        return np.random.default_rng(seed).integers(max(1, size), size=(len(self.keys), count))
