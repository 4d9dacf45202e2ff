"""Cuts a capture into epochs, by packets or by its clock."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from flowsketch.host.measure.plots import Moment
from flowsketch.spec.flow import Packets


class Epoch(NamedTuple):
    number: int
    packets: int
    start_ns: int  # from the capture's first frame
    length_ns: int
    whole: bool


class Epochs:
    """Epochs of `length_ns` count from the first packet, and one whose time goes back joins the
    open epoch. With neither length there is one epoch.
    """

    def __init__(self, packets: int, length_ns: int) -> None:
        self._length, self._length_ns = packets, length_ns
        self._number = self._counted = self._start_ns = self._latest_ns = 0
        self._begun = self._rewound = False

    def cut(self, packets: Packets) -> Iterator[Packets | Epoch]:
        """The packets in parts, and between them each epoch that ends."""
        if len(packets):
            yield from self._by_time(packets) if self._length_ns else self._by_count(packets)

    def until(self, now_ns: int) -> Iterator[Epoch]:
        """The epochs that end although no packet has come. If an earlier packet then does, the
        clock goes back to it, and the epochs' numbers go on.
        """
        if self._length and self._counted == self._length:
            yield self._end_by_count()
        elif self._begun:
            yield from self._move_to(self._number + (now_ns - self._start_ns) // self._length_ns)

    def take_warnings(self, period: str) -> list[str]:
        rewound, self._rewound = self._rewound, False
        return rewound * [
            f"a silence ended {period} before all its packets had come, so it is split in two: "
            "if tcpdump writes the pipe, give it -U"
        ]

    def open(self, now: Moment) -> Epoch:
        elapsed = max(0, round(now.seconds * 1e9) - self._start_ns)
        if self._length_ns:
            return self._as_epoch(min(elapsed, self._length_ns), elapsed >= self._length_ns)
        return self._as_epoch(elapsed, self._counted == self._length)

    def _by_count(self, packets: Packets) -> Iterator[Packets | Epoch]:
        while len(packets):
            if self._length and self._counted == self._length:
                yield self._end_by_count()
            part = packets[: self._length - self._counted] if self._length else packets
            self._counted += len(part)
            self._latest_ns = int(part["time_ns"][-1])
            yield part
            packets = packets[len(part) :]

    def _end_by_count(self) -> Epoch:
        ended = self._as_epoch(max(0, self._latest_ns - self._start_ns), whole=True)
        self._number, self._counted, self._start_ns = self._number + 1, 0, self._latest_ns
        return ended

    def _by_time(self, packets: Packets) -> Iterator[Packets | Epoch]:
        first_ns = int(packets["time_ns"][0])
        if not self._begun:
            self._start_ns, self._begun = first_ns, True
        elif not self._counted and first_ns < self._start_ns:
            self._start_ns = first_ns - (first_ns - self._start_ns) % self._length_ns
            self._rewound = True
        ahead = (packets["time_ns"] - self._start_ns) // self._length_ns
        numbers = self._number + np.maximum.accumulate(ahead.clip(min=0))
        for start, stop in pairwise([0, *np.flatnonzero(np.diff(numbers)) + 1, len(packets)]):
            yield from self._move_to(int(numbers[start]))
            self._counted += int(stop - start)
            yield packets[start:stop]

    def _move_to(self, number: int) -> Iterator[Epoch]:
        # After one empty epoch nothing changes, so a silence of any length ends only two.
        for following in (self._number + 1, number)[: max(0, number - self._number)]:
            yield self._as_epoch(self._length_ns, whole=True)
            self._start_ns += (following - self._number) * self._length_ns
            self._number, self._counted = following, 0

    def _as_epoch(self, length_ns: int, whole: bool) -> Epoch:
        return Epoch(self._number, self._counted, self._start_ns, length_ns, whole)
