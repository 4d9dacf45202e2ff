"""Tells RTP from other UDP, as far as one packet can."""

import numpy as np

from flowsketch.host.capture.frames import Bytes, read_u16, read_u32
from flowsketch.spec.jit import inline

_UDP_HEADER, _RTP_HEADER = 8, 12
_VERSION = 2
# Services on these ports, such as DNS, put random bytes where RTP has its version.
_WELL_KNOWN_PORTS = 1024
# RFC 5761 keeps these payload types clear, since RTCP's packet types read as them.
_FIRST_RTCP_TYPE, _LAST_RTCP_TYPE = 64, 95
# A relay may serve RTP on HTTPS's port, where QUIC and DTLS have other first bits.
_HTTPS = 443


@inline
def read_rtp(datagram: Bytes, packet: np.void) -> None:
    """`datagram` starts at the UDP header, and may be cut off after RTP's fixed one."""
    if len(datagram) < _UDP_HEADER + _RTP_HEADER:
        return
    for port in (packet["sport"], packet["dport"]):
        if port < _WELL_KNOWN_PORTS and port != _HTTPS:
            return
    rtp, length = datagram[_UDP_HEADER:], read_u16(datagram, 4, True) - _UDP_HEADER
    flags, payload_type = int(rtp[0]), int(rtp[1]) & 0x7F
    if flags >> 6 != _VERSION or _FIRST_RTCP_TYPE <= payload_type <= _LAST_RTCP_TYPE:
        return

    header = _RTP_HEADER + 4 * (flags & 0xF)
    if flags & 0x10:
        header += 4
        if header <= len(rtp):
            header += 4 * read_u16(rtp, header - 2, True)
    if header <= length:
        packet["rtp"], packet["rtp_sequence"] = True, read_u16(rtp, 2, True)
        packet["ssrc"] = read_u32(rtp, 8, True)
