"""Major gaps in IP IDs or in RTP sequence numbers."""

from collections import Counter
from typing import Any

import numpy as np

from flowsketch.hdl.gap import GapFilter
from flowsketch.host.cores.kind import CoreKind, Findings, Listing, Masks, StartEngine
from flowsketch.host.cores.rtp import RtpStreams
from flowsketch.reference.gap.exact import ExactGaps
from flowsketch.reference.gap.interface import commands_for
from flowsketch.reference.gap.model import GapModel
from flowsketch.reference.gap.stress import worst_cases
from flowsketch.sim.engine import ModelEngine, Results
from flowsketch.spec.flow import Flow, Packets
from flowsketch.spec.gap import GapParams, Op, Situation
from flowsketch.spec.words import fields_of, to_ints, unpack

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
        title = f"major gaps: steps of {params.t1:,} to {params.t2 - 1:,} in the"
        if not self._rtp:
            listing = Listing("gaps", f"{title} IP ID", self._gaps)
            return Findings([listing], counts, [self._summary(), _IP_ID_NOTE])

        gaps, streams, look_alikes = self._rtp.finish()
        listings = [
            Listing("gaps", f"{title} RTP sequence number", gaps),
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
        words, frames = to_ints(results.words[major]), results.frames[major].tolist()
        for word, frame in zip(words, frames, strict=True):
            event = fields_of(layout, word)
            flow = Flow.from_key(self._params.key_layout, event["key"])
            numbers = {name: event[name] for name in ("previous", "sequence", "size")}
            self._gaps.append({"frame": frame, "flow": flow, **numbers})

    def _summary(self) -> str:
        count = self._situations
        return (
            f"Of {count.total():,} packets, {count[Situation.NORMAL]:,} took the next number, "
            f"{count[Situation.MINOR]:,} ended a minor gap, {count[Situation.MAJOR]:,} a major "
            f"one, {count[Situation.NEGLECTED]:,} repeated a number or went back, and "
            f"{count[Situation.UNMATCHED]:,} were near no number on record."
        )


def _measure(params: GapParams, start: StartEngine) -> _Gaps:
    return _Gaps(params, start(params))


def _measure_exactly(params: GapParams) -> _Gaps:
    return _Gaps(params, ModelEngine(ExactGaps(params)))


def _unusable(params: GapParams, packets: Packets) -> Masks:
    if params.sequence == "rtp":
        return {"no sequence number (not RTP)": ~packets["rtp"]}
    return {"no sequence number (IPv6 has no IP ID)": packets["ipv6"]}


GAP = CoreKind(GapParams, GapFilter, GapModel, _measure, _measure_exactly, worst_cases, _unusable)
