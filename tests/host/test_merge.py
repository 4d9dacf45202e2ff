"""Several files as one stream, and rows that lead back to them."""

import csv
import gzip
import io
import lzma
import os
import random
import struct
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from flowsketch.host import api
from flowsketch.host.capture import merge, sources
from flowsketch.host.capture.reader import open_capture
from flowsketch.host.capture.reading import Reading
from tests.host.test_capture import IPV4, block, pcap, section

START_US = 1_600_000_000 * 10**6


def timed(times_us, host=1, ids=None):
    """A pcap of one flow from 10.0.0.`host`, whose IP IDs count the frames unless given."""
    records = (
        struct.pack("<4I", *divmod(START_US + int(time), 10**6), len(IPV4), len(IPV4))
        + IPV4[:4]
        + struct.pack(">H6sHH", ip_id, IPV4[6:12], 0x0A00, host)
        + IPV4[16:]
        for time, ip_id in zip(times_us, ids or range(1, len(times_us) + 1), strict=True)
    )
    return pcap(101) + b"".join(records)


def written(folder, contents):
    paths = [folder / f"part{number}" for number in range(len(contents))]
    for path, content in zip(paths, contents, strict=True):
        path.write_bytes(content)
    return [str(path) for path in paths]


def stream(paths, **options):
    """Each packet's host and IP ID, the packets and the tally."""
    with open_capture(*paths, reading=Reading(**options)) as capture:
        packets = np.concatenate(list(capture.batches()))
    hosts = (packets["src"][:, 0] % 2**16).tolist()
    return list(zip(hosts, packets["ip_id"].tolist(), strict=True)), packets, capture.tally


