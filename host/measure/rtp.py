"""Reads the gap core's results stream by stream: which are really RTP, and which gaps are losses.

One packet cannot show either. A header that passes for RTP may be chance, and a skipped number
may only be late.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from flowsketch.reference.gap.algorithm import NUMBERS
from flowsketch.reference.hashing import Indices
from flowsketch.sim.engine import Results
from flowsketch.spec.flow import Flow
from flowsketch.spec.gap import GapParams, Situation
from flowsketch.spec.words import distinct, fields_of, leading, unpack

Row = dict[str, Any]

# A gap waits for its packets until the stream has gone this many numbers beyond it.
_PATIENCE = NUMBERS // 4
# A real stream mostly moves by no more than this, which is RFC 3550's limit for reordering.
_SMALL_STEP = 100
# Each random payload that passes for RTP is a stream of one packet. Keep no more than this many.
_MOST_LONE_PACKETS = 2**16


def stream_name(params: GapParams, fields: dict[str, int]) -> Row:
    ssrc = {"ssrc": f"{fields['ssrc']:#010x}"} if "ssrc" in fields else {}
    return {"flow": Flow.from_key(params.key_layout, fields["key"]), **ssrc}


@dataclass
class _Stream:
    """Numbers here are unwrapped: they run on past 65,535."""

    latest: int
    packets: int = 0
    small_steps: int = 0
    minor_gaps: int = 0
    unmatched: int = 0
    reordered: int = 0
    lost: int = 0
    major_gaps: list[Row] = field(default_factory=list)
    seen: Indices = field(default_factory=lambda: np.empty(0, np.int64))  # sorted
    open_gaps: list[tuple[int, Row]] = field(default_factory=list)  # by the number that ends each

    @property
    def is_rtp(self) -> bool:
        return 2 * self.small_steps >= max(1, self.packets - 1)

    def advance(self, sequences: Indices, small_step: int) -> Indices:
        steps = np.diff(sequences, prepend=self.latest).astype(np.int16).astype(np.int64)
        numbers = self.latest + np.cumsum(steps)
        self.latest = int(numbers[-1])
        self.packets += len(numbers)
        self.small_steps += int(((steps != 0) & (abs(steps) <= small_step)).sum())
        self.seen = np.union1d(self.seen, numbers)
        return numbers

    def close_gaps(self) -> None:
        still_open = []
        for end, gap in self.open_gaps:
            if abs(self.latest - end) < _PATIENCE:
                still_open.append((end, gap))
                continue
            self._judge(end, gap)
            self.reordered += gap["reordered"]
            self.lost += gap["lost"]
        self.open_gaps = still_open
        self.seen = self.seen[abs(self.seen - self.latest) < 2 * _PATIENCE]

    def totals(self) -> dict[str, int]:
        """With the open gaps as they stand. They stay open, for packets that are yet to come."""
        for end, gap in self.open_gaps:
            self._judge(end, gap)
        closed = {"reordered": self.reordered, "lost": self.lost}
        return {name: closed[name] + sum(gap[name] for _, gap in self.open_gaps) for name in closed}

    def _judge(self, end: int, gap: Row) -> None:
        first, stop = np.searchsorted(self.seen, [end - gap["size"] + 1, end]).tolist()
        gap["reordered"], gap["lost"] = stop - first, gap["size"] - 1 - (stop - first)


class RtpStreams:
    """Needs a result for every packet."""

    def __init__(self, params: GapParams) -> None:
        self._params = params
        self._streams: dict[int, _Stream] = {}
        self._forgotten = 0

    def watch(self, results: Results, times: np.ndarray) -> None:
        params, words = self._params, results.words
        sequences, sizes, situations = (
            unpack(params.result_layout, words, name).astype(np.int64)
            for name in ("sequence", "size", "situation")
        )
        keys, which = distinct(leading(words, params.stream_layout.size))
        groups = np.split(np.argsort(which, kind="stable"), np.cumsum(np.bincount(which)))
        for key, own in zip(keys, groups, strict=False):
            stream = self._streams.setdefault(key, _Stream(int(sequences[own[0]])))
            numbers = stream.advance(sequences[own], max(_SMALL_STEP, params.t2))
            stream.unmatched += int((situations[own] == Situation.UNMATCHED).sum())
            is_gap = situations[own] >= Situation.MINOR
            for n, end in zip(own[is_gap].tolist(), numbers[is_gap].tolist(), strict=True):
                size = int(sizes[n])
                gap = {"previous": (end - size) % NUMBERS, "sequence": end % NUMBERS, "size": size}
                if situations[n] == Situation.MAJOR:
                    when = {"frame": int(results.frames[n]), "time": float(times[n])}
                    gap = when | self._name(key) | gap
                    stream.major_gaps.append(gap)
                else:
                    stream.minor_gaps += 1
                stream.open_gaps.append((end, gap))
            stream.close_gaps()
        self._forget_lone_packets()

    def report(self) -> tuple[list[Row], list[Row], int]:
        """The major gaps, the streams, and the number of packets that were not RTP after all."""
        gaps, rows, look_alikes = [], [], self._forgotten
        for key, stream in sorted(self._streams.items(), key=lambda s: (-s[1].packets, s[0])):
            if not stream.is_rtp:
                look_alikes += stream.packets
                continue
            totals = stream.totals()
            gaps += [gap.copy() for gap in stream.major_gaps]
            rows.append(
                {
                    **self._name(key),
                    "packets": stream.packets,
                    "major_gaps": len(stream.major_gaps),
                    "minor_gaps": stream.minor_gaps,
                    **totals,
                    "restarts": max(0, stream.unmatched - 1),
                }
            )
        return sorted(gaps, key=lambda gap: gap["frame"]), rows, look_alikes

    finish = report

    def _name(self, key: int) -> Row:
        return stream_name(self._params, fields_of(self._params.stream_layout, key))

    def _forget_lone_packets(self) -> None:
        lone = [key for key, stream in self._streams.items() if stream.packets == 1]
        for key in lone[:-_MOST_LONE_PACKETS]:
            del self._streams[key]
            self._forgotten += 1
