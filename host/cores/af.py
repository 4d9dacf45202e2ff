"""Flows that stay busy, window after window."""

from collections import Counter
from typing import Any

from flowsketch.hdl.af import AfDetector
from flowsketch.host.cores.kind import CoreKind, Findings, Listing, StartEngine
from flowsketch.host.cores.windows import CoreCounter, ExactCounter, Report, WindowCounter, Windows
from flowsketch.reference.af.exact import ExactActivity
from flowsketch.reference.af.model import AfModel
from flowsketch.reference.af.stress import worst_cases
from flowsketch.spec.af import AfParams
from flowsketch.spec.flow import Packets

FIGURES = ["packets"]


class _Activity:
    def __init__(self, params: AfParams, counter: WindowCounter) -> None:
        self._params, self._counter = params, counter
        self._windows = Windows(params, counter)

    def feed(self, packets: Packets) -> None:
        self._windows.feed(packets)

    def finish(self) -> Findings:
        params = self._params
        rows, whole = self._windows.finish()
        title = (
            f"reports of active flows: {params.alpha:,} packets or more in each of "
            f"{params.beta:,} windows in a row"
        )
        length = params.window if params.window_ns else f"{params.window:,} packets"
        note = (
            f"The capture has {whole:,} whole windows of {length}; a partial one is not reported."
        )
        if whole < params.beta:
            note += f" That is fewer than af.beta={params.beta}: set a shorter af.window."
        warnings = self._warnings(rows)
        return Findings([Listing("active", title, rows)], {"windows": whole}, [note], warnings)

    def _warnings(self, rows: list[dict[str, Any]]) -> list[str]:
        if not isinstance(self._counter, CoreCounter):
            return []
        params, warnings = self._params, []
        if stopped := sum(row["packets"] == 2**params.packets_bits - 1 for row in rows):
            warnings.append(f"{stopped:,} packet counts are at their limit: raise af.packets_bits")
        if 2 * (most := self._counter.joiner.most_named) > params.places:
            warnings.append(
                f"{most:,} flows were busy in one window and the core has {params.places:,} cells, "
                "so some may be missing: raise af.memory_kb"
            )
        return warnings


def _measure(params: AfParams, start: StartEngine) -> _Activity:
    return _Activity(params, CoreCounter(params, start(params), FIGURES))


def _measure_exactly(params: AfParams) -> _Activity:
    exact = ExactActivity(params.alpha, params.beta)

    def end_window(sizes: Counter[int]) -> list[Report]:
        active = exact.end_window(sizes).items()
        return [Report(key, run, {"packets": packets}) for key, (run, packets) in active]

    return _Activity(params, ExactCounter(params, end_window))


AF = CoreKind(AfParams, AfDetector, AfModel, _measure, _measure_exactly, worst_cases)
