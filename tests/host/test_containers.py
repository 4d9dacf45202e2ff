"""ERF, pcap's old dialects and five-tuple records, and what a capture says of its own faults."""

import gzip
import random
import struct

import pytest

from flowsketch.host.capture import sources
from flowsketch.host.capture.reader import open_capture
from tests.host.test_capture import IPV4, ROW, block, packet_block, pcap, read, section
from tests.host.test_merge import written

ETHERNET = bytes(12) + b"\x08\x00" + IPV4
FIVE_TUPLES = "--format=five-tuples"


def erf(kind=2, payload=bytes(2) + ETHERNET, time=1234 << 32, lost=0, wire=42):
    payload += bytes(-len(payload) % 8)
    head = struct.pack(">BBHHH", kind, 4, 16 + len(payload), lost, wire)
    return struct.pack("<Q", time) + head + payload


def old_pcap(version, lengths, magic=0xA1B2C3D4, extra=b""):
    head = struct.pack(">IHHiIII", magic, *version, 0, 0, 28, 101)
    return head + b"".join(struct.pack(">4I", 1, 2, *each) + extra + IPV4 for each in lengths)


def option(code, value):
    return struct.pack("<HHQ", code, 8, value)


def statistics(interface=0, by_interface=0, by_system=0, start=0):
    options = option(2, start) + option(5, by_interface) + option(7, by_system)
    return block(5, struct.pack("<3I", interface, 0, 0) + options + bytes(4))


def dropping(count):
    comment = struct.pack("<HH", 1, 3) + b"abc\0"
    return block(6, packet_block()[8:-4] + comment + option(4, count) + bytes(4))


def record(host, proto=6):
    return struct.pack(">IHIHB", 0x0A000000 + host, 700, 0x0A0000FF, 22, proto)


def frames_of(path):
    with open_capture(path) as capture:
        names = ["length", "original_length", "link", "time_ns"]
        return [row for _, frames in capture.frames() for row in frames[names].tolist()]


@pytest.mark.parametrize("chunk", [2**22, 30])
def test_erf_records_are_frames_and_padding_is_not(tmp_path, monkeypatch, chunk):
    monkeypatch.setattr(sources, "_CHUNK_BYTES", chunk)
    extended = erf(0x82, b"\x81" + bytes(7) + b"\x01" + bytes(9) + ETHERNET, 1234 << 32 | 1 << 28)
    content = erf(48, bytes(8), 0) + erf() + extended + erf(22, IPV4[:24], wire=900)
    (path,) = written(tmp_path, [gzip.compress(content)])
    second = 1234 * 10**9
    assert frames_of(path) == [
        (60, 60, 197, second),
        (76, 76, 197, second + 62_500_000),
        (40, 916, 197, second),
    ]


def test_damaged_erf_is_named_and_noise_is_not_taken_for_it(refused, tmp_path):
    cut, broken = written(tmp_path, [(erf() * 3)[:-9], erf() * 4 + bytes(16)])
    assert len(frames_of(cut)) == 2
    assert "damaged after frame 4" in refused("packets", broken)
    rng = random.Random(1)
    for _ in range(50):
        noise = rng.randbytes(8) + b"\2" + rng.randbytes(rng.choice([40, 70_000]))
        with pytest.raises(ValueError, match="nor ERF"):
            read(noise)


@pytest.mark.parametrize(
    "content",
    [
        old_pcap((2, 2), [(90, 28), (28, 28)]),
        old_pcap((2, 3), [(90, 28), (28, 90)]),
        old_pcap((543, 0), [(90, 28), (40, 28)]),
        old_pcap((2, 4), [(28, 90), (28, 28)], 0xA1B2CD34, bytes(8)),
    ],
)
def test_old_dialects_of_pcap(flowsketch, tmp_path, content):
    (path,) = written(tmp_path, [content])
    assert flowsketch("packets", path).out.splitlines()[1:] == [f"1,{ROW}", f"2,{ROW}"]
    assert frames_of(path)[0][:2] == (28, 90)


def test_five_tuple_records_give_flows_and_nothing_that_they_lack(flowsketch, refused, tmp_path):
    content = (record(1) * 3 + record(2, 17)) * 50
    paths = written(tmp_path, [content, gzip.compress(content)])
    rows = flowsketch("packets", paths[0], FIVE_TUPLES).out.splitlines()
    assert (len(rows), rows[4]) == (201, "4,10.0.0.2,10.0.0.255,700,22,17,")
    run = ["run", *paths, FIVE_TUPLES, "--engine=exact"]
    given = [
        "--set=air.threshold=50",
        "--set=af.window=50",
        "--set=af.alpha=5",
        "--set=sf.window=2s",
    ]
    cores = flowsketch(*run, *given, "--json").json["cores"]
    assert [row["packets"] for row in cores["air"]["heavy_hitters"]] == [300, 100]
    assert {row["time"] for row in cores["af"]["active"]} == {None}
    assert cores["gap"]["packets"] == 0 and "no IP IDs" in cores["gap"]["warnings"][0]
    assert "no times, which sf.window=2s needs" in cores["sf"]["warnings"][0]
    assert "no IP IDs" in refused(*run, "--core=gap")
    assert "no IP IDs" in refused("evaluate", paths[0], FIVE_TUPLES, "--core=gap")
    assert "no times" in refused(*run, "--core=af", "--set=af.window=1s")
    assert "--format five-tuples" in refused("packets", paths[0])


