"""Several files as one stream: in the order of their times, or one after another."""

import tempfile
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing
from functools import cache
from typing import IO, NamedTuple

import numpy as np

from flowsketch.host.capture.faults import Faults
from flowsketch.host.capture.files import CaptureFile, Piece
from flowsketch.host.capture.frames import FRAME, NO_TIME, Bytes, Frames
from flowsketch.host.capture.origins import Files
from flowsketch.host.capture.wild_times import NEAREST, Times

# Each may have a decompressor of many megabytes. Any more files that overlap them are parked.
MOST_OPEN = 16
# A file has no times if so many of its first frames have none.
_MOST_TIMELESS = 4096
_GLANCE = 128  # the share of a chunk in which a file's start is read


class Batch(NamedTuple):
    data: Bytes
    frames: Frames
    files: Files


def one_after_another(files: Sequence[CaptureFile]) -> Iterator[Batch]:
    for number, file in enumerate(files):
        for piece in file.pieces():
            yield Batch(*piece, number)


def by_time(files: Sequence[CaptureFile], faults: Faults) -> Iterator[Batch]:
    """The next frame is always the earliest of the files' next ones, so each keeps its own order.

    A file without times goes first if it was given before all that have them, and otherwise last.
    """
    timed, timeless = _in_starting_order(files)
    if timed and (unplaced := [lane.file.source.name for lane in timeless if lane.has_frames]):
        more = f" and {len(unplaced) - 1:,} more" if len(unplaced) > 1 else ""
        faults.of_files[by_time] = (
            f"frames have no times in {unplaced[0]}{more}, and so are not merged with the others"
        )
    first_timed = min((lane.number for lane in timed), default=len(files))
    for lane in timeless[:first_timed]:
        yield from lane.alone()
    with ExitStack() as stack:
        store = cache(lambda: stack.enter_context(tempfile.TemporaryFile()))
        yield from _merged(timed, store)
    for lane in timeless[first_timed:]:
        yield from lane.alone()


class _Lane:
    """A file, and those of its frames that have been read and not yet merged."""

    def __init__(self, file: CaptureFile, number: int) -> None:
        self.file, self.number = file, number
        self.parked = self.ended = False
        self.data: Bytes = np.empty(0, np.uint8)
        self.frames: Frames = np.empty(0, FRAME)
        # A frame cannot leave before those ahead of it, so its turn is the latest time so far.
        self.turns: Times = np.empty(0, np.int64)
        self._pieces: Iterator[Piece] | None = None
        self._seen: deque[Piece] = deque()

        times = self._first_times()
        self.has_frames, times = len(times) > 0, times[times != NO_TIME][:NEAREST]
        self.first_ns = self._latest = int(times[0]) if len(times) else NO_TIME
        self.stands_still = bool((times <= self.first_ns).all())

    def alone(self) -> Iterator[Batch]:
        self.file.source.share = 1
        while piece := self._next_piece():
            yield Batch(*piece, self.number)

    def park(self, store: Callable[[], IO[bytes]]) -> None:
        if not self._pieces:
            self._pieces, self.parked = self.file.pieces(self.file.source.parked(store)), True

    def top_up(self, share: int) -> None:
        """Before it runs out, or else each round of the merge would empty only one lane."""
        source = self.file.source
        source.share = share
        left = len(self.data) - self.frames["start"][0] if len(self.frames) else 0
        if self.ended or 2 * left >= source.chunk_bytes or (left and share == 1):
            return
        if not (piece := self._next_piece()):
            self.ended = True
            return
        turns = np.maximum.accumulate(piece.frames["time_ns"]).clip(self._latest)
        self._latest, self.turns = int(turns[-1]), np.concatenate([self.turns, turns])
        if len(self.frames):
            piece = _joined([Piece(self.data, self.frames), piece])
        self.data, self.frames = piece

    def take(self, count: int) -> Piece:
        piece = Piece(self.data, self.frames[:count])
        self.frames, self.turns = self.frames[count:], self.turns[count:]
        return piece

    def _next_piece(self) -> Piece | None:
        self._pieces = self._pieces or self.file.pieces()
        return self._seen.popleft() if self._seen else next(self._pieces, None)

    def _first_times(self) -> Times:
        """A file is closed again until its turn comes. A pipe has to stay open."""
        self.file.source.share = _GLANCE
        if not self.file.source.size():
            self._pieces = self.file.pieces()
            return _look_ahead(self._pieces, self._seen)
        with closing(self.file.rehearsal()) as pieces:
            return _look_ahead(pieces, deque())


