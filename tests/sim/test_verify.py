"""`flowsketch verify`, as its users run it."""

import json
import random
import re
import shlex
from xml.etree import ElementTree

import pytest

from flowsketch.host.cores import CORES
from flowsketch.sim.verify.coverage import Coverage, Situation, in_ranges
from flowsketch.spec.probe import ProbeParams
from flowsketch.support.errors import InputError

icarus, exhaustive = pytest.mark.needs("iverilog"), pytest.mark.exhaustive
SMALL_CORES = {
    "air": {"small_bits": 3, "small_counters": 32, "l1_buckets": 16, "l2_buckets": 2},
    "gap": {"buckets": 4, "cells": 4},
    "af": {"buckets": 6, "counters": 32, "window": 100, "alpha": 5, "beta": 2},
    "sf": {"buckets": 8, "counters": 32, "window": 80, "min_packets": 2, "tolerance": 0.7},
    "fea": {"counters": 16, "bits": 64, "ways": 2, "slots": 4, "label_threshold": 8},
}
WINDOWED = {
    "cells": range(1, 9),
    "counters": range(2, 200),
    "counter_bits": range(2, 9),
    "fingerprint_bits": range(1, 29),
    "packets_bits": range(2, 11),
    "window_bits": range(2, 7),
    "window": range(1, 500),
}
# Tables and counters are small, so that a run is short and fills them.
CHOICES = {
    "air": {
        "update": ["count-min", "conservative"],
        "small_bits": range(2, 7),
        "l1_bits": range(3, 8),
        "l2_bits": range(4, 11),
        "small_counters": range(2, 300),
        "l1_buckets": range(2, 40),
        "l2_buckets": range(1, 6),
    },
    "gap": {
        "variant": ["ao", "so"],
        "sequence": ["ip-id", "rtp"],
        "cells": range(2, 11),
        "suspects": [0, 0, 0, 1, 2, 5],
        "fingerprint_bits": range(1, 17),
        "buckets": range(2, 100),
    },
    "af": WINDOWED
    | {
        "variant": ["optimised", "basic"],
        "buckets": range(2, 40),
        "alpha": range(1, 9),
        "decay": range(1000),
    },
    "sf": WINDOWED
    | {
        "rule": ["two-estimates", "own-counts"],
        "buckets": range(2, 40),
        "min_packets": range(1, 6),
        "tag_bits": range(1, 21),
    },
    "fea": {
        "counters": range(2, 200),
        "counter_bits": range(3, 11),
        "bits": range(2, 2000),
        "ways": range(1, 7),
        "slots": [2, 4, 8, 64],
        "entry_bits": range(2, 10),
        "label_threshold": range(1, 30),
    },
}


def settings(core, given):
    return [f"--set={core}.{name}={value}" for name, value in given.items()]


def random_parameters(core, seed):
    rng = random.Random(f"{core}/{seed}")
    choices = CHOICES[core] | {"key": ["ipv4", "ipv4", "dual"], "seed": range(2**32)}
    while True:
        given = {name: rng.choice(options) for name, options in choices.items()}
        try:
            CORES[core].params(**given)
        except InputError:
            continue
        return given


@pytest.fixture
def verify(flowsketch, tmp_path):
    def run(*arguments, status=0):
        done = flowsketch("verify", *arguments, "--out", folder := tmp_path / "the results")
        assert done.status == status, done.out + done.err
        done.folder = folder
        kept = json.loads((folder / "coverage.json").read_text())["situations"]
        done.situations = {each["name"]: Situation(**each) for each in kept}
        done.unreached = [name for name, each in done.situations.items() if not each.reached]
        faults = [*ElementTree.parse(folder / "results.xml").iter("failure")]
        assert bool(faults) == bool(status)
        return done

    return run


@pytest.fixture
def capture(flowsketch, tmp_path):
    flowsketch("generate", "--packets", 500, tmp_path / "a.pcap")
    return tmp_path / "a.pcap"


