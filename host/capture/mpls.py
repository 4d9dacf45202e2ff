"""MPLS, as a step for `links.py`.

Labels do not say what they carry. Nor do the next four bits, which in a pseudowire without a
control word belong to a MAC address. So each reading gets points for the fields that bear it out.
"""

from flowsketch.host.capture.frames import Bytes, read_u16
from flowsketch.host.capture.layers import (
    BRIDGED,
    FIRST_ETHERTYPE,
    MPLS,
    PPPOE,
    Step,
    is_snap,
)
from flowsketch.host.capture.outcomes import CUT_SHORT, OTHER_ETHERTYPE
from flowsketch.spec.protocols import ICMPV6, IPV4, IPV6, TCP, UDP, VLAN_TAGS
from flowsketch.support.jit import compiled

_LABEL, _CONTROL_WORD = 4, 4
# With ARP, RARP, LACP, PPPoE discovery, EAPOL, LLDP, MACsec, PTP and CFM.
_USUAL_TYPES = (MPLS, PPPOE, 0x0806, 0x8035, 0x8809, 0x8863, 0x888E, 0x88CC, 0x88E5, 0x88F7, 0x8902)
_LONGEST_TRAILER, _SHORTEST_FRAME = 16, 64


@compiled
def after_label(data: Bytes, missing: int) -> Step:
    if len(data) <= _LABEL:
        return CUT_SHORT, 0
    if not data[2] & 1:
        return MPLS, _LABEL
    payload = data[_LABEL:]
    as_ip, as_bare = points_as_ip(payload, missing), _points_as_ethernet(payload, missing)
    after_word = _points_as_ethernet(payload[_CONTROL_WORD:], missing) if payload[0] < 16 else 0
    if as_bare > max(as_ip, after_word):
        return BRIDGED, _LABEL
    if after_word:
        return BRIDGED, _LABEL + _CONTROL_WORD
    if as_ip:
        return IPV4, _LABEL
    return CUT_SHORT if missing and len(payload) < 40 else OTHER_ETHERTYPE + MPLS, 0


@compiled
def points_as_ip(data: Bytes, missing: int) -> int:
    """From 0 to 4. No one field is needed: anonymising spoils checksums, and slicing lengths."""
    if len(data) < 4:
        return 0
    room, header = len(data) + missing, 4 * (int(data[0]) & 0xF)
    if data[0] >> 4 == 4 and header >= 20:
        total = 0
        for at in range(0, header if header <= len(data) else 0, 2):
            total += read_u16(data, at, True)
        adds_up, length = total > 0 and total % 0xFFFF == 0, read_u16(data, 2, True)
        # No maker has MAC addresses that start with 0x45, as a header without options does.
        return int(header == 20) + 2 * int(adds_up) + int(length >= header and _fills(length, room))
    if data[0] >> 4 == 6 and len(data) > 8:
        is_routable = data[8] >> 5 == 1 or data[8] >= 0xFC
        is_usual = is_routable and data[6] in (TCP, UDP, ICMPV6)
        length = read_u16(data, 4, True)
        return int(is_usual) + 2 * int(length > 0 and _fills(40 + length, room))
    return 0


@compiled
def _fills(length: int, room: int) -> bool:
    return length <= room <= max(length + _LONGEST_TRAILER, _SHORTEST_FRAME)


@compiled
def _points_as_ethernet(data: Bytes, missing: int) -> int:
    at = 12
    while at + 2 <= len(data) and read_u16(data, at, True) in VLAN_TAGS:
        at += 4
    if at + 2 > len(data):
        return 0
    ethertype, payload = read_u16(data, at, True), data[at + 2 :]
    if ethertype in (IPV4, IPV6):
        points = points_as_ip(payload, missing)
        return points + 1 if points and (payload[0] >> 4 == 6) == (ethertype == IPV6) else 0
    if ethertype < FIRST_ETHERTYPE and is_snap(payload):
        return 4
    return 2 if ethertype in _USUAL_TYPES else 0
