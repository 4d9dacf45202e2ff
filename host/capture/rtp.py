"""Tells RTP from other UDP, as far as one packet can. The hardware's parser has the same rule."""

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


@inline
def read_rtp(datagram: Bytes, packet: np.void) -> None:
    """`datagram` starts at the UDP header, and may be cut off after RTP's fixed one."""
    if len(datagram) < _UDP_HEADER + _RTP_HEADER:
        return
    for port in (packet["sport"], packet["dport"]):
        if port < WELL_KNOWN_PORTS and port != HTTPS:
            return
    rtp, length = datagram[_UDP_HEADER:], read_u16(datagram, 4, True) - _UDP_HEADER
    flags, payload_type = int(rtp[0]), int(rtp[1]) & 0x7F
    if flags >> 6 != RTP_VERSION or FIRST_RTCP_TYPE <= payload_type <= LAST_RTCP_TYPE:
        return
    sources, has_extension = flags & 0xF, flags >> 4 & 1
    if _RTP_HEADER + 4 * (sources + has_extension) <= length:
        packet["rtp"], packet["rtp_sequence"] = True, read_u16(rtp, 2, True)
        packet["ssrc"] = read_u32(rtp, 8, True)
