"""Flows that stay busy, window after window."""

from collections import Counter
from typing import Any

from flowsketch.hdl.af import AfDetector
from flowsketch.host.cores.kind import CoreKind, Findings, Listener, Listing, StartEngine
from flowsketch.host.cores.windows import (
    CoreCounter,
    ExactCounter,
    Joiner,
    Report,
    WindowCounter,
    Windows,
    rows_of,
)
from flowsketch.reference.af.exact import ExactActivity
from flowsketch.reference.af.model import AfModel
from flowsketch.reference.af.stress import worst_cases
from flowsketch.spec.af import AfParams
from flowsketch.spec.flow import Packets
from flowsketch.spec.words import Words

FIGURES = ["packets"]


def _listing(params: AfParams, rows: list[dict[str, Any]]) -> Listing:
    title = (
        f"reports of active flows: {params.alpha:,} packets or more in each of "
        f"{params.beta:,} windows in a row"
    )
    return Listing("active", title, rows)


def _warnings(params: AfParams, rows: list[dict[str, Any]], joiner: Joiner) -> list[str]:
    warnings = []
    if stopped := sum(row["packets"] == 2**params.packets_bits - 1 for row in rows):
        warnings.append(f"{stopped:,} packet counts are at their limit: raise af.packets_bits")
    if 2 * joiner.most_named > params.places:
        warnings.append(
            f"{joiner.most_named:,} flows were busy in one window and the core has "
            f"{params.places:,} cells, so some may be missing: raise af.memory_kb"
        )
    if joiner.unnamed:
        warnings.append(
            f"{joiner.unnamed:,} reports are left out, as their flows' names never came"
        )
    return warnings


class _Activity:
    def __init__(self, params: AfParams, counter: WindowCounter) -> None:
        self._params, self._counter = params, counter
        self._windows = Windows(params, counter)

    def feed(self, packets: Packets) -> None:
        self._windows.feed(packets)

    def finish(self) -> Findings:
        params = self._params
        rows, whole = self._windows.finish()
        length = params.window if params.window_ns else f"{params.window:,} packets"
        note = (
            f"The capture has {whole:,} whole windows of {length}; a partial one is not reported."
        )
        if whole < params.beta:
            note += f" That is fewer than af.beta={params.beta}: set a shorter af.window."
        counter = self._counter
        warnings = (
            _warnings(params, rows, counter.joiner) if isinstance(counter, CoreCounter) else []
        )
        return Findings([_listing(params, rows)], {"windows": whole}, [note], warnings)


class _Live(Listener):
    def __init__(self, params: AfParams) -> None:
        self._params, self._joiner = params, Joiner(params, FIGURES)
        self._rows: list[dict[str, Any]] = []

    def read(self, words: Words) -> None:
        for window, reports in self._joiner.read(words):
            self._rows += rows_of(self._params, window, reports)

    def take(self) -> Findings:
        rows, self._rows = self._rows, []
        warnings = _warnings(self._params, rows, self._joiner)
        self._joiner.unnamed = self._joiner.most_named = 0
        return Findings([_listing(self._params, rows)], warnings=warnings)


def _measure(params: AfParams, start: StartEngine) -> _Activity:
    return _Activity(params, CoreCounter(params, start(params), FIGURES))


def _measure_exactly(params: AfParams) -> _Activity:
    exact = ExactActivity(params.alpha, params.beta)

    def end_window(sizes: Counter[int]) -> list[Report]:
        active = exact.end_window(sizes).items()
        return [Report(key, run, {"packets": packets}) for key, (run, packets) in active]

    return _Activity(params, ExactCounter(params, end_window))


AF = CoreKind(AfParams, AfDetector, AfModel, _measure, _measure_exactly, _Live, worst_cases)
