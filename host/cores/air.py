"""Heavy hitters and heavy changers, epoch by epoch."""

from abc import abstractmethod
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from functools import partial

import numpy as np

from flowsketch.hdl.air import AirSketch
from flowsketch.host.gauges.air import gauge
from flowsketch.host.measure.hitters import (
    Rows,
    hitter_rows,
    hitter_study,
    largest_flows,
    listing_of_hitters,
)
from flowsketch.host.measure.kind import (
    CoreKind,
    Findings,
    Listener,
    Listing,
    Measurement,
    StartEngine,
)
from flowsketch.host.measure.load import Load, since
from flowsketch.host.measure.plots import Moment
from flowsketch.reference.air.exact import heavy_changers
from flowsketch.reference.air.model import AirModel
from flowsketch.reference.air.stress import worst_cases
from flowsketch.reference.baselines.hitters import count_min, elastic
from flowsketch.reference.exact import flow_sizes
from flowsketch.sim.engine import ModelEngine
from flowsketch.spec.air import AirParams, Kind, Op
from flowsketch.spec.flow import Flow, Packets, keys_of
from flowsketch.spec.words import Words, fields_of, fill, pack, to_ints, unpack
from flowsketch.support.errors import InputError

Sizes = dict[int, int]


def _limits(params: AirParams, least: int, clipped: int) -> list[str]:
    """Warnings for a list of the flows of `least` packets or more."""
    warnings = []
    if least < params.floor:
        name = "threshold" if least == params.threshold else "change"
        bits = (least + 1).bit_length() - 1
        warnings.append(
            f"air.{name}={least} is below {params.floor}, the smallest flow whose key "
            "the core keeps, so smaller flows are not listed"
            + (f": set air.small_bits={bits} to list them" if bits >= 2 else "")
        )
    if clipped:
        warnings.append(
            f"L2 is full or its counters have stopped, so the sizes of {clipped:,} "
            "flows are too low: raise air.l2_buckets or air.l2_bits"
        )
    return warnings


