"""The AF-Detector algorithm behind the core's commands and results."""

import numpy as np

from flowsketch.reference.af import algorithm
from flowsketch.reference.hashing import Hasher, Indices, fold
from flowsketch.reference.model import Answers
from flowsketch.reference.windows import WindowedModel
from flowsketch.spec.af import ROWS, AfParams
from flowsketch.spec.draws import first_state
from flowsketch.spec.hashing import Fold
from flowsketch.spec.windows import Kind
from flowsketch.spec.words import Words, pack


class AfModel(WindowedModel[AfParams]):
    def __init__(self, params: AfParams) -> None:
        super().__init__(params)
        rows, *others = params.hashes
        self._hasher = Hasher((*rows, *others), params.key_layout.size)

    def locate(self, keys: Words) -> tuple[Indices, Indices, Indices]:
        """Each key's counters, its home bucket, and what its cell would hold."""
        params, hashed = self.params, self._hasher(keys)
        row, bank, fingerprint = hashed[:, ROWS:].T
        bank = fold(bank, Fold(params.banks))
        homes = fold(row, params.row_fold) * params.banks + bank
        owners = fingerprint | bank << params.fingerprint_bits
        return fold(hashed[:, :ROWS], params.counter_fold), homes, owners

    def contents(self) -> dict[str, list[int]]:
        """The hardware stores these in another form, which its bench reads back into this one."""
        d = self.detector
        tables = {"counters": d.counters, "owners": d.owners, "packets": d.packets, "runs": d.runs}
        return {name: table.ravel().tolist() for name, table in tables.items()}

    def _clear(self) -> None:
        params = self.params
        self.detector = algorithm.Detector(
            counters=np.zeros((ROWS, params.counter_fold.size), np.int64),
            owners=np.full(params.places, algorithm.NOWHERE),
            packets=np.zeros(params.places, np.int64),
            runs=np.zeros(params.places, np.int64),
            generator=np.array([first_state(params.name, params.seed)]),
            tally=np.zeros(len(algorithm.CASES), np.int64),
            odds=np.array(params.odds),
            cells=params.cells,
            buckets_tried=params.banks,
            counter_max=2**params.counter_bits - 1,
            packets_max=2**params.packets_bits - 1,
            run_max=2**params.window_bits - 1,
        )

    def _count(self, keys: Words) -> Answers:
        places = np.empty(len(keys), np.int64)
        algorithm.run(self.detector, *self.locate(keys), self.params.alpha, places)
        causes = np.flatnonzero(places != algorithm.NOWHERE)
        names = pack(
            self.params.result_layout,
            len(causes),
            {"key": keys[causes], "place": places[causes], "window": self.window_number},
        )
        return Answers(names, causes)

    def _close(self) -> Words:
        params = self.params
        places, runs, packets = algorithm.end_window(self.detector, params.alpha, params.beta)
        columns = {
            "kind": Kind.REPORT,
            "window": self.window_number,
            "since": (self.window + 1 - runs) % 2**params.window_bits,
            "packets": packets,
            "place": places,
        }
        return pack(params.result_layout, len(places), columns)
