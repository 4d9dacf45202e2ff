"""Findings of the cores that report flows for keeping something up, window after window."""

from collections import Counter, deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, Generic, Protocol

import numpy as np

from flowsketch.host.measure.epochs import Epoch, Epochs
from flowsketch.host.measure.kind import (
    Findings,
    Follower,
    Listener,
    Listing,
    Measurement,
    StartEngine,
)
from flowsketch.host.measure.listened import Listened
from flowsketch.host.measure.load import Load, since
from flowsketch.host.measure.plots import MOST_LANES, Lane, Lanes, Moment
from flowsketch.host.measure.windows import (
    CoreCounter,
    ExactCounter,
    Joiner,
    Report,
    WindowCounter,
    Windows,
    commands_for,
    rows_of,
)
from flowsketch.reference.windows import Params
from flowsketch.sim.engine import ModelEngine
from flowsketch.spec.flow import Packets
from flowsketch.spec.windows import Op, WindowedParams
from flowsketch.spec.words import Words, fill

Rows = list[dict[str, Any]]


class Exact(Protocol):
    def end_window(self, sizes: Mapping[int, int]) -> Mapping[int, tuple[int, ...]]:
        """For each flow to report: the length of its run, and then the core's figures."""


@dataclass(frozen=True)
class Runs(Generic[Params]):
    """What tells one such core from another."""

    adjective: str  # for a reported flow, and the listing's name in JSON
    title: Callable[[Params], str]
    # Given the whole windows and the packets that there were.
    why_none: Callable[[Params, int, int], str]
    exact: Callable[[Params], Exact]
    notes: Callable[[Params], list[str]] = lambda params: []  # on the sketch's results
    # Given the load counters of some whole windows, their number, and their reports.
    gauge: Callable[[Params, Mapping[str, int], int, Rows], Load] | None = None

    def listing(self, params: Params, rows: Rows) -> Listing:
        return Listing(self.adjective, self.title(params), rows)

    def measure(self, params: Params, start: StartEngine) -> Measurement:
        return _Measurement(self, params, CoreCounter(params, start(params)))

    def measure_exactly(self, params: Params) -> Measurement:
        exact = self.exact(params)

        def end_window(sizes: Counter[int]) -> list[Report]:
            return [
                Report(key, run, dict(zip(params.figures, figures, strict=True)))
                for key, (run, *figures) in exact.end_window(sizes).items()
            ]

        return _Measurement(self, params, ExactCounter(params, end_window))

    def listen(self, params: Params) -> Listener:
        return _Live(self, params)

    def follow(self, params: Params, start: StartEngine) -> Follower:
        engine, listener = start(params), _Live(self, params)
        if params.window_ns:
            return _Ticked(params, engine, listener)
        return Listened(engine, listener, partial(commands_for, params))


def starts_of_runs(params: WindowedParams, rows: Rows) -> dict[tuple[int, int], int]:
    """The `since` of each key and window."""
    keys = {flow: flow.key(params.key_layout) for flow in {row["flow"] for row in rows}}
    return {(keys[row["flow"]], row["window"]): row["since"] for row in rows}


def shorter_window(packets: int, windows: int) -> int:
    """A round length that gives so many windows or more, or 0 if that would be under 10."""
    window = packets // windows
    return window - window % 10 ** (len(str(window)) - 1) if window >= 10 else 0


def _warnings(params: WindowedParams, rows: Rows, joiner: Joiner) -> list[str]:
    warnings, name = [], params.name
    if stopped := sum(row[params.figures[-1]] == 2**params.packets_bits - 1 for row in rows):
        warnings.append(f"{stopped:,} packet counts are at their limit: raise {name}.packets_bits")
    if joiner.unnamed:
        warnings.append(
            f"{joiner.unnamed:,} reports are left out, as their flows' names never came"
        )
    return warnings


def _unmeasured_load(params: WindowedParams, joiner: Joiner) -> list[str]:
    """All that the events alone can tell."""
    if 2 * joiner.most_named <= params.places:
        return []
    return [
        f"{joiner.most_named:,} flows were followed in one window and the core has "
        f"{params.places:,} cells, so some may be missing: raise {params.name}.memory_kb"
    ]


