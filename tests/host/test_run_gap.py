import random
import struct
import subprocess
from collections import defaultdict

import numpy as np
import pytest

from flowsketch.host.capture import sources
from flowsketch.host.capture.writer import write_pcap
from flowsketch.host.measure import rtp as rtp_streams
from flowsketch.reference.metrics import detection
from flowsketch.reference.traces import in_trains, neighbouring_flows, play

EXACT_GAPS = {"campus": 2447, "isp": 765, "rtp_lossy": 0, "rtp_clean": 16}
NOT_RTP = "no sequence number (not RTP)"


@pytest.fixture
def gap(run_core):
    return lambda *arguments, **given: run_core("gap", *arguments, **given).found


def events(found):
    return {(row["frame"], row["size"], *row["flow"].values()) for row in found["gaps"]}


@pytest.mark.parametrize("variant", ["so", "ao"])
@pytest.mark.parametrize("name", EXACT_GAPS)
def test_the_hardware_on_real_traffic(gap, captures, name, variant):
    capture = captures / f"traffic/{name}.pcap"
    found, true = gap(capture, variant=variant), gap(capture, "exact")
    assert len(true["gaps"]) == EXACT_GAPS[name]
    assert found["cycles"] == found["packets"] == sum(found["situations"].values()) > 3000
    assert events(found) == events(gap(capture, "model", variant=variant))
    assert not true["gaps"] or detection(events(found), events(true)).recall > 0.9


@pytest.mark.parametrize(
    ("variant", "memory_kb", "authors"),
    [
        ("so", 2, {"campus": 0.971, "isp": 0.677}),
        ("so", 4, {"campus": 0.981, "isp": 0.868}),
        ("ao", 3, {"campus": 0.980, "isp": 0.719}),
        ("ao", 6, {"campus": 0.989, "isp": 0.890}),
    ],
)
def test_f1_beside_the_authors(gap, captures, variant, memory_kb, authors):
    for name, theirs in authors.items():
        capture = captures / f"traffic/{name}.pcap"
        found = gap(capture, "model", variant=variant, memory_kb=memory_kb)
        assert found["memory_bits"] <= memory_kb * 8192
        assert detection(events(found), events(gap(capture, "exact"))).f1 >= theirs - 0.02


@pytest.mark.parametrize("variant", ["so", "ao"])
def test_trains_that_wrap_many_times_give_the_exact_answer(gap, tmp_path, variant):
    rng = np.random.default_rng(1)
    order = in_trains(rng.integers(5, size=200_000), 4, rng)
    skips = rng.integers(29, size=len(order)) * rng.integers(2, size=len(order))
    with (tmp_path / "trains").open("wb") as file:
        write_pcap(file, play(neighbouring_flows(5), order, skips=skips))
    found = gap(tmp_path / "trains", variant=variant)
    assert found["gaps"] == gap(tmp_path / "trains", "exact")["gaps"]
    assert sum(row["sequence"] < row["previous"] for row in found["gaps"]) >= 15


def test_ip_id_gaps_come_with_their_meaning_and_ipv6_is_counted(flowsketch, gap, tmp_path):
    flowsketch("generate", tmp_path / "mixed", "--packets=900", "--ipv6=0.5", "--gaps=0.5")
    found = gap(tmp_path / "mixed")
    (without,) = found["skipped"].values()
    assert found["packets"] + without == 900 > without > 0
    assert found["parameters"]["key"] == "ipv4"
    shown = flowsketch("run", tmp_path / "mixed", "--core=gap").out
    assert f"skipped {without}: no sequence number (IPv6 has no IP ID)" in shown
    assert "An IP ID gap is rarely a loss" in shown


@pytest.mark.needs("tshark")
@pytest.mark.parametrize(("name", "streams", "lost"), [("rtp_lossy", 4, 6), ("rtp_clean", 2, 0)])
def test_rtp_agrees_with_tshark(gap, captures, name, streams, lost):
    capture = captures / f"traffic/{name}.pcap"
    fields = [f"-e{field}" for field in ("frame.number", "udp.srcport", "rtp.ssrc", "rtp.seq")]
    command = ["tshark", "-r", capture, "-ortp.heuristic_rtp:TRUE", "-Yrtp.seq", "-Tfields"]
    rows = subprocess.run([*command, *fields], capture_output=True, text=True, check=True).stdout
    numbers, jumps = defaultdict(list), []
    for frame, port, ssrc, number in map(str.split, rows.splitlines()):
        earlier = numbers[int(port), ssrc]
        if earlier and int(number) > max(earlier) + 1:
            jumps.append((int(frame), earlier, range(max(earlier) + 1, int(number))))
        earlier.append(int(number))

    for t1 in (2, 5):
        found = gap(capture, sequence="rtp", t1=t1)
        assert [(row["frame"], row["size"], row["lost"]) for row in found["gaps"]] == [
            (frame, len(skipped) + 1, len(set(skipped) - set(stream)))
            for frame, stream, skipped in jumps
            if len(skipped) + 1 >= t1
        ]
        sizes = {(row["flow"]["sport"], row["ssrc"]): row["packets"] for row in found["streams"]}
        assert sizes == {stream: len(seen) for stream, seen in numbers.items()}
        assert (len(sizes), sum(row["lost"] for row in found["streams"])) == (streams, lost)


