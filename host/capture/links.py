"""Finds a frame's IP header, under its link type and any encapsulation.

Each step takes a protocol and where it starts, and gives the next. A protocol is an EtherType, one
of the layers below that have none, or an outcome.
"""

from flowsketch.host.capture import outcomes
from flowsketch.host.capture.frames import Bytes, read_u16, read_u32
from flowsketch.host.capture.outcomes import CUT_SHORT, OTHER_ETHERTYPE, OTHER_LINK
from flowsketch.host.capture.wifi import after_radiotap, after_wifi
from flowsketch.spec.protocols import IPV4, IPV6, VLAN_TAGS
from flowsketch.support.jit import inline

ETHERNET = 1
RAW_IP = (12, 14, 101, 228, 229)
_LOOPBACK = (0, 108)
_COOKED, _COOKED_V2 = 113, 276
_PPP, _PPP_SERIAL, _PPP_OVER_ETHERNET, _PPP_WITH_DIRECTION = 9, 50, 51, 204
_CISCO_HDLC, _CISCO_HDLC_WITH_DIRECTION = (104, 112), 205
_WIFI, _RADIOTAP = 105, 127

_BRIDGED, _PPP_FRAME, _PPPOE, _MPLS, _MPLS_MULTICAST = 0x6558, 0x880B, 0x8864, 0x8847, 0x8848
# Below this, the field is the length of an LLC frame.
_FIRST_ETHERTYPE = 0x0600
# IPv4's address family, and IPv6's on Linux, Windows and the BSDs.
_IP_FAMILIES = (2, 10, 23, 24, 28, 30)
_CISCO_ADDRESSES = (0x0F, 0x8F)


@inline
def find_ip(data: Bytes, link: int) -> tuple[int, int]:
    """`IPV4` for either version and where it starts, or else the outcome."""
    protocol, at = _first_layer(data, link)
    while protocol not in (IPV4, IPV6) and protocol < outcomes.FIRST:
        protocol, at = _next_layer(data, protocol, at)
    return IPV4 if protocol == IPV6 else protocol, at


@inline
def _first_layer(data: Bytes, link: int) -> tuple[int, int]:
    if link == ETHERNET:
        return _BRIDGED, 0
    if link in RAW_IP:
        return IPV4, 0
    if link in _LOOPBACK:
        return _loopback(data)
    if link == _COOKED:
        return _typed(data, 14, 16)
    if link == _COOKED_V2:
        return _typed(data, 0, 20)
    serial_cisco = link == _PPP_SERIAL and len(data) > 0 and data[0] in _CISCO_ADDRESSES
    if link in _CISCO_HDLC or serial_cisco:
        return _typed(data, 2, 4)
    if link == _CISCO_HDLC_WITH_DIRECTION:
        return _typed(data, 3, 5)
    if link in (_PPP, _PPP_SERIAL, _PPP_WITH_DIRECTION):
        return _PPP_FRAME, int(link == _PPP_WITH_DIRECTION)
    if link == _PPP_OVER_ETHERNET:
        return _PPPOE, 0
    if link == _WIFI:
        return after_wifi(data, 0, False)
    if link == _RADIOTAP:
        return after_radiotap(data)
    return OTHER_LINK + link % outcomes.FIRST, 0


@inline
def _next_layer(data: Bytes, protocol: int, at: int) -> tuple[int, int]:
    if protocol == _BRIDGED:
        return _typed(data, at + 12, at + 14)
    if protocol in VLAN_TAGS:
        return _typed(data, at + 2, at + 4)
    if protocol in (_MPLS, _MPLS_MULTICAST):
        return _mpls(data, at)
    if protocol == _PPPOE:
        is_session = at + 2 > len(data) or data[at + 1] == 0
        return _PPP_FRAME if is_session else OTHER_ETHERTYPE + _PPPOE, at + 6
    if protocol == _PPP_FRAME:
        return _ppp(data, at)
    if protocol < _FIRST_ETHERTYPE and _is_snap(data, at):
        return _typed(data, at + 6, at + 8)
    return OTHER_ETHERTYPE + protocol, at


@inline
def _typed(data: Bytes, type_at: int, payload: int) -> tuple[int, int]:
    return CUT_SHORT if payload > len(data) else read_u16(data, type_at, True), payload


@inline
def _is_snap(data: Bytes, at: int) -> bool:
    """With one of the two organisation codes under which the type is an EtherType."""
    if at + 8 > len(data) or read_u32(data, at, True) != 0xAAAA0300:
        return False
    return read_u16(data, at + 4, True) in (0, 0xF8)


@inline
def _loopback(data: Bytes) -> tuple[int, int]:
    if len(data) < 4:
        return CUT_SHORT, 0
    # In the byte order of the machine that captured it.
    family = min(read_u32(data, 0, True), read_u32(data, 0, False))
    return IPV4 if family in _IP_FAMILIES else outcomes.OTHER_FAMILY, 4


@inline
def _mpls(data: Bytes, at: int) -> tuple[int, int]:
    """Labels do not say what they carry, so its first four bits have to."""
    if at + 5 > len(data):
        return CUT_SHORT, at
    if not data[at + 2] & 1:
        return _MPLS, at + 4
    if data[at + 4] >> 4 in (4, 6):
        return IPV4, at + 4
    if data[at + 4] >> 4 == 0:
        return _BRIDGED, at + 8  # a pseudowire, after its control word
    return OTHER_ETHERTYPE + _MPLS, at


@inline
def _ppp(data: Bytes, at: int) -> tuple[int, int]:
    if at + 2 <= len(data) and data[at] == 0xFF:
        at += 2  # the address and control bytes, which a link may leave out
    if at + 2 > len(data):
        return CUT_SHORT, at
    # A protocol number's last byte is odd, and its first may be left out if it is zero.
    protocol, at = (int(data[at]), at + 1) if data[at] & 1 else (read_u16(data, at, True), at + 2)
    if protocol in (0x21, 0x57):
        return IPV4, at
    return _MPLS if protocol in (0x281, 0x283) else outcomes.OTHER_PPP, at
