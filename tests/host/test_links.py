"""Each kind of link and encapsulation, built from its specification."""

import struct

import numpy as np
import pytest

from flowsketch.host.capture.decode import decode
from flowsketch.host.capture.frames import FRAME

IP = bytes.fromhex("4500001c 0007 0000 4011 0000 0a000001 0a000002 03e8 0035 0008 0000")
MACS, SNAP = "00" * 12, "aaaa03 000000 0800"
STATIONS = "0000" + "11" * 18 + "0000"  # duration, three addresses and a sequence number


def radiotap(present, fields):
    body = b"".join(struct.pack("<I", word) for word in present) + bytes.fromhex(fields)
    return (struct.pack("<HH", 0, 4 + len(body)) + body).hex()


def decoded(link, frame):
    frames = np.zeros(1, FRAME)
    frames["length"], frames["link"] = len(frame), link
    return decode(np.frombuffer(frame, np.uint8), frames, 1)


HEADERS = [
    (0, "1e000000"),
    (1, f"{MACS} 0024 {SNAP}"),
    (1, f"{MACS} 9100 0001 8847 00012040 00013140"),
    (1, f"{MACS} 8848 00013140 00000000 {MACS} 8100 0001 0800"),
    (1, f"{MACS} 8100 0001 8864 1100 0001 001e 0021"),
    (1, f"{MACS} 8864 1100 0001 001e 21"),
    (9, "ff03 0021"),
    (9, "21"),
    (9, "0281 00013140"),
    *((link, "") for link in (12, 14, 101, 228)),
    (50, "ff03 0021"),
    (50, "0f00 0800"),
    (51, "1100 0001 001e 0021"),
    (104, "0f00 8847 00013140"),
    (105, f"0801 {STATIONS} {SNAP}"),
    (105, f"0803 {STATIONS} 222222222222 aaaa03 0000f8 0800"),
    (105, f"8881 {STATIONS} 0000 ffffffff {SNAP}"),
    (105, f"8802 {STATIONS} 8000 {MACS} 0024 {SNAP}"),
    (105, f"8803 {STATIONS} 222222222222 0001 02 1f 01000000 {MACS} {SNAP}"),
    (113, "00" * 14 + f"0004 {SNAP}"),
    (127, radiotap([0], "") + f"8801 {STATIONS} 0000 {SNAP}"),
    (127, radiotap([2], "20") + f"8801 {STATIONS} 0000 eeee {SNAP}"),
    (127, radiotap([3 | 1 << 31, 0], "00" * 12 + "20") + f"8801 {STATIONS} 0000 eeee {SNAP}"),
    (204, "01 ff03 0021"),
    (205, "01 0f00 0800"),
    (276, "8100" + "00" * 18 + "0001 0800"),
]


@pytest.mark.parametrize(("link", "header"), HEADERS)
def test_the_packet_is_found_and_any_shorter_frame_is_accounted_for(link, header):
    frame = bytes.fromhex(header) + IP
    (packet,), _ = decoded(link, frame)
    assert (packet["src"][0], packet["dport"], packet["ip_id"]) == (0x0A000001, 53, 7)
    for length in range(len(frame) - 4):
        packets, skipped = decoded(link, frame[:length])
        assert (len(packets), skipped.total()) == (0, 1)


@pytest.mark.parametrize(
    ("link", "header", "reason"),
    [
        (0, "10000000", "loopback, not IP"),
        (1, f"{MACS} 8847 00013140 ff", "MPLS, not IP"),
        (1, f"{MACS} 8863 1109", "PPPoE discovery"),
        (1, f"{MACS} 0024 aaaa03 00000c 0800", "802.2 LLC"),
        (9, "ff03 c021", "PPP, not IP"),
        (105, f"0841 {STATIONS} {SNAP}", "802.11, encrypted"),
        (105, f"4801 {STATIONS}", "802.11 management, control or empty frame"),
        (105, f"8000 {STATIONS}", "802.11 management, control or empty frame"),
        (105, f"0801 {STATIONS[:-4]} 0100 {SNAP}", "802.11, a later fragment"),
        (187, "", "link type 187 (Bluetooth)"),
    ],
)
def test_other_frames_are_skipped_by_name(link, header, reason):
    assert decoded(link, bytes.fromhex(header) + IP)[1] == {reason: 1}
