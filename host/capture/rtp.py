"""Tells RTP from other UDP, as far as one packet can.

The hardware's parser has the same rule for bare RTP. Only the host looks inside TURN (RFC 8656).
"""

import numpy as np

from flowsketch.host.capture.frames import Bytes, read_u16, read_u32
from flowsketch.spec.protocols import (
    FIRST_RTCP_TYPE,
    HTTPS,
    LAST_RTCP_TYPE,
    RTP_VERSION,
    WELL_KNOWN_PORTS,
)
from flowsketch.support.jit import inline

_UDP_HEADER, _RTP_HEADER = 8, 12
_CHANNEL_HEADER, _STUN_HEADER, _ATTRIBUTE_HEADER = 4, 20, 4
_CHANNEL_BITS = 1  # where RTP has its version
_SEND_INDICATION, _DATA_INDICATION, _DATA_ATTRIBUTE = 0x16, 0x17, 0x13
_STUN_COOKIE = 0x2112A442


@inline
def read_rtp(datagram: Bytes, packet: np.void) -> None:
    """`datagram` starts at the UDP header, and may be cut off anywhere after the ports."""
    payload = datagram[_UDP_HEADER:]
    length = read_u16(datagram, 4, True) - _UDP_HEADER if len(datagram) >= 6 else _RTP_HEADER
    at, relayed = _inside_turn(payload, length)
    if at:
        _read_header(payload[at:], relayed, packet)
    elif _may_serve_rtp(packet["sport"]) and _may_serve_rtp(packet["dport"]):
        _read_header(payload, length, packet)


@inline
def _may_serve_rtp(port: int) -> bool:
    return port >= WELL_KNOWN_PORTS or port == HTTPS


@inline
def _inside_turn(payload: Bytes, length: int) -> tuple[int, int]:
    """Where the relayed datagram starts, which may be past what was captured, and its length.

    It starts at 0 if this is not TURN.
    """
    if len(payload) < _CHANNEL_HEADER:
        return 0, 0
    kind, declared = read_u16(payload, 0, True), read_u16(payload, 2, True)
    if kind >> 14 == _CHANNEL_BITS and 0 <= length - _CHANNEL_HEADER - declared < 4:  # padding
        return _CHANNEL_HEADER, declared
    if kind not in (_SEND_INDICATION, _DATA_INDICATION) or declared != length - _STUN_HEADER:
        return 0, 0
    if len(payload) >= 8 and read_u32(payload, 4, True) != _STUN_COOKIE:
        return 0, 0
    at = _STUN_HEADER + _ATTRIBUTE_HEADER
    while at <= length:
        if at > len(payload):
            return at, length - at
        size = read_u16(payload, at - 2, True)
        if read_u16(payload, at - 4, True) == _DATA_ATTRIBUTE:
            return at, min(size, length - at)
        at += (size + 3) // 4 * 4 + _ATTRIBUTE_HEADER
    return 0, 0


@inline
def _read_header(rtp: Bytes, length: int, packet: np.void) -> None:
    """`length` is what was sent. A byte that was not captured rules nothing out."""
    flags = int(rtp[0]) if len(rtp) > 0 else RTP_VERSION << 6
    payload_type = int(rtp[1]) & 0x7F if len(rtp) > 1 else 0
    if flags >> 6 != RTP_VERSION or FIRST_RTCP_TYPE <= payload_type <= LAST_RTCP_TYPE:
        return
    sources, has_extension = flags & 0xF, flags >> 4 & 1
    if length < _RTP_HEADER + 4 * (sources + has_extension):
        return
    if len(rtp) < _RTP_HEADER:
        packet["rtp_cut"] = True
        return
    packet["rtp"], packet["rtp_sequence"] = True, read_u16(rtp, 2, True)
    packet["rtp_timestamp"], packet["ssrc"] = read_u32(rtp, 4, True), read_u32(rtp, 8, True)
