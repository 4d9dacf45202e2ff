"""Flows that stay busy, window after window."""

from collections import Counter
from typing import Any

from flowsketch.hdl.af import AfDetector
from flowsketch.host.cores.kind import CoreKind, Findings, Listener, Listing, StartEngine
from flowsketch.host.cores.plots import MOST_LANES, Lane, Lanes, Moment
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
        f"Active flows, of {params.alpha:,} packets or more in each of "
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

    def finish(self, end: Moment) -> Findings:
        params = self._params
        rows, whole = self._windows.finish()
        listing, runs = _listing(params, rows), _runs(rows)
        length = params.window if params.window_ns else f"{params.window:,} packets"
        note = f"Whole windows of {length}: {whole:,}. A partial one is not reported."
        findings = Findings([listing], {"windows": whole}, [note])
        findings.digests = [Listing("runs", listing.title, runs)]
        if isinstance(self._counter, CoreCounter):
            findings.warnings = _warnings(params, rows, self._counter.joiner)
        if rows:
            findings.plots.append(_timeline(runs, whole))
        else:
            findings.notes.append(self._why_none(whole))
        return findings

    def _why_none(self, whole: int) -> str:
        params, packets = self._params, self._windows.packets
        if whole >= params.beta:
            return (
                f"No flow kept up af.alpha={params.alpha} packets for af.beta={params.beta} "
                "windows: lower either, or set a longer af.window."
            )
        text = f"That is fewer than af.beta={params.beta}, so no flow can be reported"
        if (window := packets // (4 * params.beta)) < 10:
            return f"{text}, and the capture is too short to cut up."
        window -= window % 10 ** (len(str(window)) - 1)
        alpha = min(params.alpha, max(5, window // 200))
        return f"{text}. For a shorter window, try --set af.window={window} --set af.alpha={alpha}"


def _runs(rows: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """A row for each unbroken run, as of its last report. The longest come first."""
    last = {(row["flow"], row["since"]): row for row in rows}
    return [
        {
            "flow": row["flow"],
            "since": row["since"],
            "last_window": row["window"],
            "packets_in_it": row["packets"],
            "until_frame": row["frame"],
            "until_time": row["time"],
        }
        for row in sorted(last.values(), key=lambda r: (r["since"] - r["window"], -r["packets"]))
    ]


def _timeline(runs: list[dict[str, Any]], windows: int) -> Lanes:
    spans: dict[str, list[tuple[float, float]]] = {}
    for run in runs:
        spans.setdefault(str(run["flow"]), []).append((run["since"], run["last_window"] + 1))
    lanes = [
        Lane(flow, own, f"{sum(end - start for start, end in own):,} windows")
        for flow, own in list(spans.items())[:MOST_LANES]
    ]
    return Lanes("When the longest runs were active", lanes, windows, f"window {windows:,}")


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


AF = CoreKind(
    "which flows stay busy, window after window?",
    AfParams,
    AfDetector,
    AfModel,
    _measure,
    _measure_exactly,
    _Live,
    worst_cases,
)
