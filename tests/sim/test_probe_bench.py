from pathlib import Path

import pytest

from flowsketch.hdl.probe import HeaderParser, Probe
from flowsketch.host.capture.links import ETHERNET
from flowsketch.host.capture.reader import open_capture
from flowsketch.host.cores import CORES
from flowsketch.spec.flow import KEY_LAYOUTS

SMALL_CORES = {
    "air": {
        "small_bits": 3,
        "small_counters": 32,
        "l1_buckets": 16,
        "l2_buckets": 2,
        "threshold": 9,
    },
    "gap": {"buckets": 4, "cells": 4},
    "af": {"buckets": 6, "counters": 32, "window": 100, "alpha": 5, "beta": 2},
    "sf": {"buckets": 8, "counters": 32, "window": 80, "min_packets": 2, "tolerance": 0.7},
    "fea": {"counters": 16, "bits": 64, "ways": 2, "slots": 4, "label_threshold": 8},
}


@pytest.fixture(autouse=True)
def benches(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).with_name("benches"))


def is_ethernet(path):
    with open_capture(str(path)) as capture:
        return all((frames["link"] == ETHERNET).all() for _, frames in capture.frames())


@pytest.mark.parametrize(("width", "key", "most"), [(512, "dual", None), (8, "ipv4", 6)])
def test_the_parser_on_real_frames(bench, listed_captures, width, key, most):
    files = [str(path) for path in listed_captures if is_ethernet(path)]
    given = {"key": key, "most": most, "captures": files}
    parser = HeaderParser(width, KEY_LAYOUTS[key])
    assert not bench(parser, "parser_bench", "verilator", parameters=given)


@pytest.mark.needs("iverilog")
@pytest.mark.parametrize(("width", "key"), [(32, "ipv4"), (128, "dual"), (512, "ipv4")])
def test_the_parser_at_other_widths(bench, width, key):
    parser, only = HeaderParser(width, KEY_LAYOUTS[key]), "crafted|fault|every_clock"
    assert not bench(parser, "parser_bench", "icarus", parameters={"key": key}, only=only)


@pytest.mark.needs("iverilog")
def test_the_bench_fails_if_tags_are_not_skipped(bench):
    def tamper(verilog):
        return verilog.replace("16'h88a8", "16'h88a9")

    parser, options = HeaderParser(512, KEY_LAYOUTS["ipv4"]), {"only": "crafted", "tamper": tamper}
    (failure,) = bench(
        parser, "parser_bench", "icarus", parameters={"key": "ipv4"}, **options
    ).values()
    assert "88a8" in failure


def test_the_probe(bench):
    given = {name: own | {"key": "dual"} for name, own in SMALL_CORES.items()}
    probe = Probe([CORES[name].rtl(CORES[name].params(**own)) for name, own in given.items()], 256)
    assert not bench(probe, "probe_bench", "verilator", parameters=given)
