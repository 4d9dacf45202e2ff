import json
from pathlib import Path

import pytest

from flowsketch.host.capture.ethernet import ethernet_frames
from flowsketch.host.cores import CORES
from flowsketch.sim.bench.frames import padded
from flowsketch.spec.words import fill
from tests.sim.running import stuck, tap_verdict

CAPTURES = ["isp.pcap", "rtp_clean.pcap"]
# Sizes that are not powers of two, and counts narrow enough to spill into L2.
SMALL_CORES = {
    "air": {
        "small_bits": 3,
        "l1_bits": 5,
        "small_counters": 24,
        "l1_buckets": 6,
        "l2_buckets": 2,
        "threshold": 9,
    },
    "gap": {"buckets": 4, "cells": 4},
    "af": {"buckets": 6, "counters": 32, "alpha": 5, "beta": 2},
    "sf": {"buckets": 8, "counters": 32, "min_packets": 2, "tolerance": 0.7},
    "fea": {"counters": 16, "bits": 64, "ways": 2, "slots": 4, "label_threshold": 8},
}


@pytest.fixture
def passing(bench_folder):
    def run(given, *arguments, **options):
        verdict = tap_verdict(given, bench_folder, *arguments, **options)
        assert not verdict.failure, verdict.failure
        return verdict

    return run


def small(*names, **more):
    return {name: SMALL_CORES[name] | more for name in names}


def test_the_tap(passing):
    verdict = passing(small(*SMALL_CORES), "verilator")
    assert not verdict.unreached and list(verdict.skipped.values()) == ["it needs a ledger"]


@pytest.mark.exhaustive
def test_a_tap_that_tells_runs(passing):
    verdict = passing(small("gap", sequence="rtp", rtp_events="runs"), "verilator")
    assert not verdict.unreached


@pytest.mark.exhaustive
def test_every_size_from_64_to_9018_bytes(passing, monkeypatch):
    monkeypatch.setenv("FLOWSKETCH_BENCH_EVERY_SIZE", "1")
    verdict = passing(small("gap", key="dual"), "verilator", only="every_frame_size")
    times = {each.name: each.times for each in verdict.situations}
    assert times["a size of frame, at line rate"] == 9018 - 63


@pytest.mark.exhaustive
def test_a_tap_that_counts_bytes(passing):
    given = small("air", count="bytes", small_bits=16, l1_bits=19, threshold=200_000)
    passing(given, "verilator", only="epoch")


@pytest.mark.exhaustive
def test_epochs_in_tables_of_several_banks(passing):
    given = {
        "air": {"small_counters": 5120, "l1_buckets": 1536, "l2_buckets": 4},
        "fea": {"counters": 1536, "bits": 10240, "ways": 2, "slots": 4, "label_threshold": 8},
    }
    passing(given, "verilator", only="epochs|mid_epoch")


@pytest.mark.exhaustive
@pytest.mark.needs("iverilog")
@pytest.mark.parametrize(("width", "core"), [(8, "gap"), (64, "af"), (256, "air")])
def test_other_widths_with_no_unknown_bit(passing, width, core):
    passing(small(core), "icarus", width, only="epochs|macs_side|slow_or_stopped")


@pytest.mark.exhaustive
@pytest.mark.needs("iverilog")
@pytest.mark.parametrize(
    ("core", "register", "value", "test", "complaint"),
    [
        ("gap", "pause", "~pause", "every_frame_size", "register frames"),
        ("gap", "has_room", "1", "slow_or_stopped", "waited for the clock"),
        ("gap", "pause", "0", "slow_or_stopped", "the host waited"),
        ("air", "sequencer.parity", "0", "epochs", "mismatch on event"),
        ("air", "scrub", "0", "epochs", "mismatch on event"),
        ("air", "ticks.number", "1", "ticks_end", "did not end at its tick"),
        ("air", "was_replaced[012]", "0", "mid_epoch", "never true"),
        ("fea", "sequencer.restart", "0", "epochs", "mismatch on event"),
        ("gap", "lost", "0", "nobody_reads", "without counting"),
        ("air", "queue.room", "1", "nobody_reads", "did not wait"),
        ("af", "hurry", "0", "nobody_reads", "af lost events"),
        ("gap", "router.total", "0", "events_wait", "no sound record"),
        ("gap", "skipping", "0", "macs_side", "register frames"),
        ("gap", "ready", "1", "cores_side", "before the tap was ready"),
    ],
)
def test_the_bench_fails_if_a_register_is_stuck(
    bench_folder, core, register, value, test, complaint
):
    def tamper(verilog):
        module, _, name = register.rpartition(".")
        return stuck(verilog, name, value, module)

    given = small(core, **({"l1_buckets": 32} if test == "nobody_reads" and core == "air" else {}))
    failure = tap_verdict(given, bench_folder, "icarus", only=test, tamper=tamper).failure
    assert complaint in failure


@pytest.mark.exhaustive
@pytest.mark.needs("iverilog")
def test_the_bench_fails_if_half_a_record_is_shown(bench_folder):
    def tamper(verilog):
        return stuck(verilog, "ended", "1", "ring")

    # With the narrow key, whole records fill the ring exactly.
    given = small("gap", key="dual")
    assert tap_verdict(given, bench_folder, "icarus", only="events_wait", tamper=tamper).failure


@pytest.mark.exhaustive
def test_real_captures_at_line_rate_give_what_run_gives(
    passing, bench_folder, flowsketch, captures, monkeypatch, capsys
):
    given = {
        "air": {"key": "dual", "threshold": 255},
        "gap": {"key": "dual"},
        "af": {"key": "dual", "window": 3000, "alpha": 5, "beta": 1},
    }
    monkeypatch.syspath_prepend(Path(__file__).with_name("benches"))

    options = [f"--set={core}.{n}={v}" for core, own in given.items() for n, v in own.items()]
    options += [f"--core={core}" for core in given]
    found = dict.fromkeys(given, 0)
    for capture in (captures / "traffic" / name for name in CAPTURES):
        frames = [padded(frame) for frame in ethernet_frames(str(capture), print)]
        passing(given, "verilator", frames=frames, modules=["tap_capture_bench"])
        capsys.readouterr()
        played = json.loads((bench_folder / "played.json").read_text())
        run = flowsketch("run", capture, "--engine=model", "--json", *options).json
        assert played["counters"]["frames"] == run["input"]["frames"]
        assert played["counters"]["packets"] == run["input"]["packets"]
        for core, own in given.items():
            listener = CORES[core].listen(params := CORES[core].params(**own))
            listener.ask()
            listener.read(fill(params.result_layout, played["events"][core]))
            (listing,) = listener.take().listings
            rows = [
                {name: row[name] for name in row.keys() - {"frame", "time"}}
                for row in run["cores"][core][listing.name]
            ]
            assert listing.plain_rows() == rows
            found[core] += len(rows)
    assert all(found.values()), found