@pytest.fixture
def cut(flowsketch, tmp_path):
    """A core's export at its default size, with one register of a forwarding path tied to zero."""

    def export(core, register):
        assert flowsketch("verilog", core, "--out", tmp_path).status == 0
        path = tmp_path / f"flowsketch_{core}.v"
        verilog, count = re.subn(rf"\b({register}) <= [^;]*;", r"\1 <= 0;", path.read_text())
        assert count
        path.write_text(verilog)
        return path

    return export


def test_a_cut_forwarding_path_fails_at_the_default_size(verify, cut):
    done = verify("gap", "--verilog", cut("gap", "gets_move5"), "--seed", 7, status=1)
    fields = r"key=\(.*\) sequence=\d+ previous=\d+ size=\d+ situation=[A-Z]+"
    assert re.search(
        rf"mismatch on command \d+ \(.*\) in cycle \d+\n  hardware: {fields}\n  expected: {fields}",
        done.out,
    )
    assert "agrees" not in done.out


@exhaustive
@pytest.mark.parametrize(
    ("core", "register"),
    [("air", "same4"), ("af", "gets_move5"), ("sf", "gets_move5"), ("fea", "follows_write")],
)
def test_so_does_one_of_each_other_core(verify, cut, core, register):
    assert "mismatch on" in verify(core, "--verilog", cut(core, register), status=1).out


@exhaustive
@pytest.mark.parametrize("simulator", ["verilator", pytest.param("icarus", marks=icarus)])
def test_the_command_in_a_mismatch_repeats_it_with_a_waveform(verify, flowsketch, cut, simulator):
    given = ["--verilog", cut("gap", "gets_move5"), "--simulator", simulator, "--seed", 7]
    first = verify("gap", *given, "--set", "gap.t1=3", status=1)
    mismatch, _, rest = first.out.partition("This command")
    again = flowsketch(*shlex.split(rest.splitlines()[1])[1:])
    assert again.status == 1 and again.out.startswith(mismatch)
    waveform = (first.folder / "flowsketch_gap.fst").read_bytes()
    # An FST starts with its header's block, or with the block that wraps a packed file.
    assert waveform[0] in (0, 254) and len(waveform) > 10_000


def test_a_core_with_five_cells(verify, flowsketch, tmp_path):
    (tmp_path / "the results").mkdir()
    (own := tmp_path / "the results/notes.txt").write_text("the user's")
    done = verify("gap", "--set=gap.cells=5", "--seed=3")
    assert not done.unreached and "Not reached" not in done.out
    assert re.search(r"an eviction, then a packet of the same bucket +[\d,]+ +1-\d+\n", done.out)
    assert "colliding flows" in done.err
    assert (done.folder / "seed.txt").read_text() == "3\n" and own.exists()
    flowsketch("verilog", "gap", "--set=gap.cells=5", "--out", tmp_path)
    checked, exported = (each / "flowsketch_gap.v" for each in (done.folder, tmp_path))
    # An export starts with a line that says what made it.
    assert checked.read_text() == exported.read_text().partition("\n")[2]


def test_a_capture_is_the_stimulus(verify, capture):
    done = verify("gap", "--set=gap.cells=5", capture)
    assert done.situations["the command TRACE"].times == 500
    assert "\n  the command CLEAR\n" in done.out.partition("Not reached:")[2]


@exhaustive
@pytest.mark.parametrize("core", CHOICES)
def test_a_default_core_misses_only_what_takes_too_long(verify, core):
    done = verify(core)
    for name in done.unreached:
        assert (needs := done.situations[name].needs) and f"{name} ({needs})" in done.out
    assert "a count in L2" not in done.unreached


@exhaustive
@pytest.mark.parametrize("seed", [1, 2])
@pytest.mark.parametrize("core", CHOICES)
def test_random_parameters(verify, core, seed):
    done = verify(core, *settings(core, random_parameters(core, seed)), f"--seed={seed}")
    hazard = next(iter(done.situations.values()))
    assert hazard.distances and hazard.reached


