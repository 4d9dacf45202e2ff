"""Feeds the reader damaged captures, compiled with bounds checks that it otherwise lacks.

python tests/host/fuzz_reader.py ROUNDS SEED [CAPTURE...]
"""

import os
import random
import struct
import sys
import tempfile
from collections import Counter
from pathlib import Path


def samples():
    from test_capture import UDP, ipv6, packet_block, pcap, section
    from test_links import HEADERS, IP

    media = IP[:3] + b"\x30" + IP[4:22] + b"\x13\x8c\0\x1c\0\0\x91\x60" + bytes(18)
    packets = [IP, media, ipv6(0, b"\x2c" + bytes(7) + b"\x11" + bytes(7) + UDP)]
    for link, header in HEADERS:
        frames = [bytes.fromhex(header) + packet for packet in packets]
        yield pcap(link, *frames)
        yield pcap(link, *(frame[:length] for frame in frames for length in range(len(frame))))
    resolution = struct.pack(">HHB3x", 9, 1, 9)
    yield section() + packet_block() + section(">", resolution) + packet_block(order=">")


def damaged(content, rng):
    content = bytearray(content)
    for _ in range(rng.randint(0, 5)):
        content[rng.randrange(len(content))] = rng.choice([0, 1, 0x80, 255, rng.randrange(256)])
    return content[: rng.randrange(len(content))] if rng.random() < 0.1 else content


def fuzz(rounds, seed, paths, work):
    # Before numba is imported, and with a cache of its own.
    os.environ |= {"NUMBA_BOUNDSCHECK": "1", "FLOWSKETCH_CACHE": work}
    from flowsketch.host.capture.reader import open_capture
    from flowsketch.support.errors import InputError

    rng, outcomes, path = random.Random(seed), Counter(), Path(work, "capture")
    seeds = [*samples(), *(Path(each).read_bytes()[:4096] for each in paths)]
    for round_ in range(rounds):
        path.write_bytes(damaged(seeds[-1 if round_ % 4 == 0 else round_ // 2 % len(seeds)], rng))
        try:
            with open_capture(str(path)) as capture:
                packets = sum(map(len, capture.batches()))
        except InputError:
            outcomes["refused"] += 1
            continue
        assert capture.tally.frames == packets + capture.tally.skipped.total(), f"round {round_}"
        outcomes.update(read=1, packets=packets, skipped=capture.tally.skipped.total())
    return outcomes


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        print(dict(fuzz(int(sys.argv[1]), int(sys.argv[2]), sys.argv[3:], folder)))
