"""The golden model: the algorithm, one packet at a time."""

import numpy as np

from count_min.params import ROWS, CountMinParams, Op
from flowsketch.reference.hashing import Hasher, fold
from flowsketch.reference.model import Answers
from flowsketch.spec.words import Words, pack, unpack


class CountMinModel:
    def __init__(self, params: CountMinParams) -> None:
        self.params = params
        self._hasher = Hasher(params.matrices, params.key_layout.size, params.mixer)
        self._clear()

    def process(self, commands: Words) -> Answers:
        params = self.params
        keys, ops = (unpack(params.command_layout, commands, name) for name in ("key", "op"))
        places = fold(self._hasher(keys), params.fold).tolist()
        sizes = np.zeros(len(commands), np.int64)
        for position, op in enumerate(ops.tolist()):
            if op == Op.CLEAR:
                self._clear()
            else:
                sizes[position] = self._count(places[position])
        causes = np.flatnonzero(sizes >= params.threshold)
        columns = {"key": keys[causes], "size": sizes[causes]}
        return Answers(pack(params.result_layout, len(causes), columns), causes)

    def contents(self) -> dict[str, list[int]]:
        return {f"row{number}": row for number, row in enumerate(self._rows)}

    def _count(self, places: list[int]) -> int:
        size = most = self.params.counter_max
        for row, place in zip(self._rows, places, strict=True):
            row[place] = min(row[place] + 1, most)
            size = min(size, row[place])
        return size

    def _clear(self) -> None:
        self._rows = [[0] * self.params.fold.size for _ in range(ROWS)]