class _Measurement(Measurement, Generic[Params]):
    def __init__(self, kind: Runs[Params], params: Params, counter: WindowCounter) -> None:
        self._kind, self._params, self._counter = kind, params, counter
        self._windows = Windows(params, counter)

    def feed(self, packets: Packets) -> None:
        self._windows.feed(packets)

    def report(self, now: Moment) -> Findings:
        kind, params = self._kind, self._params
        rows, whole = self._windows.report()
        listing, runs = kind.listing(params, rows), _runs(rows, params.figures)
        length = params.window if params.window_ns else f"{params.window:,} packets"
        note = f"Whole windows of {length}: {whole:,}. A partial one is not reported."
        findings = Findings([listing], {"windows": whole}, [note])
        findings.digests = [Listing("runs", listing.title, runs)]
        if isinstance(self._counter, CoreCounter):
            findings.warnings = _warnings(params, rows, self._counter.joiner)
            findings.notes += kind.notes(params)
            if kind.gauge:
                load = self._counter.engine.load | {"packets": self._windows.packets}
                findings.add_load(kind.gauge(params, load, len(self._counter.closed), rows))
            else:
                findings.warnings += _unmeasured_load(params, self._counter.joiner)
        if rows:
            findings.plots.append(_timeline(kind.adjective, runs, whole))
        else:
            findings.notes.append(kind.why_none(params, whole, self._windows.packets))
        return findings


def _runs(rows: Rows, figures: tuple[str, ...]) -> Rows:
    """A row for each unbroken run, as of its last report. The longest come first."""
    last = {(row["flow"], row["since"]): row for row in rows}.values()
    return [
        {
            "flow": row["flow"],
            "since": row["since"],
            "last_window": row["window"],
            **{"packets_in_it" if name == "packets" else name: row[name] for name in figures},
            "until_frame": row["frame"],
            "until_time": row["time"],
        }
        for row in sorted(last, key=lambda r: (r["since"] - r["window"], -r[figures[0]]))
    ]


def _timeline(adjective: str, runs: Rows, windows: int) -> Lanes:
    spans: dict[str, list[tuple[float, float]]] = {}
    for run in runs:
        spans.setdefault(str(run["flow"]), []).append((run["since"], run["last_window"] + 1))
    lanes = [
        Lane(flow, own, f"{len({n for a, b in own for n in range(int(a), int(b))}):,} windows")
        for flow, own in list(spans.items())[:MOST_LANES]
    ]
    return Lanes(f"When the longest runs were {adjective}", lanes, windows, f"window {windows:,}")


class _Live(Listener, Generic[Params]):
    def __init__(self, kind: Runs[Params], params: Params) -> None:
        self._kind, self._params, self._joiner = kind, params, Joiner(params)
        self._rows: Rows = []
        self._windows = 0  # that have ended since the last `take`
        self._judged: Mapping[str, int] | None = None
        self._verdict: Load | None = None
        # Of the next windows to end, where the core was spared the ticks of a long silence.
        self.numbers: deque[int] = deque()

    @property
    def waiting(self) -> int:
        return len(self._rows)

    def read(self, words: Words) -> None:
        for window, reports in self._joiner.read(words):
            number = self.numbers.popleft() if self.numbers else window
            self._rows += rows_of(self._params, number, reports)
            self._windows += 1

    def take(self) -> Findings:
        params, rows, self._rows = self._params, self._rows, []
        findings = Findings([self._kind.listing(params, rows)])
        findings.warnings = _warnings(params, rows, self._joiner)
        if load := self._judge(rows):
            findings.add_load(load)
        else:
            findings.warnings += _unmeasured_load(params, self._joiner)
        self._joiner.unnamed = self._joiner.most_named = self._windows = 0
        return findings

    def _judge(self, rows: Rows) -> Load | None:
        """A verdict stands until another window ends."""
        if not (self.load and self._kind.gauge):
            return None
        if self._judged is None or self._windows:
            recent, self._judged = since(self._judged or self.load, self.load), self.load
            self._verdict = self._kind.gauge(self._params, recent, self._windows, rows)
        return self._verdict


class _Ticked(Listened):
    """Ends windows by the capture's clock, as a board's timer would."""

    def __init__(self, params: WindowedParams, engine: ModelEngine, listener: _Live[Any]) -> None:
        super().__init__(engine, listener, partial(commands_for, params))
        self._name, self._numbers = params.name, listener.numbers
        self._windows = Epochs(0, params.window_ns)
        self._tick = fill(params.command_layout, [{"op": Op.TICK}])

    def feed(self, packets: Packets) -> None:
        for part in self._windows.cut(packets):
            if isinstance(part, Epoch):
                self._end(part)
            else:
                super().feed(part)

    def pass_time(self, now_ns: int) -> None:
        for window in self._windows.until(now_ns):
            self._end(window)

    def report(self, now: Moment) -> Findings:
        findings = super().report(now)
        findings.warnings += self._windows.take_warnings(f"a window of {self._name}")
        return findings

    def _end(self, window: Epoch) -> None:
        self._numbers.append(window.number)
        self._send(self._tick, np.zeros(1, np.int64))
