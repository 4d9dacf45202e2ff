"""Major gaps in IP IDs or in RTP sequence numbers."""

from collections import Counter
from typing import Any

import numpy as np

from flowsketch.hdl.gap import GapFilter
from flowsketch.host.cores.kind import CoreKind, Findings, Listener, Listing, Masks, StartEngine
from flowsketch.host.cores.rtp import RtpStreams, stream_name
from flowsketch.reference.gap.exact import ExactGaps
from flowsketch.reference.gap.interface import commands_for
from flowsketch.reference.gap.model import GapModel
from flowsketch.reference.gap.stress import worst_cases
from flowsketch.sim.engine import ModelEngine, Results
from flowsketch.spec.flow import Packets
from flowsketch.spec.gap import GapParams, Op, Situation
from flowsketch.spec.words import Words, fields_of, to_ints, unpack

_IP_ID_NOTE = (
    "An IP ID gap is rarely a loss. It says that the sender's counter moved on between two packets "
    "of a flow, most often because the host shares that counter among its flows. Nor does a lack "
    "of gaps rule out loss: many hosts send a constant or random ID, and IPv6 has none."
)
_RTP_NOTE = (
    "A gap is a jump in a stream's numbers as they arrived, and need not be a loss. Of the numbers "
    "that it skips, those under `reordered` are elsewhere in the capture; those under `lost` are "
    "not. A stream's totals include its minor gaps, but not what its `restarts` skip: those are "
    "steps of gap.t2 or more, or times that the core had forgotten the stream."
)


_LIVE_RTP_NOTE = "A gap is a jump in a stream's numbers as they arrive: loss, or reordering."


def _rows(params: GapParams, words: Words) -> list[dict[str, Any]]:
    events = (fields_of(params.result_layout, word) for word in to_ints(words))
    return [
        stream_name(params, event)
        | {name: event[name] for name in ("previous", "sequence", "size")}
        for event in events
    ]


def _listing(params: GapParams, rows: list[dict[str, Any]]) -> Listing:
    number = "RTP sequence number" if params.sequence == "rtp" else "IP ID"
    title = f"major gaps: steps of {params.t1:,} to {params.t2 - 1:,} in the {number}"
    return Listing("gaps", title, rows)


class _Gaps:
    """Every packet is traced, so that the counts of all situations are the hardware's too."""

    def __init__(self, params: GapParams, engine: ModelEngine) -> None:
        self._params, self._engine = params, engine
        self._situations: Counter[int] = Counter()
        self._gaps: list[dict[str, Any]] = []
        self._rtp = RtpStreams(params) if params.sequence == "rtp" else None

    def feed(self, packets: Packets) -> None:
        commands = commands_for(self._params, packets, Op.TRACE)
        self._watch(self._engine.send(commands, packets["frame"].astype(np.int64)))

    def finish(self) -> Findings:
        self._watch(self._engine.flush())
        params = self._params
        counts = {"situations": {s.name.lower(): self._situations[s] for s in Situation}}
        if not self._rtp:
            listing = _listing(params, self._gaps)
            return Findings([listing], counts, [self._summary(), _IP_ID_NOTE])

        gaps, streams, look_alikes = self._rtp.finish()
        listings = [
            _listing(params, gaps),
            Listing("streams", "RTP streams", streams),
        ]
        findings = Findings(listings, counts, [self._summary(), _RTP_NOTE] if streams else [])
        if look_alikes:
            findings.skipped["no sequence number (only looks like RTP)"] = look_alikes
        return findings

    def _watch(self, results: Results) -> None:
        layout = self._params.result_layout
        situations = unpack(layout, results.words, "situation").astype(np.int64)
        self._situations.update(dict(enumerate(np.bincount(situations).tolist())))
        if self._rtp:
            self._rtp.watch(results)
            return
        major = situations == Situation.MAJOR
        rows, frames = _rows(self._params, results.words[major]), results.frames[major].tolist()
        self._gaps += [{"frame": frame} | row for row, frame in zip(rows, frames, strict=True)]

    def _summary(self) -> str:
        count = self._situations
        return (
            f"Of {count.total():,} packets, {count[Situation.NORMAL]:,} took the next number, "
            f"{count[Situation.MINOR]:,} ended a minor gap, {count[Situation.MAJOR]:,} a major "
            f"one, {count[Situation.NEGLECTED]:,} repeated a number or went back, and "
            f"{count[Situation.UNMATCHED]:,} were near no number on record."
        )


class _Live(Listener):
    def __init__(self, params: GapParams) -> None:
        self._params = params
        self._gaps: list[dict[str, Any]] = []

    def read(self, words: Words) -> None:
        self._gaps += _rows(self._params, words)

    def take(self) -> Findings:
        gaps, self._gaps = self._gaps, []
        note = _LIVE_RTP_NOTE if self._params.sequence == "rtp" else _IP_ID_NOTE
        return Findings([_listing(self._params, gaps)], notes=[note])


def _measure(params: GapParams, start: StartEngine) -> _Gaps:
    return _Gaps(params, start(params))


def _measure_exactly(params: GapParams) -> _Gaps:
    return _Gaps(params, ModelEngine(ExactGaps(params)))


def _unusable(params: GapParams, packets: Packets) -> Masks:
    if params.sequence == "rtp":
        return {"no sequence number (not RTP)": ~packets["rtp"]}
    return {"no sequence number (IPv6 has no IP ID)": packets["ipv6"]}


GAP = CoreKind(
    GapParams, GapFilter, GapModel, _measure, _measure_exactly, _Live, worst_cases, _unusable
)
