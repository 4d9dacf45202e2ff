"""Frames to packets: the flow of the outermost IP header, or the reason that there is none."""

from collections import Counter
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from flowsketch.host.capture import names
from flowsketch.host.capture.frames import Bytes, Frames, read_u16, read_u32
from flowsketch.host.capture.links import find_ip
from flowsketch.host.capture.outcomes import BAD_IP, CUT_SHORT, DECODED
from flowsketch.host.capture.rtp import read_rtp
from flowsketch.spec.flow import PACKET, UDP, Packets
from flowsketch.spec.protocols import FRAGMENT, IPV4, IPV6_EXTENSIONS, NO_NEXT_HEADER, WITH_PORTS
from flowsketch.support.jit import compiled, inline

# Which of a tunnelled packet's IP headers gives its flow.
Tunnels = Literal["outer", "inner"]


def decode(
    data: Bytes, frames: Frames, first_number: int, tunnels: Tunnels = "outer"
) -> tuple[Packets, Counter[str]]:
    """The packets, and the other frames counted by reason."""
    packets = np.zeros(len(frames), PACKET)
    skipped = np.empty(len(frames), np.int64)
    count = _decode_all(data, frames, first_number, packets, skipped)
    reasons: Counter[str] = Counter()
    outcomes, counts = np.unique(skipped[: len(frames) - count], return_counts=True)
    for outcome, times in zip(outcomes.tolist(), counts.tolist(), strict=True):
        reasons[names.reason(outcome)] += times
    return packets[:count], reasons


@compiled
def _decode_all(
    data: Bytes, frames: Frames, first_number: int, packets: Packets, skipped: NDArray[np.int64]
) -> int:
    count = 0
    for index in range(len(frames)):
        frame, packet = frames[index], packets[count]
        start = frame["start"]
        own = data[start : start + frame["length"]]
        outcome, at = find_ip(own, frame["link"])
        if outcome == IPV4:
            outcome = _ip(own[at:], max(frame["original_length"], len(own)) - at, packet)
        if outcome == DECODED:
            packet["frame"], packet["time_ns"] = first_number + index, frame["time_ns"]
            packet["snap_length"] = len(own) if packet["rtp_cut"] else 0
            count += 1
        else:
            skipped[index - count] = outcome
    return count


@inline
def _ip(data: Bytes, room: int, packet: np.void) -> int:
    """`room` is what the frame held from here on, before any snap length."""
    if len(data) == 0:
        return CUT_SHORT
    if data[0] >> 4 == 4:
        return _ipv4(data, room, packet)
    if data[0] >> 4 == 6:
        return _ipv6(data, room, packet)
    return BAD_IP


@inline
def _ipv4(data: Bytes, room: int, packet: np.void) -> int:
    if len(data) < 20:
        return CUT_SHORT
    header, total = 4 * (int(data[0]) & 0xF), read_u16(data, 2, True)
    # Segmentation offload leaves the total length at zero.
    if header < 20 or 0 < total < header:
        return BAD_IP
    packet["ipv6"], packet["ip_id"] = False, read_u16(data, 4, True)
    packet["src"][0], packet["dst"][0] = read_u32(data, 12, True), read_u32(data, 16, True)
    packet["src"][1] = packet["dst"][1] = 0
    packet["length"] = total or room
    later_fragment = read_u16(data, 6, True) & 0x1FFF != 0
    return _transport(data[header : total or len(data)], int(data[9]), later_fragment, packet)


@inline
def _ipv6(data: Bytes, room: int, packet: np.void) -> int:
    if len(data) < 40:
        return CUT_SHORT
    packet["ipv6"], packet["ip_id"] = True, 0
    packet["src"][1], packet["src"][0] = _read_u64(data, 8), _read_u64(data, 16)
    packet["dst"][1], packet["dst"][0] = _read_u64(data, 24), _read_u64(data, 32)
    length = read_u16(data, 4, True)
    # A jumbogram has zero here too.
    total = 40 + length if length or data[6] == NO_NEXT_HEADER else room
    packet["length"], end = total, min(len(data), total)
    proto, at, later_fragment = int(data[6]), 40, False
    while proto in IPV6_EXTENSIONS and not later_fragment:
        if at + 8 > end:
            return CUT_SHORT
        later_fragment = proto == FRAGMENT and read_u16(data, at + 2, True) >> 3 != 0
        size = 8 if proto == FRAGMENT else 8 + 8 * int(data[at + 1])
        proto, at = int(data[at]), at + size
    return _transport(data[at:end], proto, later_fragment, packet)


@inline
def _transport(data: Bytes, proto: int, later_fragment: bool, packet: np.void) -> int:
    packet["proto"], packet["sport"], packet["dport"] = proto, 0, 0
    packet["later_fragment"] = later_fragment
    if proto in WITH_PORTS and not later_fragment:
        if len(data) < 4:
            return CUT_SHORT
        packet["sport"], packet["dport"] = read_u16(data, 0, True), read_u16(data, 2, True)
        if proto == UDP:
            read_rtp(data, packet)
    return DECODED


@inline
def _read_u64(data: Bytes, at: int) -> np.uint64:
    high, low = read_u32(data, at, True), read_u32(data, at + 4, True)
    return np.uint64(high) << np.uint64(32) | np.uint64(low)
