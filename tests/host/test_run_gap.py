import random
import struct
import subprocess
from collections import Counter, defaultdict

import numpy as np
import pytest

from flowsketch.host.capture import sources
from flowsketch.host.capture.writer import write_pcap
from flowsketch.reference import parser
from flowsketch.reference.metrics import detection
from flowsketch.reference.traces import in_trains, neighbouring_flows, play
from flowsketch.sim.bench.frames import ethernet, ipv4, udp
from flowsketch.spec.flow import IPV4_KEY
from flowsketch.spec.protocols import IPV4
from tests.host.rtp_wire import RELAYS, in_channel, in_indication, rtp
from tests.sim.benches.reading import decoded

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


@pytest.fixture
def call(gap, tmp_path):
    def run(payloads, port=5004, engine="model", snap=65535, **given):
        content = struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, snap, 101)
        for payload in payloads:
            udp = struct.pack(">HHHH", 40_000, port, 8 + len(payload), 0) + payload
            ip = struct.pack(">HHIBBHII", 0x4500, 20 + len(udp), 0, 64, 17, 0, 1, 2) + udp
            content += struct.pack("<IIII", 0, 0, len(ip[:snap]), len(ip)) + ip[:snap]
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
    assert (stream["minor_gaps"], stream["lost"], stream["restarts"]) == (1, 3 + 138, 0)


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


@pytest.mark.parametrize("port", [3478, 80])
def test_a_relayed_stream_is_one_however_turn_wraps_it(call, port):
    numbers = [*range(20), *range(26, 40)]
    media = [RELAYS[n % 4](rtp(n, rest=bytes(n))) for n in numbers]
    others = [
        in_channel(rtp(1, kind=201)),  # RTCP
        in_channel(b"\x17\xfe\xfd" + bytes(20)),  # DTLS
        in_indication(in_indication(b"", kind=1)),  # a STUN check for the peer
        in_indication(rtp(20), cookie=0),
        in_indication(rtp(21), kind=1),
        in_channel(rtp(22)) + bytes(4),  # QUIC's short header may start as a channel does
        in_channel(rtp(23, rest=b"x"))[:-1],
        in_channel(rtp(24)[:11], padded=True),
    ]
    found = call(media[:9] + others + media[9:], port)
    assert [(row["packets"], row["lost"]) for row in found["streams"]] == [(34, 6)]
    assert found["skipped"] == {NOT_RTP: len(others)}


def test_the_hardwares_parser_has_the_hosts_rule_but_for_turn():
    rng, found = random.Random(1), Counter()
    for _ in range(1500):
        bare = rtp(7, first=rng.randrange(0x70, 0xC8), kind=rng.getrandbits(8), rest=bytes(40))
        wrap = rng.choice([bytes, bytes, *RELAYS])
        datagram = udp(wrap(bare[: rng.randint(10, 52)]), 5004, rng.choice([53, 443, 1023, 1024]))
        frame = ethernet(IPV4, ipv4(datagram))
        (packet,) = decoded([frame])
        in_hardware = parser.parse(frame, IPV4_KEY)["rtp"]
        assert in_hardware == (packet["rtp"] and wrap is bytes), frame.hex()
        found[wrap is bytes, bool(packet["rtp"])] += 1
    assert len(found) == 4 and min(found.values()) > 20


@pytest.mark.parametrize(
    ("wrap", "snap"),
    [(bytes, 24), (bytes, 28), (bytes, 39), (in_channel, 43), (in_indication, 50)],
)
def test_a_snap_length_that_cuts_the_header_is_named(call, wrap, snap):
    media = [wrap(rtp(n, rest=bytes(30))) for n in range(9)]
    found = call(media, snap=snap)
    reason = f"a snap length of {snap} bytes cuts what may be an RTP header"
    assert (found["skipped"], found["warnings"]) == ({reason: 9}, [f"9 packets skipped: {reason}"])
    assert found["notes"] == []
    whole = call(media, snap=28 + len(media[0]) - 30 - (wrap is in_indication) * 2)
    assert (whole["streams"][0]["packets"], whole["warnings"]) == (9, [])


def test_a_snap_length_is_not_blamed_for_what_is_plainly_not_rtp(call):
    found = call([rtp(1, first=0), rtp(1, kind=200), rtp(1)[:11]], snap=30)
    assert (found["skipped"], found["warnings"]) == ({NOT_RTP: 3}, [])
    assert "No stream in the capture is RTP" in found["notes"][0]


def test_noise_that_passes_for_a_header_shows_no_gaps(call):
    rng = random.Random(1)
    noise = [rtp(rng.getrandbits(16), rng.getrandbits(32) * (n % 2)) for n in range(4000)]
    found = call(noise, variant="so")
    assert found["situations"]["major"] > 0
    assert (found["gaps"], found["streams"]) == ([], [])
    assert found["skipped"] == {"no sequence number (only looks like RTP)": 4000}