def scattered(rng, files):
    """Files of any length and pace that overlap or not, a little out of order, with no ties."""
    for host in range(files):
        start, pace = rng.choice([0, rng.randrange(50_000)]), rng.choice([3, 30, 300])
        steps = [rng.randrange(-pace // 3, pace) for _ in range(rng.choice([1, 2, 40, 300]))]
        yield (start + np.cumsum(steps)) * files + host


def one_at_a_time(files):
    left, order = {host: list(enumerate(own, 1)) for host, own in enumerate(files)}, []
    while left := {host: own for host, own in left.items() if own}:
        host = min(left, key=lambda host: left[host][0][1])
        order.append((host, left[host].pop(0)[0]))
    return order


@pytest.mark.parametrize("seed", range(8))
def test_the_next_frame_is_the_earliest_of_the_files_next(tmp_path, monkeypatch, seed):
    monkeypatch.setattr(sources, "_CHUNK_BYTES", [700, 2**22][seed % 2])
    monkeypatch.setattr(merge, "MOST_OPEN", 2)
    rng = random.Random(seed)
    files = list(scattered(rng, 9))
    wraps = (rng.choice([bytes, gzip.compress]) for _ in files)
    paths = written(tmp_path, [next(wraps)(timed(own, host)) for host, own in enumerate(files)])
    order, packets, tally = stream(rng.sample(paths, len(paths)))
    assert order == one_at_a_time(files)
    assert packets["frame"].tolist() == list(range(1, len(order) + 1))
    assert tally.provenance.of(packets["frame"].tolist()) == [(paths[h], n) for h, n in order]
    assert not tally.warnings


@pytest.mark.needs("mergecap")
def test_mergecap_agrees(tmp_path):
    files = scattered(random.Random(11), 12)
    paths = written(tmp_path, [timed(own, host) for host, own in enumerate(files)])
    subprocess.run(["mergecap", "-w", tmp_path / "all", *paths], check=True)
    assert np.array_equal(stream(paths)[1], stream([str(tmp_path / "all")])[1])


def test_ties_keep_a_ring_in_order_and_do_not_depend_on_the_command_line(tmp_path):
    ring = written(tmp_path, [timed([9, 12], 3), timed([5, 9], 2), timed([5, 5], 1), pcap(101)])
    wanted = [(host, n) for host in (1, 2, 3) for n in (1, 2)]
    assert stream(ring)[0] == stream(ring[::-1])[0] == wanted
    twins = written(tmp_path, [timed([1, 2, 3], 1), timed([1, 2, 3], 2)])
    assert stream(twins)[0] == stream(twins[::-1])[0]
    still = written(tmp_path, [timed([4, 4], 1), timed([4, 4], 2)])[::-1]
    assert stream(still)[0] == stream(still, order="typed")[0] == [(2, 1), (2, 2), (1, 1), (1, 2)]


def test_the_order_as_typed_is_kept_on_request(tmp_path):
    late, early = written(tmp_path, [timed([7 * 10**6, 7_000_001], 1), timed([0, 1], 2)])
    order, _, tally = stream([late, early], order="typed")
    assert order == [(1, 1), (1, 2), (2, 1), (2, 2)]
    assert f"goes back by 7.0 s at frame 1 of {early}" in tally.warnings[0]
    assert api.run(late, early, cores="air", engine="exact", order="typed")["input"]["warnings"]
    with pytest.raises(api.FlowsketchError, match="time or typed"):
        api.run(late, order="name")


@pytest.mark.parametrize(("overlap", "most"), [(False, 2), (True, merge.MOST_OPEN + 2)])
def test_many_files_are_not_open_together(tmp_path, monkeypatch, overlap, most):
    monkeypatch.setattr(sources, "_CHUNK_BYTES", 1000)
    files = [
        np.arange(70) * 60 + host if overlap else np.arange(70) + 70 * host for host in range(60)
    ]
    wraps = [gzip.compress, lambda content: lzma.compress(content, preset=0), bytes]
    paths = written(tmp_path, [wraps[h % 3](timed(own, h)) for h, own in enumerate(files)])
    before = len(os.listdir("/dev/fd"))  # noqa: PTH208
    with open_capture(*paths[::-1]) as capture:
        seen = [(batch, len(os.listdir("/dev/fd"))) for batch in capture.batches()]  # noqa: PTH208
    times = np.concatenate([batch["time_ns"] for batch, _ in seen])
    assert (times // 1000 - START_US).tolist() == list(range(60 * 70))
    assert max(count for _, count in seen) - before <= most


def test_standard_input_is_merged_among_files_at_every_reading(tmp_path, monkeypatch):
    monkeypatch.setattr(sources, "_CHUNK_BYTES", 500)
    piped = io.BufferedReader(io.BytesIO(gzip.compress(timed(range(1, 400, 2), 2))))
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(piped))
    with open_capture("-", *written(tmp_path, [timed(range(0, 400, 2))])) as capture:
        for _ in range(2):
            times = np.concatenate(list(capture.batches()))["time_ns"]
            assert (times // 1000 - START_US).tolist() == list(range(400))
    assert capture.tally.frame_name(6) == "frame 3 of standard input"


def test_a_file_without_times_keeps_its_side_and_is_warned_of(tmp_path):
    simple = section() + block(3, struct.pack("<I", len(IPV4)) + IPV4)
    bare, odd, even = written(tmp_path, [simple, timed([1, 3], 2), timed([0, 2], 3)])
    merged = [(3, 1), (2, 1), (3, 2), (2, 2)]
    assert stream([bare, odd, even])[0] == [(1, 7), *merged]
    order, _, tally = stream([odd, bare, even])
    assert order == [*merged, (1, 7)] and f"no times in {bare}" in tally.warnings[0]


def test_every_view_gives_a_rows_file_and_its_frame_there(flowsketch, tmp_path):
    quiet, gappy = written(tmp_path, [timed([0, 2, 4, 6], 1), timed([1, 3, 5], 2, [1, 2, 12])])
    gappy = str(Path(gappy).rename(tmp_path / 'a,"b'))
    run = ["run", gappy, quiet, "--engine=model", "--core=gap"]
    (gap,) = flowsketch(*run, "--json").json["cores"]["gap"]["gaps"]
    assert (gap["frame"], gap["file"], gap["file_frame"]) == (6, gappy, 3)
    shown = flowsketch(*run, "--csv", tmp_path, "--html", tmp_path / "page").out
    assert all("first file frame" in view for view in (shown, (tmp_path / "page").read_text()))
    listed = flowsketch("packets", gappy, quiet).out
    for text, at in ((tmp_path / "gap_gaps.csv").read_text(), 0), (listed, 5):
        row = list(csv.DictReader(text.splitlines()))[at]
        assert (row["frame"], row["file"], row["file_frame"]) == ("6", gappy, "3")
    alone = flowsketch("run", gappy, *run[3:], "--json").json["cores"]["gap"]["gaps"]
    assert "file" not in alone[0]