BYTES = SMALL_CORES["air"] | {"count": "bytes", "small_bits": 16, "l1_bits": 20, "l2_bits": 22}


@exhaustive
def test_a_core_that_counts_bytes_passes_until_it_drops_its_carries(verify, flowsketch, tmp_path):
    given = settings("air", BYTES)
    assert not verify("air", *given).unreached
    flowsketch("verilog", "air", *given, "--out", tmp_path)
    path = tmp_path / "flowsketch_air.v"
    path.write_text(re.sub(r"\bcarries <= [^;]*;", "carries <= 0;", path.read_text()))
    assert "mismatch on" in verify("air", *given, "--verilog", path, status=1).out


@exhaustive
def test_a_probe_that_counts_bytes_by_host(verify):
    done = verify("probe", "--core=air", *settings("air", BYTES | {"by": "dst"}))
    assert done.situations["an event of air"].reached


@exhaustive
def test_a_probe_of_every_core(verify):
    given = (settings(core, own | {"key": "dual"}) for core, own in SMALL_CORES.items())
    assert not verify("probe", "--width=256", *(each for own in given for each in own)).unreached


def grouped(**by):
    """A probe's or a tap's options, for small dual-stack cores."""
    options = ["--width=512"]
    for core, own in by.items():
        options += [
            f"--core={core}",
            *settings(core, SMALL_CORES[core] | {"key": "dual", "by": own}),
        ]
    return options


@exhaustive
@pytest.mark.parametrize("target", ["probe", "tap"])
def test_cores_that_differ_in_by(verify, target):
    given = grouped(air="dst/24", af="src/20/70,dport", sf="sport,proto")
    assert not verify(target, *given).unreached


@exhaustive
@pytest.mark.parametrize(("core", "by"), [("air", "dst"), ("af", "dst/24"), ("sf", "dport")])
def test_a_short_key_still_fights_in_tables_of_the_default_size(verify, core, by):
    done = verify(core, f"--set={core}.by={by}")
    assert [name for name in done.unreached if not done.situations[name].needs] == []


@exhaustive
@pytest.mark.parametrize("core", ["air", "af", "sf"])
def test_the_shortest_key(verify, core):
    verify(core, *settings(core, SMALL_CORES[core] | {"by": "dst/1"}))


@icarus
@exhaustive
@pytest.mark.parametrize(("by", "wrong"), [("dst/24/48", "dst/23/48"), ("dst/32/20", "dst/32/21")])
def test_a_probe_that_cuts_a_prefix_at_the_wrong_bit_fails(verify, flowsketch, tmp_path, by, wrong):
    flowsketch("verilog", "probe", *grouped(af=wrong), "--out", tmp_path)
    path = tmp_path / "flowsketch_probe.v"
    cores = (CORES["af"].params(**SMALL_CORES["af"], key="dual", by=each) for each in (wrong, by))
    built, claimed = (ProbeParams((core,)).build_id for core in cores)
    # Yosys drops a constant's leading zeros, and writes one of 32 bits in decimal.
    text, found = re.subn(rf"\d+'(d{built}|h0*{built:x})\b", f"32'd{claimed}", path.read_text())
    assert found
    path.write_text(text)
    done = verify("probe", *grouped(af=by), "--verilog", path, "--simulator=icarus", status=1)
    assert re.search(r"mismatch on event \d+ of af", done.out)


def test_a_small_probe_and_a_capture_through_it(verify, capture):
    given = ["probe", "--core=af", "--width=512", *settings("af", SMALL_CORES["af"])]
    assert not verify(*given).unreached
    situations = verify(*given, capture).situations
    assert situations["a packet that af takes"].times == 500
    assert situations["an event of af"].times > 5


@exhaustive
def test_a_tap_and_a_capture_through_it(verify, capture):
    given = ["tap", "--core=gap", "--core=af", "--width=512", *settings("gap", SMALL_CORES["gap"])]
    done = verify(*given)
    assert not done.unreached and "a size of frame, at line rate" in done.out
    done = verify(*given, capture)
    assert done.situations["a packet that af takes"].times == 500
    assert "a frame counted in runts" in done.unreached


