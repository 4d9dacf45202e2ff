"""Frames to packets: the flow of an IP header, or the reason that there is none."""

from collections import Counter
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from flowsketch.host.capture import names
from flowsketch.host.capture.frames import Bytes, Frames
from flowsketch.host.capture.ip import WHOLE, read_ip
from flowsketch.host.capture.links import find_ip
from flowsketch.host.capture.outcomes import DECODED, TOO_DEEP, TUNNEL_FRAGMENT
from flowsketch.host.capture.rtp import read_rtp
from flowsketch.host.capture.tunnels import DEEPEST, NAMES, NONE, look_inside, may_be_tunnel
from flowsketch.spec.flow import PACKET, UDP, Packets
from flowsketch.spec.protocols import IP_TUNNELS, IPV4
from flowsketch.support.jit import compiled, inline

# Which of a tunnelled packet's IP headers gives its flow.
Tunnels = Literal["outer", "inner"]
Numbers = NDArray[np.int64]

_SLOT_BITS = 14
_SPREAD = np.uint64(0x9E3779B97F4A7C15)


class Decoder:
    """For the batches of one reading, in their order."""

    def __init__(self, tunnels: Tunnels | None = None) -> None:
        self._opens = tunnels == "inner"
        self._closed = np.zeros(len(NAMES), np.int64)
        # Digests of the latest fragmented datagrams whose first fragments showed a tunnel.
        self._fragmented = np.zeros(2**_SLOT_BITS, np.uint64)
        self.ip_starts: Numbers = np.empty(0, np.int64)  # in its frame, of each of the last packets

    @property
    def left_closed(self) -> Counter[str]:
        """The packets so far whose flow is a tunnel's, by its kind."""
        return +Counter(dict(zip(NAMES, self._closed.tolist(), strict=True)))

    def decode(
        self, data: Bytes, frames: Frames, first_number: int
    ) -> tuple[Packets, Counter[str]]:
        """The packets, and the other frames counted by reason."""
        packets = np.zeros(len(frames), PACKET)
        starts, skipped = np.empty((2, len(frames)), np.int64)
        memory = self._opens, self._closed, self._fragmented
        count = _decode_all(data, frames, first_number, packets, starts, skipped, *memory)
        self.ip_starts = starts[:count]
        reasons: Counter[str] = Counter()
        outcomes, counts = np.unique(skipped[: len(frames) - count], return_counts=True)
        for outcome, times in zip(outcomes.tolist(), counts.tolist(), strict=True):
            reasons[names.reason(outcome)] += times
        return packets[:count], reasons


def decode(
    data: Bytes, frames: Frames, first_number: int, tunnels: Tunnels | None = None
) -> tuple[Packets, Counter[str]]:
    """For a batch that stands alone."""
    return Decoder(tunnels).decode(data, frames, first_number)


@compiled
def _decode_all(
    data: Bytes,
    frames: Frames,
    first_number: int,
    packets: Packets,
    starts: Numbers,
    skipped: Numbers,
    opens: bool,
    closed: Numbers,
    fragmented: NDArray[np.uint64],
) -> int:
    count = 0
    for index in range(len(frames)):
        frame, packet = frames[index], packets[count]
        own = data[frame["start"] : frame["start"] + frame["length"]]
        end = max(frame["original_length"], len(own))  # of the packet, before any snap length
        outcome, at = find_ip(own, frame["link"], end - len(own))
        depth = 0
        while outcome == IPV4:
            starts[count] = at
            outcome, size, datagram = read_ip(own[at:end], end - at, packet)
            if outcome != DECODED:
                break
            at, end = at + size, at + int(packet["length"])
            segment, proto = own[at:end], int(packet["proto"])
            if packet["later_fragment"]:
                if opens and (proto in IP_TUNNELS or _recalls(fragmented, packet, datagram)):
                    outcome = TUNNEL_FRAGMENT
                break
            kind, content, offset = NONE, 0, 0
            if may_be_tunnel(proto, packet["sport"], packet["dport"]):
                kind, content, offset = look_inside(segment, proto, end - at - len(segment))
            if datagram != WHOLE:
                _note(fragmented, packet, datagram, kind != NONE)
            if opens and kind != NONE:
                outcome, at, depth = (
                    content if depth < DEEPEST else TOO_DEEP,
                    at + offset,
                    depth + 1,
                )
                continue
            closed[kind] += kind != NONE
            if proto == UDP:
                read_rtp(segment, packet)
        if outcome == DECODED:
            packet["frame"], packet["time_ns"] = first_number + index, frame["time_ns"]
            packet["snap_length"] = len(own) if packet["rtp_cut"] else 0
            count += 1
        else:
            skipped[index - count] = outcome
    return count


@inline
def _note(fragmented: NDArray[np.uint64], packet: np.void, datagram: int, is_tunnel: bool) -> None:
    slot, digest = _slot_and_digest(packet, datagram)
    if is_tunnel:
        fragmented[slot] = digest
    elif fragmented[slot] == digest:  # the number has come round again
        fragmented[slot] = 0


@inline
def _recalls(fragmented: NDArray[np.uint64], packet: np.void, datagram: int) -> bool:
    slot, digest = _slot_and_digest(packet, datagram)
    return bool(fragmented[slot] == digest)


@compiled
def _slot_and_digest(packet: np.void, datagram: int) -> tuple[np.uint64, np.uint64]:
    digest = np.uint64(datagram << 8 | packet["proto"])
    for limb in (packet["src"][0], packet["src"][1], packet["dst"][0], packet["dst"][1]):
        digest *= _SPREAD
        digest ^= digest >> np.uint64(32) ^ limb
    digest *= _SPREAD
    return digest >> np.uint64(64 - _SLOT_BITS), digest
