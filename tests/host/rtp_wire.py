"""RTP packets, and TURN's ways to relay them."""

import struct
from functools import partial


def rtp(sequence, ssrc=1, first=0x80, kind=96, rest=b"", timestamp=0):
    return struct.pack(">BBHII", first, kind, sequence % 2**16, timestamp % 2**32, ssrc) + rest


def in_channel(data, padded=False):
    return struct.pack(">HH", 0x4001, len(data)) + data + bytes(-len(data) % 4 * padded)


def in_indication(data, kind=0x16, cookie=0x2112A442):
    peer, software = b"\0\x12\0\x08" + bytes(8), b"\x80\x22\0\x03abc\0"
    body = peer + software + struct.pack(">HH", 0x13, len(data)) + data + bytes(-len(data) % 4)
    return struct.pack(">HHI12x", kind, len(body), cookie) + body


RELAYS = [
    in_indication,
    partial(in_indication, kind=0x17),
    in_channel,
    partial(in_channel, padded=True),
]
