"""802.11 and the radio headers before it, as steps for `links.py`."""

from flowsketch.host.capture.frames import Bytes, read_u16, read_u32
from flowsketch.host.capture.layers import LLC, Step
from flowsketch.host.capture.outcomes import CUT_SHORT, WIFI_ENCRYPTED, WIFI_FRAGMENT, WIFI_NO_DATA
from flowsketch.support.jit import compiled

_HAS_TIMER, _HAS_FLAGS, _HAS_MORE = 1, 2, 1 << 31
_PADDED_HEADER = 0x20
_DATA, _NULL, _QOS = 0x08, 0x40, 0x80
_FOUR_ADDRESSES, _PROTECTED, _HT_CONTROL = 0x03, 0x40, 0x80
_AGGREGATE = 0x80


@compiled
def after_radiotap(data: Bytes) -> Step:
    if len(data) < 8 or read_u16(data, 2, False) > len(data):
        return CUT_SHORT, 0
    length, present = read_u16(data, 2, False), read_u32(data, 4, False)
    at = 8
    while at + 4 <= length and read_u32(data, at - 4, False) & _HAS_MORE:
        at += 4
    if present & _HAS_TIMER:
        at += -at % 8 + 8
    padded = present & _HAS_FLAGS != 0 and at < length and data[at] & _PADDED_HEADER != 0
    return after_wifi(data, length, padded)


@compiled
def after_monitor_header(data: Bytes) -> Step:
    """Prism's or AVS's. Both have their length second, in one byte order or the other."""
    if len(data) < 8:
        return CUT_SHORT, 0
    return after_wifi(data, min(read_u32(data, 4, True), read_u32(data, 4, False)), False)


@compiled
def after_wifi(data: Bytes, at: int, padded: bool) -> Step:
    if at + 2 > len(data):
        return CUT_SHORT, at
    kind, flags = int(data[at]), int(data[at + 1])
    if kind & 0x0F != _DATA or kind & _NULL:
        return WIFI_NO_DATA, at
    if flags & _PROTECTED:
        return WIFI_ENCRYPTED, at
    addresses = 30 if flags & _FOUR_ADDRESSES == _FOUR_ADDRESSES else 24
    header = addresses + (0 if not kind & _QOS else 6 if flags & _HT_CONTROL else 2)
    body = at + header + (-header % 4 if padded else 0)
    if body + 8 > len(data):
        return CUT_SHORT, at
    if data[at + 22] & 0x0F:
        return WIFI_FRAGMENT, at
    if kind & _QOS and data[at + addresses] & _AGGREGATE:
        body += 14  # to the first of its packets
    # A mesh header starts with a count of further addresses, where LLC has 0xAA.
    if kind & _QOS and body < len(data) and data[body] <= 2:
        body += 6 + 6 * int(data[body])
    return LLC, body