def rtp(sequence, ssrc=1, first=0x80, kind=96, rest=b""):
    return struct.pack(">BBHII", first, kind, sequence % 65_536, 0, ssrc) + rest


@pytest.fixture
def call(gap, tmp_path):
    def run(payloads, port=5004, engine="model", **given):
        content = struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 65535, 101)
        for payload in payloads:
            udp = struct.pack(">HHHH", 40_000, port, 8 + len(payload), 0) + payload
            ip = struct.pack(">HHIBBHII", 0x4500, 20 + len(udp), 0, 64, 17, 0, 1, 2) + udp
            content += struct.pack("<IIII", 0, 0, len(ip), len(ip)) + ip
        (tmp_path / "call").write_bytes(content)
        return gap(tmp_path / "call", engine, sequence="rtp", **given)

    return run


@pytest.mark.parametrize("engine", ["rtl", "exact"])
def test_streams_of_one_flow_are_kept_apart_by_ssrc(call, engine):
    pairs = [(10, 20), (11, 21), (12, 22), (19, 23)]
    found = call([rtp(n, ssrc) for pair in pairs for ssrc, n in enumerate(pair)], engine=engine)
    assert [(g["frame"], g["ssrc"], g["size"]) for g in found["gaps"]] == [(7, "0x00000000", 7)]
    assert [row["major_gaps"] for row in found["streams"]] == [1, 0]


@pytest.mark.parametrize("chunk", [2**22, 100])
def test_late_packets_are_not_losses(call, monkeypatch, chunk):
    monkeypatch.setattr(sources, "_CHUNK_BYTES", chunk)
    numbers = [-4, -3, 3, -1, 0, 0, *range(4, 60), 1, 61, 200]
    found = call(map(rtp, numbers))
    (gap,), (stream,) = found["gaps"], found["streams"]
    assert (gap["previous"], gap["sequence"], gap["reordered"], gap["lost"]) == (65_533, 3, 3, 2)
    assert (stream["minor_gaps"], stream["lost"], stream["restarts"]) == (1, 3, 2)


def test_a_lost_number_that_comes_round_again_is_still_lost(call):
    (gap,) = call(map(rtp, [0, *range(9, 70_000)]))["gaps"]
    assert (gap["reordered"], gap["lost"]) == (0, 8)


@pytest.mark.parametrize(
    ("header", "port"),
    [
        ({"kind": 200}, 5005),  # an RTCP sender report
        ({"kind": 205}, 5004),  # RTCP feedback, on the media's own port
        ({"first": 0x40}, 443),  # QUIC
        ({}, 53),
        ({"first": 0x83, "rest": bytes(8)}, 5004),  # three sources do not fit
        ({"first": 0x90, "rest": bytes(3)}, 5004),  # nor does an extension
    ],
)
def test_what_is_not_rtp_has_no_sequence_number(call, header, port):
    found = call([rtp(n, **header) for n in (1, 2, 3, 10)], port)
    assert (found["gaps"], found["streams"], found["skipped"]) == ([], [], {NOT_RTP: 4})


def test_markers_sources_and_extensions_are_rtp(call):
    header = {"first": 0x91, "kind": 0x80 | 111, "rest": bytes(4) + b"\xbe\xde\0\1" + bytes(4)}
    assert len(call([rtp(n, **header) for n in (1, 2, 3, 10)])["gaps"]) == 1


def test_noise_that_passes_for_a_header_shows_no_gaps(call, monkeypatch):
    monkeypatch.setattr(rtp_streams, "_MOST_LONE_PACKETS", 10)
    rng = random.Random(1)
    noise = [rtp(rng.getrandbits(16), rng.getrandbits(32) * (n % 2)) for n in range(4000)]
    found = call(noise, variant="so")
    assert found["situations"]["major"] > 0
    assert (found["gaps"], found["streams"]) == ([], [])
    assert found["skipped"] == {"no sequence number (only looks like RTP)": 4000}
