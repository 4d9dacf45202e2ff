"""The 13-byte records in which sketch papers ship their traces."""

import numpy as np

from flowsketch.host.capture.frames import FRAME, NO_TIME, Bytes, Frames, Scanned
from flowsketch.spec.flow import PACKET, TCP, UDP, Packets

RECORD = np.dtype(
    [("src", ">u4"), ("sport", ">u2"), ("dst", ">u4"), ("dport", ">u2"), ("proto", "u1")]
)
_LINK = -2  # which no file can name
# With ICMP, IP in IP, GRE, ESP and SCTP: nearly all that a real link carries.
_USUAL_PROTOCOLS = (TCP, UDP, 1, 4, 41, 47, 50, 132)


class FiveTuples:
    def scan(self, data: Bytes) -> Scanned:
        size = RECORD.itemsize
        frames = np.zeros(len(data) // size, FRAME)
        frames["start"], frames["length"] = np.arange(len(frames)) * size, size
        frames["link"], frames["time_ns"] = _LINK, NO_TIME
        return Scanned(frames, len(frames) * size)


def packets_of(data: Bytes, frames: Frames, first_number: int) -> Packets:
    """The frames must be consecutive."""
    records = np.frombuffer(data, RECORD, len(frames), frames["start"][0])
    packets = np.zeros(len(frames), PACKET)
    packets["frame"], packets["time_ns"] = np.arange(len(frames)) + first_number, NO_TIME
    packets["src"][:, 0], packets["dst"][:, 0] = records["src"], records["dst"]
    for name in ("sport", "dport", "proto"):
        packets[name] = records[name]
    return packets


def implausible(packets: Packets) -> int:
    """Any bytes pass for records, and only the protocol shows that they have another layout."""
    return int((~np.isin(packets["proto"], _USUAL_PROTOCOLS)).sum())
