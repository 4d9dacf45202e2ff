"""The SF-Detector algorithm behind the core's commands and results."""

import numpy as np

from flowsketch.reference.hashing import Indices
from flowsketch.reference.sf import algorithm, published, two_estimates
from flowsketch.reference.windows import NOWHERE, Reports, WindowedModel
from flowsketch.spec.sf import SfParams
from flowsketch.spec.windows import ROWS

_STEPS = {"two-estimates": two_estimates, "own-counts": algorithm, "published": published}


class SfModel(WindowedModel[SfParams]):
    def __init__(self, params: SfParams) -> None:
        super().__init__(params)
        self._steps = _STEPS[params.rule]

    def contents(self) -> dict[str, list[int]]:
        d = self.detector
        names = ("filters", "owners", "packets", "runs", "lows", "highs", "victims")
        tables = {name: getattr(d, name).ravel().tolist() for name in names}
        return tables | dict(zip(self.params.recent, d.recent.tolist(), strict=True))

    def _clear(self) -> None:
        params = self.params
        packets, runs, lows, highs = np.zeros((4, params.places), np.int64)
        cases = algorithm.MORE_CASES if params.recent else algorithm.CASES
        self.detector = algorithm.Detector(
            filters=np.zeros((1 + params.history, ROWS, params.counter_fold.size), np.int64),
            owners=np.full(params.places, NOWHERE),
            packets=packets,
            runs=runs,
            lows=lows,
            highs=highs,
            victims=np.zeros((2, params.row_fold.size), np.int64),
            tally=np.zeros(cases.stop, np.int64),
            cells=params.cells,
            counter_max=2**params.counter_bits - 1,
            packets_max=2**params.packets_bits - 1,
            run_max=2**params.window_bits - 1,
            recent=np.zeros((len(params.recent), params.places), np.int64),
            load=self.load,
        )

    @property
    def _rule(self) -> algorithm.Rule:
        return algorithm.Rule(self.params.register_values["tolerance"], self.params.min_packets)

    def _insert(self, counters: Indices, homes: Indices, owners: Indices, places: Indices) -> None:
        self._steps.run(self.detector, counters, homes, owners, self._rule, places)

    def _close(self) -> Reports:
        d = self.detector
        self._steps.judge(d, self._rule)
        algorithm.start_window(d)
        places = np.flatnonzero(d.runs >= self.params.gamma)
        return Reports(places, d.runs[places], (d.lows[places], d.highs[places]))
