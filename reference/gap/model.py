"""The GapFilter algorithm behind the core's commands and results."""

import numpy as np

from flowsketch.reference.gap import algorithm
from flowsketch.reference.gap.interface import GapInterface
from flowsketch.reference.hashing import Hasher, Indices, fold
from flowsketch.spec.gap import SEQUENCE_BITS, GapParams
from flowsketch.spec.words import Words


class GapModel(GapInterface):
    def __init__(self, params: GapParams) -> None:
        self.load = np.zeros(len(params.load_counters), np.int64)
        super().__init__(params)
        self._hasher = Hasher(params.hashes, params.stream_layout.size, params.mixer)

    def locate(self, streams: Words) -> tuple[Indices, Indices, Indices]:
        """Each stream's bucket, bias and fingerprint."""
        hashed, biases, fingerprints = np.ascontiguousarray(self._hasher(streams).T)
        return fold(hashed, self.params.fold), biases, fingerprints

    def contents(self) -> dict[str, list[int]]:
        f, cell_bits = self.filter, self.params.cell_layout.size
        cells = f.numbers | f.fingerprints.astype(np.int64) << SEQUENCE_BITS
        full = f.filled == self.params.cells
        cells[~full, -1] = f.filled[~full]
        buckets = np.column_stack([cells, full]).tolist()
        return {"buckets": [sum(v << n * cell_bits for n, v in enumerate(b)) for b in buckets]}

    def _clear(self) -> None:
        buckets, cells = self.params.fold.size, self.params.cells
        self.filter = algorithm.Filter(
            numbers=np.zeros((buckets, cells), np.int32),
            fingerprints=np.zeros((buckets, cells), np.int32),
            filled=np.zeros(buckets, np.int32),
            tally=np.zeros(len(algorithm.CASES), np.int64),
            suspects=self.params.suspect_cells,
            load=self.load,
        )

    def _follow(self, streams: Words, sequences: Indices, answers: Indices) -> None:
        buckets, biases, fingerprints = self.locate(streams)
        numbers = (sequences + biases) % algorithm.NUMBERS
        t1, t2 = self.params.t1, self.params.t2
        algorithm.run(self.filter, buckets, numbers, fingerprints, t1, t2, answers)