def _in_starting_order(files: Sequence[CaptureFile]) -> tuple[deque[_Lane], list[_Lane]]:
    """The files with times, and the others as they were given."""

    def start(lane: _Lane) -> tuple[int, str]:
        # Of files that start together, one that stands still may end where the next begins. Others
        # really overlap, and must not depend on the order in which they were given.
        return lane.first_ns, "" if lane.stands_still else lane.file.source.name

    lanes = sorted((_Lane(file, number) for number, file in enumerate(files)), key=start)
    timeless = [lane for lane in lanes if lane.first_ns == NO_TIME]
    return deque(lanes[len(timeless) :]), timeless


def _look_ahead(pieces: Iterator[Piece], seen: deque[Piece]) -> Times:
    times: Times = np.empty(0, np.int64)
    for piece in pieces:
        seen.append(piece)
        times = np.r_[times, piece.frames["time_ns"]][:_MOST_TIMELESS]
        if len(times) == _MOST_TIMELESS or (times != NO_TIME).sum() >= NEAREST:
            break
    return times


def _merged(waiting: deque[_Lane], store: Callable[[], IO[bytes]]) -> Iterator[Batch]:
    """Of frames with one time, that of the file that started earlier goes first."""
    lanes: list[_Lane] = []
    while lanes or waiting:
        for lane in lanes:
            lane.top_up(len(lanes))
        lanes = [lane for lane in lanes if len(lane.frames)]
        _admit(waiting, lanes, store)

        # No frame that is still unread can go before this turn of the lane at this place.
        unread = [(int(lane.turns[-1]), at) for at, lane in enumerate(lanes) if not lane.ended]
        unread += [(waiting[0].first_ns, len(lanes))] if waiting else []
        turn, place = min(unread, default=(2**63 - 1, len(lanes)))
        counts = (
            int(lane.turns.searchsorted(turn, "right" if at <= place else "left"))
            for at, lane in enumerate(lanes)
        )
        if ready := {lane: count for lane, count in zip(lanes, counts, strict=True) if count}:
            yield _interleaved(ready)


def _admit(waiting: deque[_Lane], lanes: list[_Lane], store: Callable[[], IO[bytes]]) -> None:
    """Opens the files that start before any lane runs out."""
    reach = min((int(lane.turns[-1]) for lane in lanes), default=2**63)
    held_open = sum(not (lane.parked or lane.ended) for lane in lanes)
    while waiting and waiting[0].first_ns < reach:
        lane = waiting.popleft()
        if held_open >= MOST_OPEN:
            lane.park(store)
        lane.top_up(len(lanes) + 1)
        if len(lane.frames):
            lanes.append(lane)
            reach, held_open = min(reach, int(lane.turns[-1])), held_open + (not lane.parked)


def _interleaved(counts: dict[_Lane, int]) -> Batch:
    turns = [lane.turns[:count] for lane, count in counts.items()]
    pieces = [lane.take(count) for lane, count in counts.items()]
    numbers = [lane.number for lane in counts]
    if len(pieces) == 1:
        return Batch(*pieces[0], numbers[0])
    data, frames = _joined(pieces)
    order = np.argsort(np.concatenate(turns), kind="stable")
    files = np.repeat(np.array(numbers, np.int32), list(counts.values()))
    return Batch(data, _plain(frames).take(order, axis=0).view(FRAME)[:, 0], files[order])


def _joined(pieces: Sequence[Piece]) -> Piece:
    firsts = np.array([frames["start"][0] for _, frames in pieces])
    ends = np.array([frames["start"][-1] + frames["length"][-1] for _, frames in pieces])
    parts = zip(pieces, firsts, ends, strict=True)
    data = np.concatenate([piece.data[first:end] for piece, first, end in parts])
    frames = np.concatenate([_plain(piece.frames) for piece in pieces]).view(FRAME)[:, 0]
    frames["start"] += np.repeat(np.cumsum(ends - firsts) - ends, [len(own) for _, own in pieces])
    return Piece(data, frames)


def _plain(frames: Frames) -> Bytes:
    """As rows of bytes, or NumPy would copy them field by field."""
    return frames.view(np.uint8).reshape(len(frames), -1)
