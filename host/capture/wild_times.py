"""Tells a wild timestamp from a silence or a step of the clock, and mends it.

After a wild timestamp the clock comes back to where it was. After the other two it does not.
"""

import numpy as np
from numpy.typing import NDArray

from flowsketch.host.capture.frames import NO_TIME, Frames
from flowsketch.support.jit import compiled, inline

Times = NDArray[np.int64]

# A frame that is ahead ends windows early. One that is behind does no harm, and the frames of a
# capture on several interfaces often are.
AHEAD_NS, BEHIND_NS = 10**8, 10**9
_LONGEST_RUN = 3  # of wild frames
# A file's first or last frame may be wild and yet in order. It is taken to be, if it is this far
# from its neighbour and also so many times the longest gap among the nearest frames.
_ALONE_NS, _ALONE_GAPS, NEAREST = 600 * 10**9, 100, 64
_FARTHEST = 2**62 - 1  # so that no difference overflows
_NAMED = 5


class WildTimes:
    """Takes one file's frames in their order."""

    def __init__(self) -> None:
        self._recent: Times = np.empty(0, np.int64)
        self._clock = NO_TIME
        self._frames = self._count = 0
        self._named: list[tuple[int, int]] = []  # a frame's number, and how far ahead it was

    def mend(self, frames: Frames, *, last: bool, hurry: bool = False) -> int:
        """Returns how many frames are settled. The others must come again, with more after them.

        With `last` no more follow, and with `hurry` all are settled by what is known so far.
        """
        timed = np.flatnonzero(frames["time_ns"] != NO_TIME)
        stamped = frames["time_ns"][timed].clip(-_FARTHEST, _FARTHEST)
        times, wait, clock = stamped.copy(), not (last or hurry), self._clock
        if clock == NO_TIME and len(times):
            if (clock := _first_time(times, wait)) == NO_TIME:
                return 0
            times[0] = clock
        settled, clock = _mend(times, clock, wait, last)
        if settled < min(len(times), NEAREST):
            return 0
        recent = np.r_[self._recent, times[:settled][-NEAREST - 1 :]][-NEAREST - 1 :]
        if last and settled and _stands_alone(-recent[::-1]):
            times[-1] = recent[-2]

        wild = np.flatnonzero(times != stamped)
        frames["time_ns"][timed[wild]] = times[wild]
        for at in wild[: _NAMED - len(self._named)]:
            self._named.append((self._frames + int(timed[at]) + 1, int(stamped[at] - times[at])))
        count = int(timed[settled]) if settled < len(timed) else len(frames)
        self._recent, self._clock = recent, clock
        self._frames, self._count = self._frames + count, self._count + len(wild)
        return count

    def warning(self, file: str) -> str | None:
        if self._count == 1:
            ((frame, by),) = self._named
            return (
                f"frame {frame} of {file} is stamped {duration(abs(by))} "
                f"{'ahead of' if by > 0 else 'behind'} its neighbours, and takes its time from them"
            )
        if self._count:
            frames = ", ".join(f"frame {frame}" for frame, _ in self._named)
            more = f" and {self._count - _NAMED:,} more" if self._count > _NAMED else ""
            return (
                f"{self._count:,} frames of {file} are stamped far from their neighbours, and "
                f"take their times from them: {frames}{more}"
            )
        return None


def duration(nanoseconds: int) -> str:
    return f"{nanoseconds / 1e9:,.{0 if nanoseconds >= 10**10 else 1}f} s"


def _first_time(times: Times, wait: bool) -> int:
    """Of a file's first frame, or `NO_TIME` if it is to wait for more."""
    first, following = int(times[0]), times[1 : NEAREST + 1]
    if len(following) and -AHEAD_NS <= following[0] - first <= _ALONE_NS:
        return first
    if wait and len(following) < NEAREST:
        return NO_TIME
    ahead = len(following) > 1 and first - following[: _LONGEST_RUN + 1].max() > AHEAD_NS
    if ahead or _stands_alone(times[: NEAREST + 1]):
        return int(following[0] - np.diff(following).min().clip(0, BEHIND_NS))
    return first


def _stands_alone(times: Times) -> bool:
    """Whether the first comes long before the others."""
    if len(times) <= _LONGEST_RUN + 1:
        return False
    gap, *others = np.diff(times).tolist()
    return bool(gap > max(_ALONE_NS, _ALONE_GAPS * max(map(abs, others))))


@compiled
def _mend(times: Times, clock: int, wait: bool, last: bool) -> tuple[int, int]:
    """How many are settled, and the clock after them."""
    for at in range(len(times)):
        time = times[at]
        if time - clock > AHEAD_NS or clock - time > BEHIND_NS:
            if wait and at + _LONGEST_RUN + 1 >= len(times):
                return at, clock
            run = _wild_run(times[at:], clock)
            if run:
                time = clock + max(0, times[at + run] - clock) // (run + 1)
            elif last and at == len(times) - 1 and time < clock:
                time = clock
            times[at], clock = time, time
        clock = max(clock, time)
    return len(times), clock


@inline
def _wild_run(times: Times, clock: int) -> int:
    """After how many of these frames the clock is back, or 0 if it does not come back."""
    for run in range(1, min(_LONGEST_RUN + 1, len(times))):
        # The frame that seems to come back may itself be wild, so the next must bear it out.
        witness = times[min(run + 1, len(times) - 1)]
        if _is_back(times[run], times[0], clock) and times[0] - witness > AHEAD_NS:
            return run
        if times[0] < clock and times[run] >= clock - AHEAD_NS:
            return run
    return 0


@inline
def _is_back(time: int, leap: int, clock: int) -> bool:
    """Whether `time` is nearer to the clock than to a leap ahead of it."""
    return leap > clock and time - clock >= -BEHIND_NS and leap - time > max(AHEAD_NS, time - clock)
