"""The AF-Detector algorithm behind the core's commands and results."""

import numpy as np

from flowsketch.reference.af import algorithm
from flowsketch.reference.hashing import Indices
from flowsketch.reference.windows import NOWHERE, Reports, WindowedModel
from flowsketch.spec.af import AfParams
from flowsketch.spec.draws import first_state
from flowsketch.spec.windows import ROWS


class AfModel(WindowedModel[AfParams]):
    def contents(self) -> dict[str, list[int]]:
        names = ("counters", "owners", "packets", "runs")
        return {name: getattr(self.detector, name).ravel().tolist() for name in names}

    def _clear(self) -> None:
        params = self.params
        self.detector = algorithm.Detector(
            counters=np.zeros((ROWS, params.counter_fold.size), np.int64),
            owners=np.full(params.places, NOWHERE),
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
            load=self.load,
        )

    def _insert(self, counters: Indices, homes: Indices, owners: Indices, places: Indices) -> None:
        algorithm.run(self.detector, counters, homes, owners, self.params.alpha, places)

    def _close(self) -> Reports:
        params = self.params
        places, runs, packets = algorithm.end_window(self.detector, params.alpha, params.beta)
        return Reports(places, runs, (packets,))
