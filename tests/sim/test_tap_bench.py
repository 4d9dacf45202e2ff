import json
import re
from pathlib import Path

import pytest

from flowsketch.hdl.tap import Tap
from flowsketch.host.cores import CORES
from flowsketch.sim.bench.tap import EVERY_SIZE_VARIABLE
from flowsketch.spec.words import fill

CAPTURES = ["isp.pcap", "rtp_clean.pcap"]
TESTS = "flowsketch.sim.bench.tap"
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
def tap_bench(bench):
    def run(given, simulator, width=512, module=TESTS, **options):
        cores = [CORES[name].params(**own) for name, own in given.items()]
        tap = Tap([CORES[core.name].rtl(core, nonstop=True) for core in cores], width)
        return bench(tap, module, simulator, parameters=given, **options)

    return run


def small(*names, **more):
    return {name: SMALL_CORES[name] | more for name in names}


def test_the_tap(tap_bench):
    assert not tap_bench(small(*SMALL_CORES), "verilator")


@pytest.mark.exhaustive
def test_every_size_from_64_to_9018_bytes(tap_bench, monkeypatch):
    monkeypatch.setenv(EVERY_SIZE_VARIABLE, "1")
    assert not tap_bench(small("gap", key="dual"), "verilator", only="every_frame_size")


@pytest.mark.exhaustive
def test_a_tap_that_counts_bytes(tap_bench):
    given = small("air", count="bytes", small_bits=16, l1_bits=19, threshold=200_000)
    assert not tap_bench(given, "verilator", only="epoch")


@pytest.mark.exhaustive
def test_epochs_in_tables_of_several_banks(tap_bench):
    given = {
        "air": {"small_counters": 5120, "l1_buckets": 1536, "l2_buckets": 4},
        "fea": {"counters": 1536, "bits": 10240, "ways": 2, "slots": 4, "label_threshold": 8},
    }
    assert not tap_bench(given, "verilator", only="epochs|mid_epoch")


@pytest.mark.exhaustive
@pytest.mark.needs("iverilog")
@pytest.mark.parametrize(("width", "core"), [(8, "gap"), (64, "af"), (256, "air")])
def test_other_widths_with_no_unknown_bit(tap_bench, width, core):
    assert not tap_bench(small(core), "icarus", width, only="epochs|macs_side|slow_or_stopped")


@pytest.mark.exhaustive
@pytest.mark.needs("iverilog")
@pytest.mark.parametrize(
    ("core", "register", "value", "test", "complaint"),
    [
        ("gap", "pause", "~pause", "every_frame_size", "taken and dropped"),
        ("gap", "has_room", "1", "slow_or_stopped", ""),
        ("gap", "pause", "0", "slow_or_stopped", ""),
        ("air", "sequencer.parity", "0", "epochs", "model"),
        ("air", "scrub", "0", "epochs", "model"),
        ("air", "ticks.number", "1", "ticks_end", "did not end at its tick"),
        ("air", "replaced[012]", "0", "mid_epoch", "never true"),
        ("fea", "sequencer.restart", "0", "epochs", "model"),
        ("gap", "lost", "0", "nobody_reads", "without counting"),
        ("air", "queue.room", "1", "nobody_reads", "did not wait"),
        ("af", "hurry", "0", "nobody_reads", "af"),
        ("gap", "skipping", "0", "macs_side", "taken and dropped"),
        ("gap", "ready", "1", "cores_side", ""),
    ],
)
def test_the_bench_fails_if_a_register_is_stuck(tap_bench, core, register, value, test, complaint):
    def tamper(verilog):
        module, _, name = register.rpartition(".")

        def in_module(text):
            return re.sub(rf"\b({name}) <= [^;]+;", rf"\1 <= {value};", text[0])

        stuck = re.sub(rf"(?ms)^module \S*{module} ?\(.*?^endmodule", in_module, verilog)
        assert stuck != verilog, f"no register is called {register}"
        return stuck

    given = small(core, **({"l1_buckets": 32} if test == "nobody_reads" and core == "air" else {}))
    (failure,) = tap_bench(given, "icarus", only=test, tamper=tamper).values()
    assert complaint in failure


@pytest.mark.exhaustive
def test_real_captures_at_line_rate_give_what_run_gives(
    tap_bench, flowsketch, captures, tmp_path, monkeypatch, capsys
):
    given = {
        "air": {"key": "dual", "threshold": 255},
        "gap": {"key": "dual"},
        "af": {"key": "dual", "window": 3000, "alpha": 5, "beta": 1},
    }
    files = {str(captures / f"traffic/{name}"): str(tmp_path / name) for name in CAPTURES}
    monkeypatch.setenv("TAP_CAPTURES", json.dumps(files))
    monkeypatch.syspath_prepend(Path(__file__).with_name("benches"))
    assert not tap_bench(given, "verilator", module="tap_capture_bench")
    capsys.readouterr()

    options = [f"--set={core}.{n}={v}" for core, own in given.items() for n, v in own.items()]
    options += [f"--core={core}" for core in given]
    found = dict.fromkeys(given, 0)
    for capture, output in files.items():
        played = json.loads(Path(output).read_text())
        run = flowsketch("run", capture, "--engine=model", "--json", *options).json
        assert played["counters"]["frames"] == run["input"]["frames"]
        assert played["counters"]["packets"] == run["input"]["packets"]
        for core, own in given.items():
            listener = CORES[core].listen(params := CORES[core].params(**own))
            listener.read(fill(params.result_layout, played["events"][core]))
            (listing,) = listener.take().listings
            rows = [
                {name: row[name] for name in row.keys() - {"frame", "time"}}
                for row in run["cores"][core][listing.name]
            ]
            assert listing.plain_rows() == rows
            found[core] += len(rows)
    assert all(found.values()), found