@exhaustive
def test_a_tap_without_windows_or_epochs_skips_their_tests_and_claims_none(verify):
    done = verify("tap", "--core=gap", "--width=512", *settings("gap", SMALL_CORES["gap"]))
    met, _, skipped = done.out.partition("Skipped:")
    assert not done.unreached and not re.search("tick|window|epoch", met)
    assert "no tick is lost under full load (it needs a core with windows)" in skipped
    assert len([*ElementTree.parse(done.folder / "results.xml").iter("skipped")]) == 3


@icarus
@exhaustive
def test_verilog_of_another_design_is_bad_input(flowsketch, tmp_path):
    (path := tmp_path / "empty.v").write_text(
        "`timescale 1ns/1ps\nmodule flowsketch_gap; endmodule"
    )
    done = flowsketch("verify", "gap", "--simulator=icarus", "--verilog", path, "--out", tmp_path)
    assert done.status == 2 and "check that the Verilog has these parameters" in done.err


@icarus
@exhaustive
def test_a_probe_with_a_wrong_parser_fails(verify, flowsketch, tmp_path):
    given = ["probe", "--core=gap", "--width=512", *settings("gap", SMALL_CORES["gap"])]
    flowsketch("verilog", *given, "--out", tmp_path)
    path = tmp_path / "flowsketch_probe.v"
    path.write_text(path.read_text().replace("16'h88a8", "16'h88a9"))
    done = verify(*given, "--verilog", path, "--simulator=icarus", status=1)
    assert re.search(r"mismatch on (event \d+ of gap|register \w+) in cycle \d+", done.out)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["gapp"], "gap"),
        (["arty-a7-35"], "has no bench"),
        (["gap", "--set=gap.cells=1"], "gap.cells must be"),
        (["gap", "--seed=-1"], "--seed"),
        (["gap", "--simulator=vcs"], "icarus"),
        (["gap", "absent.pcap"], "absent.pcap"),
        (["probe", "absent.pcap"], "absent.pcap"),
        (["gap", "--verilog=absent.v"], "absent.v"),
    ],
)
def test_bad_input(refused, tmp_path, arguments, cause):
    assert cause in refused("verify", *arguments, "--out", tmp_path)


def test_a_capture_that_the_core_has_no_use_for(refused, capture, tmp_path):
    given = ["gap", capture, "--set=gap.sequence=rtp", "--out", tmp_path]
    assert "has no packet that gap can take" in refused("verify", *given)


def test_icarus_is_absent(refused, monkeypatch, tmp_path):
    (path := tmp_path / "empty.v").write_text("module flowsketch_gap; endmodule\n")
    monkeypatch.setenv("PATH", str(tmp_path))
    given = ["gap", "--simulator=icarus", "--verilog", path, "--out", tmp_path]
    assert "install iverilog" in refused("verify", *given)


def test_a_hazard_is_reached_only_at_all_its_distances():
    coverage = Coverage([hazard := Situation("hazard", distances=[1, 2, 3, 4])])
    for distance in (1, 2, 4, 9):
        coverage.note_at("hazard", distance)
    assert (hazard.reached, hazard.times, in_ranges(hazard.met_at)) == (False, 3, "1-2, 4")
    coverage.note_at("hazard", 3)
    assert hazard.reached


@exhaustive
def test_lanes_pass_until_one_forgets_the_others(verify, flowsketch, tmp_path):
    given = settings("air", SMALL_CORES["air"] | {"lanes": 2, "memory_kb": 4})
    assert not verify("air", *given).unreached
    flowsketch("verilog", "air", *given, "--out", tmp_path)
    path = tmp_path / "flowsketch_air.v"
    always_first = r"(?s)(module \S*is_first_line.*?<= )[^;]*;"
    path.write_text(re.sub(always_first, r"\g<1>1;", path.read_text(), count=1))
    assert "mismatch on" in verify("air", *given, "--verilog", path, status=1).out
