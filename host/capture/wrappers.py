"""Headers that a capturing tool puts before a frame, as steps for `links.py`."""

from flowsketch.host.capture import erf
from flowsketch.host.capture.frames import Bytes, read_u16, read_u32
from flowsketch.host.capture.layers import BRIDGED, LINK, LLC, Step, is_snap, of_link
from flowsketch.host.capture.outcomes import CUT_SHORT, NO_PACKET, OTHER_ERF_TYPE, OTHER_LINK
from flowsketch.spec.protocols import IPV4
from flowsketch.support.jit import compiled

NFLOG, PPI = 239, 192
PKTAP = (258, 149)  # macOS writes the second, which is otherwise for private use
SERIAL = 50  # PPP or Cisco HDLC

_NFLOG_IP_FAMILIES = (2, 10)
_NFLOG_PACKET_HEADER, _NFLOG_PAYLOAD, _NFLOG_TYPE_BITS = 1, 9, 0x3FFF
_SHORTEST_PKTAP, _LONGEST_PKTAP, _PKTAP_PACKET = 108, 1024, 1
_ERF_SERIAL, _ERF_ATM, _ERF_IP, _ERF_METADATA = (1, 5, 10, 15, 17, 19), (3, 4, 7, 9), (22, 23), 27
_ATM_HEADER = 4


@compiled
def after_nflog(data: Bytes) -> Step:
    if len(data) < 8:
        return CUT_SHORT, 0
    # Attributes are in the capturing machine's byte order, and their types are small.
    big_endian = data[6] & 0x3F == 0
    is_ip, at = data[0] in _NFLOG_IP_FAMILIES, 4
    layer = IPV4 if is_ip else NO_PACKET
    while at + 4 <= len(data):
        size = read_u16(data, at, big_endian)
        kind = read_u16(data, at + 2, big_endian) & _NFLOG_TYPE_BITS
        if kind == _NFLOG_PAYLOAD:
            return layer, at + 4
        if size < 4:
            return NO_PACKET, 0
        if kind == _NFLOG_PACKET_HEADER and not is_ip and at + 6 <= len(data):
            layer = read_u16(data, at + 4, True)  # a bridge's rule logs any EtherType
        at += size + -size % 4
    return NO_PACKET if at == len(data) else CUT_SHORT, 0


@compiled
def after_pktap(data: Bytes, link: int) -> Step:
    if len(data) < 12:
        return CUT_SHORT, 0
    big_endian = read_u16(data, 0, True) == 0
    size = read_u32(data, 0, big_endian)
    if not _SHORTEST_PKTAP <= size <= _LONGEST_PKTAP:
        return OTHER_LINK + link, 0
    if read_u32(data, 4, big_endian) != _PKTAP_PACKET:
        return NO_PACKET, 0
    return of_link(read_u32(data, 8, big_endian)), size


@compiled
def after_ppi(data: Bytes) -> Step:
    if len(data) < 8:
        return CUT_SHORT, 0
    size = read_u16(data, 2, False)
    return of_link(read_u32(data, 4, False)) if size >= 8 else OTHER_LINK + PPI, size


@compiled
def after_erf(data: Bytes) -> Step:
    if len(data) < erf.HEADER:
        return CUT_SHORT, 0
    kind, size = erf.type_of(data), erf.headers_of(data)
    if kind in erf.ETHERNET_TYPES:
        return BRIDGED, size
    if kind in _ERF_SERIAL:
        return LINK + SERIAL, size
    if kind in _ERF_IP:
        return IPV4, size
    if kind in _ERF_ATM and is_snap(data[size + _ATM_HEADER :]):
        return LLC, size + _ATM_HEADER
    return NO_PACKET if kind == _ERF_METADATA else OTHER_ERF_TYPE + kind, 0
