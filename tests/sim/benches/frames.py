"""Frames for the benches that start from Ethernet, and what the capture reader makes of them."""

import random
import struct

import numpy as np
from cocotb.clock import Clock
from cocotb.triggers import ClockCycles

from flowsketch.host.capture.decode import decode
from flowsketch.host.capture.frames import FRAME
from flowsketch.host.capture.links import ETHERNET
from flowsketch.spec.probe import Outcome

PERIOD_NS = 10


async def start(dut):
    dut.rst.value = 1
    Clock(dut.clk, PERIOD_NS, "ns", impl="gpi").start(start_high=False)
    await ClockCycles(dut.clk, 2)
    dut.rst.value = 0


def bursts(seed, longest=60):
    """Pauses from single cycles to spells that fill a queue."""
    rng = random.Random(seed)
    while True:
        yield from [False] * rng.choice([1, 2, 30, 100])
        yield from [True] * rng.choice([1, 1, 3, longest])


def padded(frame):
    return frame.ljust(60, b"\0")


def ethernet(kind, payload, tags=()):
    tagging = b"".join(struct.pack(">HH", tag, 5) for tag in tags)
    return padded(bytes(range(12)) + tagging + kind.to_bytes(2) + payload)


def ipv4(segment, proto=17, *, options=0, fragment=0, total=None, ip_id=7, src=0x0A000001):
    total = 20 + 4 * options + len(segment) if total is None else total
    head = struct.pack(">BxHHHBBxxII", 0x45 + options, total, ip_id, fragment, 64, proto, src, 2)
    return head + b"\1" * 4 * options + segment


def ipv6(segment, proto=17, *, chain=(), fragment=0):
    """`chain` is the type and the length in bytes of each extension header."""
    for kind, length in reversed(chain):
        header = struct.pack(">BBH", proto, length // 8 - 1, fragment if kind == 44 else 0x1F1F)
        segment, proto = header.ljust(length, b"\x11") + segment, kind
    return struct.pack(">IHBB", 6 << 28, len(segment), proto, 64) + bytes(range(1, 33)) + segment


def udp(payload=b"", sport=40_000, dport=5004):
    return struct.pack(">HHHH", sport, dport, 8 + len(payload), 0) + payload


def crafted():
    """Frames at each of the parser's limits, with their outcomes under a dual key."""
    rng = random.Random(1)
    yield ethernet(0x0800, ipv4(udp(bytes(300)))), Outcome.PACKETS
    for options in range(11):
        for tags in ((), (0x8100,), (0x88A8, 0x9100)):
            segment = udp(b"\x80\x60" + rng.randbytes(10))
            yield ethernet(0x0800, ipv4(segment, options=options), tags), Outcome.PACKETS
    for first in (0x40, 0x81, 0x90, 0x92, 0xBF):
        for kind, size in ((63, 11), (63, 12), (64, 99), (95, 99), (96, 15), (224, 16), (0, 76)):
            segment = udp(bytes([first, kind]) + rng.randbytes(size - 2))
            yield ethernet(0x0800, ipv4(segment)), Outcome.PACKETS
    for port in (53, 443, 1023, 1024):
        for ports in ((port, 5004), (5004, port)):
            yield ethernet(0x0800, ipv4(udp(b"\x80" + bytes(11), *ports))), Outcome.PACKETS
    media = udp(b"\x80\x08" + rng.randbytes(30))
    for options in ({"fragment": 0x2000}, {"fragment": 1}, {"total": 0}, {"total": 1500}):
        for proto in (1, 6, 17):
            yield ethernet(0x0800, ipv4(media, proto, **options)), Outcome.PACKETS
    for chain in ([], [(0, 8)], [(0, 8), (60, 16), (43, 8), (44, 8)], [(43, 40)], [(44, 8)]):
        for fragment in (1, 8):
            packet = ipv6(media, chain=chain, fragment=fragment)
            yield ethernet(0x86DD, packet, (0x8100,) * len(chain[:2])), Outcome.PACKETS

    for length in (1, 14, 42, 59):
        yield ethernet(0x0800, ipv4(udp()))[:length], Outcome.RUNTS
    for kind in (0x0806, 0x8847, 46):
        yield ethernet(kind, ipv4(udp()), (0x8100,)), Outcome.NOT_IP
    for packet in (
        b"\x44" + ipv4(udp())[1:],
        b"\x55" + ipv4(udp())[1:],
        ipv4(udp(), total=19),
        ipv4(udp(), total=23),
        ipv4(udp(), options=10)[:63],
    ):
        yield ethernet(0x0800, packet), Outcome.MALFORMED
    for packet in (ipv4(udp()), ipv6(bytes(3)), ipv6(udp(), chain=[(0, 16)])[:50]):
        yield ethernet(0x86DD, packet), Outcome.MALFORMED
    yield ethernet(0x0800, ipv4(udp()), (0x8100,) * 3), Outcome.UNSUPPORTED
    for chain in ([(60, 8)] * 5, [(43, 48)], [(0, 1024)]):
        yield ethernet(0x86DD, ipv6(udp(), chain=chain)), Outcome.UNSUPPORTED


def decoded(frames):
    lengths = np.array([len(frame) for frame in frames])
    table = np.zeros(len(frames), FRAME)
    table["start"], table["length"], table["link"] = np.cumsum(lengths) - lengths, lengths, ETHERNET
    return decode(np.frombuffer(b"".join(frames), np.uint8), table, 1)[0]
