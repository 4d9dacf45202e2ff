"""Packets to commands, results to findings, and the `CoreKind` that pyproject.toml registers."""

from collections import Counter
from collections.abc import Mapping

import numpy as np

from count_min.model import CountMinModel
from count_min.params import CountMinParams
from count_min.rtl import CountMin
from flowsketch.host.measure.hitters import hitter_rows, listing_of_hitters
from flowsketch.host.measure.kind import CoreKind, Findings, Measurement, StartEngine
from flowsketch.host.measure.plots import Moment
from flowsketch.reference.exact import flow_sizes
from flowsketch.spec.flow import Packets, keys_of
from flowsketch.spec.words import Words, pack, to_ints, unpack


def _findings(params: CountMinParams, sizes: Mapping[int, int]) -> Findings:
    rows = hitter_rows(params.key_layout, sizes, params.threshold)
    return Findings([listing_of_hitters(rows, params.threshold)])


class Sketched(Measurement):
    def __init__(self, params: CountMinParams, start: StartEngine) -> None:
        self._params, self._engine = params, start(params)
        self._sizes: dict[int, int] = {}
        self._packets = 0

    def feed(self, packets: Packets) -> None:
        keys = keys_of(packets, self._params.key_layout)
        commands = pack(self._params.command_layout, len(keys), {"key": keys})
        self._packets += len(packets)
        self._read(self._engine.send(commands, packets["frame"].astype(np.int64)).words)

    def report(self, now: Moment) -> Findings:
        self._read(self._engine.flush().words)
        params = self._params
        findings = _findings(params, self._sizes)
        if 2 * self._packets > params.threshold * params.fold.size:
            findings.warnings.append(
                "the average counter is over half of count_min.threshold, so small flows may be "
                "listed: raise count_min.memory_kb"
            )
        if max([params.threshold, *self._sizes.values()]) >= params.counter_max:
            findings.warnings.append(
                f"counters stop at {params.counter_max:,}: raise count_min.counter_bits"
            )
        return findings

    def _read(self, results: Words) -> None:
        layout = self._params.result_layout
        keys, sizes = (unpack(layout, results, name) for name in ("key", "size"))
        self._sizes.update(zip(to_ints(keys), sizes.tolist(), strict=True))


class Exact(Measurement):
    def __init__(self, params: CountMinParams) -> None:
        self._params = params
        self._sizes: Counter[int] = Counter()

    def feed(self, packets: Packets) -> None:
        self._sizes.update(flow_sizes(keys_of(packets, self._params.key_layout)))

    def report(self, now: Moment) -> Findings:
        return _findings(self._params, self._sizes)


COUNT_MIN = CoreKind(
    question="which flows are the largest, by two rows of counters?",
    params=CountMinParams,
    rtl=CountMin,
    model=CountMinModel,
    measure=Sketched,
    measure_exactly=Exact,
)
