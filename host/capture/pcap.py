"""The classic pcap container, in both byte orders and both time units."""

import struct

import numpy as np

from flowsketch.host.capture.frames import (
    FRAME,
    LONGEST_RECORD,
    Bytes,
    DamageError,
    Frames,
    Scanned,
    read_u32,
)
from flowsketch.support.jit import compiled

MICROSECONDS, NANOSECONDS = 0xA1B2C3D4, 0xA1B23C4D
FILE_HEADER, RECORD_HEADER = 24, 16
# Whether it is big-endian, and the nanoseconds in a tick.
MAGICS = {
    magic.to_bytes(4, "big" if big_endian else "little"): (big_endian, tick_ns)
    for magic, tick_ns in ((MICROSECONDS, 1000), (NANOSECONDS, 1))
    for big_endian in (False, True)
}
# The bits above these say whether frames end in a checksum.
_LINK_MASK = 0xFFFF
# Some writers give a snap length that their records then exceed, but never beyond this one.
_USUAL_SNAP_LENGTH = 2**18


class Pcap:
    def __init__(self, magic: bytes) -> None:
        self._big_endian, self._tick_ns = MAGICS[magic]
        self._link: int | None = None
        self._longest = LONGEST_RECORD

    def scan(self, data: Bytes) -> Scanned:
        start = 0
        if self._link is None:
            if len(data) < FILE_HEADER:
                return Scanned(np.empty(0, FRAME), 0)
            snap, link = struct.unpack(">II" if self._big_endian else "<II", data[16:24].tobytes())
            self._longest = min(max(snap, _USUAL_SNAP_LENGTH), LONGEST_RECORD)
            self._link, start = link & _LINK_MASK, FILE_HEADER
        frames = np.empty(len(data) // RECORD_HEADER, FRAME)
        count, used, length = _scan(
            data, start, self._big_endian, self._tick_ns, self._longest, frames
        )
        if length > self._longest:
            raise DamageError(f"a record claims to be {length:,} bytes long", count)
        frames = frames[:count]
        frames["link"] = self._link
        return Scanned(frames, used)


@compiled
def _scan(
    data: Bytes, at: int, big_endian: bool, tick_ns: int, longest: int, frames: Frames
) -> tuple[int, int, int]:
    """The frames found, the bytes used, and the length that the last record seen claims."""
    count = length = 0
    while at + RECORD_HEADER <= len(data):
        length = read_u32(data, at + 8, big_endian)
        if at + RECORD_HEADER + length > len(data) or length > longest:
            break
        seconds, ticks = read_u32(data, at, big_endian), read_u32(data, at + 4, big_endian)
        frame = frames[count]
        frame["start"], frame["length"] = at + RECORD_HEADER, length
        frame["original_length"] = read_u32(data, at + 12, big_endian)
        frame["time_ns"] = seconds * 1_000_000_000 + ticks * tick_ns
        count += 1
        at += RECORD_HEADER + length
    return count, at, length