class _Epochs(Measurement):
    def __init__(self, params: AirParams) -> None:
        self._params = params
        self._epoch = 0
        self._counted = self._packets = self._largest = 0
        self._hitters: Rows = []
        self._changers: Rows = []
        self._worst: Load | None = None  # of the epochs that have ended

    @abstractmethod
    def _count(self, packets: Packets) -> None: ...

    @abstractmethod
    def _sizes(self) -> tuple[Sizes, Sizes, Sizes]:
        """The flows listed in this epoch; then the last and present sizes of possible changers."""

    @abstractmethod
    def _start_epoch(self, listed: Sizes) -> None:
        """`listed` is of the epoch that ends."""

    def _warnings(self) -> list[str]:
        return []

    def _load(self, hitters: Rows) -> Load | None:
        """Of the open epoch, or of an earlier one that was worse."""
        return None

    def feed(self, packets: Packets) -> None:
        length = self._params.epoch
        self._packets += len(packets)
        while len(packets):
            if length and self._counted == length:
                self._end_epoch()
            part = packets[: length - self._counted] if length else packets
            self._count(part)
            self._counted += len(part)
            packets = packets[len(part) :]

    def report(self, now: Moment) -> Findings:
        params, notes = self._params, []
        whole = self._counted == params.epoch
        if params.epoch and not whole:
            notes.append(
                f"Epoch {self._epoch} has only {self._counted:,} of {params.epoch:,} packets, "
                "so it is not searched for changers."
            )
        _, hitters, changers = self._open_epoch(whole)
        load = self._load(hitters)
        hitters, changers = self._hitters + hitters, self._changers + changers
        listings = [listing_of_hitters(hitters, params.threshold)]
        if params.epoch:
            title = f"Heavy changers, which moved by {params.least_change:,} packets or more"
            listings.append(Listing("heavy_changers", title, changers))
        findings = Findings(listings, {"epochs": self._epoch + 1}, notes, self._warnings())
        if load:
            findings.add_load(load)
        if hitters:
            findings.plots.append(largest_flows(hitters))
            share = sum(row["packets"] for row in hitters) / self._packets
            notes.append(f"The heavy hitters sent {min(share, 1):.0%} of the packets.")
        elif self._packets:
            notes.append(self._why_none())
        return findings

    def _why_none(self) -> str:
        text = f"The largest flow has about {self._largest:,} packets"
        if self._largest < 3:
            return f"{text}, and the core lists none under 3."
        threshold = max(3, min(self._largest, self._params.threshold) // 2)
        text += f": try --set air.threshold={threshold}"
        if threshold < self._params.floor:
            text += f" --set air.small_bits={(threshold + 1).bit_length() - 1}"
        return text

    def _open_epoch(self, whole: bool) -> tuple[Sizes, Rows, Rows]:
        """The flows that it lists, its heavy hitters and its heavy changers."""
        params, changers = self._params, []
        listed, before, after = self._sizes()
        epoch = {"epoch": self._epoch} if params.epoch else {}
        hitters = [epoch | row for row in hitter_rows(params.key_layout, listed, params.threshold)]
        if self._epoch and whole:
            moved = heavy_changers(before, after, params.least_change)
            for key in sorted(moved, key=lambda k: (-abs(moved[k].after - moved[k].before), k)):
                changers.append({**epoch, "flow": self._flow(key), **moved[key]._asdict()})
        return listed, hitters, changers

    def _end_epoch(self) -> None:
        listed, hitters, changers = self._open_epoch(whole=True)
        self._worst = self._load(hitters)
        self._hitters += hitters
        self._changers += changers
        self._start_epoch(listed)
        self._epoch, self._counted = self._epoch + 1, 0

    def _flow(self, key: int) -> Flow:
        return Flow.from_key(self._params.key_layout, key)


class _Exact(_Epochs):
    def __init__(self, params: AirParams) -> None:
        super().__init__(params)
        self._before: Counter[int] = Counter()
        self._now: Counter[int] = Counter()

    def _count(self, packets: Packets) -> None:
        self._now.update(flow_sizes(keys_of(packets, self._params.key_layout)))

    def _sizes(self) -> tuple[Sizes, Sizes, Sizes]:
        self._largest = max([self._largest, *self._now.values()])
        return self._now, self._before, self._now

    def _start_epoch(self, listed: Sizes) -> None:
        self._before, self._now = self._now, Counter()


class _Sketched(_Epochs):
    """Epochs alternate between two cores, so that the last one's sizes can still be queried."""

    def __init__(self, params: AirParams, start: StartEngine) -> None:
        super().__init__(params)
        self._least = min(params.threshold, params.least_change if params.epoch else 2**32)
        self._start = partial(start, replace(params, threshold=self._least))
        self._now = self._start()
        self._before: ModelEngine | None = None
        self._listed_before: Sizes = {}
        self._clipped: set[int] = set()
        self._load_at_start = self._now.load

    def _count(self, packets: Packets) -> None:
        keys = keys_of(packets, self._params.key_layout)
        commands = pack(self._params.command_layout, len(keys), {"key": keys})
        self._watch(self._now.send(commands, packets["frame"].astype(np.int64)).words)

    def _sizes(self) -> tuple[Sizes, Sizes, Sizes]:
        self._watch(self._now.flush().words)
        listed = self._ask(self._now, Op.DUMP, [0])
        before: Sizes = {}
        after: Sizes = {}
        if self._before:
            suspects = sorted({*listed, *self._listed_before})
            before, after = (self._ask(e, Op.QUERY, suspects) for e in (self._before, self._now))
        return listed, before, after

    def _start_epoch(self, listed: Sizes) -> None:
        if self._before:
            self._ask(self._before, Op.CLEAR, [0])
        self._now, self._before = self._before or self._start(), self._now
        self._listed_before, self._load_at_start = listed, self._now.load

    def _load(self, hitters: Rows) -> Load:
        counts = since(self._load_at_start, self._now.load) | {"packets": self._counted}
        load = gauge(self._params, counts, [row["packets"] for row in hitters])
        return self._worst if self._worst and self._worst.level > load.level else load

    def _ask(self, engine: ModelEngine, op: Op, keys: Iterable[int]) -> Sizes:
        commands = fill(self._params.command_layout, ({"op": op, "key": key} for key in keys))
        sent = engine.send(commands, np.zeros(len(commands), np.int64))
        words = np.concatenate([sent.words, engine.flush().words])
        words = words[self._field(words, "kind") != Kind.DONE]
        named = to_ints(self._field(words, "key"))
        return dict(zip(named, self._field(words, "size").tolist(), strict=True))

    def _watch(self, words: Words) -> None:
        self._largest = int(self._field(words, "size").max(initial=self._largest))
        clipped = words[self._field(words, "clipped") == 1]
        self._clipped |= flow_sizes(self._field(clipped, "key")).keys()

    def _field(self, words: Words, name: str) -> Words:
        return unpack(self._params.result_layout, words, name)

    def _warnings(self) -> list[str]:
        return _limits(self._params, self._least, len(self._clipped))


class _Live(Listener):
    def __init__(self, params: AirParams) -> None:
        if params.epoch:
            raise InputError("air.epoch needs two cores in turn, and a board has one")
        self._params = params
        self._sizes: Sizes = {}
        self._clipped = 0
        self._done = False

    def ask(self) -> int:
        self._sizes, self._clipped, self._done = {}, 0, False
        return Op.DUMP

    def answered(self) -> bool:
        return self._done

    def read(self, words: Words) -> None:
        for result in (fields_of(self._params.result_layout, word) for word in to_ints(words)):
            self._done |= result["kind"] == Kind.DONE
            if result["kind"] == Kind.FLOW:
                self._sizes[result["key"]] = result["size"]
                self._clipped += result["clipped"]

    def take(self) -> Findings:
        params = self._params
        rows = hitter_rows(params.key_layout, self._sizes, params.threshold)
        warnings = _limits(params, params.threshold, self._clipped)
        findings = Findings([listing_of_hitters(rows, params.threshold)], warnings=warnings)
        if self.load:
            findings.add_load(gauge(params, self.load, self._sizes.values()))
        return findings


AIR = CoreKind(
    "which flows are the largest?",
    AirParams,
    AirSketch,
    AirModel,
    _Sketched,
    _Exact,
    _Live,
    worst_cases,
    hitter_study(
        (16, 32, 64, 128, 350),
        {
            "Count-Min": count_min,
            "conservative update": partial(count_min, conservative=True),
            "Elastic Sketch": elastic,
        },
        {"air, conservative": {"update": "conservative"}},
    ),
)