def test_what_is_not_five_tuple_records_is_said(flowsketch, refused, tmp_path):
    longer = b"".join(record(n) + struct.pack("d", n / 7) for n in range(100))
    other, capture = written(tmp_path, [longer, pcap(101, IPV4)])
    said = flowsketch("packets", other, FIVE_TUPLES).err
    assert "not 13 bytes long" in said and "unusual protocol" in said
    assert "leave out --format" in refused("packets", capture, FIVE_TUPLES)


def test_a_pcapng_without_times_cannot_have_windows_of_time(run_core, tmp_path):
    (path,) = written(tmp_path, [section() + block(3, struct.pack("<I", len(IPV4)) + IPV4)])
    assert "no times" in run_core("af", path, "exact", window="1s").found["warnings"][0]


def test_what_the_hardwares_parser_cannot_take_is_refused(refused, tmp_path):
    (path,) = written(tmp_path, [pcap(101, IPV4)])
    for command in (["verify", "probe", path, "--out", tmp_path], ["monitor", "--simulate", path]):
        assert "hardware's parser" in refused(*command, FIVE_TUPLES)


SECOND_INTERFACE = block(1, struct.pack("<HHI", 101, 0, 0))
OLD_PACKET = block(2, struct.pack("<HH", 0, 6) + packet_block()[12:-4])


@pytest.mark.parametrize(
    ("files", "dropped"),
    [
        ([section() + statistics(0, 3) + packet_block() + statistics(0, 7, 2)], 9),
        ([section() + dropping(4) + dropping(3)], 7),
        ([section() + dropping(4) + dropping(3) + statistics(0, 7)], 7),
        ([section() + statistics(0, 2) + dropping(2) + dropping(3)], 5),
        ([section() + SECOND_INTERFACE + dropping(4) + statistics(1, 8)], 12),
        ([section() + dropping(4) + section() + packet_block() + statistics(0, 8)], 12),
        ([section() + packet_block() + statistics(0, n, start=5) for n in (3, 11)], 11),
        ([section() + packet_block() + statistics(0, n, start=n) for n in (3, 11)], 14),
        ([section() + OLD_PACKET], 6),
        ([section() + dropping(2**64 - 1) + statistics(0, 2**64 - 1)], 0),
        ([erf(lost=300) + erf(11, lost=5) + erf(lost=2)], 302),
        ([pcap(197, erf(lost=4))], 4),
    ],
)
def test_declared_drops_are_counted_once(tmp_path, files, dropped):
    with open_capture(*written(tmp_path, files)) as capture:
        list(capture.frames())
    said = [each for each in capture.tally.warnings if "dropped" in each]
    assert [f"dropped {dropped} of" in each for each in said] == [True] * bool(dropped)


def snapped(frame, snap):
    return struct.pack("<4I", 1, 2, min(snap, len(frame)), len(frame)) + frame[:snap]


def test_a_snap_length_is_blamed_only_for_what_it_cut():
    tagged = ETHERNET[:12] + b"\x81\0\0\1" + ETHERNET[12:]
    whole, runt = snapped(ETHERNET, 40) * 4, snapped(ETHERNET[:30], 40)
    _, tally = read(pcap(1) + whole + runt)
    assert (tally.warnings, tally.cut_frames, tally.snap_length) == ([], 4, 40)
    (warning,) = read(pcap(1) + whole + runt + snapped(tagged, 40) * 2)[1].warnings
    assert "snap length of 40 bytes cuts 2 of" in warning


def test_a_mostly_skipped_capture_is_warned_of_in_every_view(flowsketch, tmp_path):
    arp = bytes(12) + b"\x08\x06"
    half, most = written(tmp_path, [pcap(1, ETHERNET, arp), pcap(1, ETHERNET, arp, arp)])
    assert "warning" not in flowsketch("packets", half).err
    page = tmp_path / "page"
    done = flowsketch("run", most, "--engine=exact", "--core=air", "--json", "--html", page)
    views = [done.err, *done.json["input"]["warnings"], page.read_text()]
    views += [flowsketch("packets", most).err, flowsketch("network", most, "--engine=model").err]
    assert all("2 of 3 frames, and the chief cause is: ARP" in view for view in views)
