"""The kept reports meet their targets. `make check-reports` says whether they are current."""

import json
from pathlib import Path

import pytest

from benchmarks import stale_reports
from flowsketch.constraints.boards import BOARDS
from flowsketch.hdl.gap import GapFilter
from flowsketch.host.cores import CORES
from flowsketch.host.targets import Target
from flowsketch.toolchain.build import REPORT_VERSION
from flowsketch.toolchain.logic_digest import logic_digest
from flowsketch.toolchain.routing import PLACERS
from flowsketch.toolchain.verdict import missed_timing

REPORTS = Path(__file__).parents[2] / "build" / "reports"
KEPT = sorted(path.stem for path in REPORTS.glob("*.json"))
BASELINE = "air-nextpnr"
# The settings that a target is stated for, and the least MHz of every placement.
TARGETS = {
    "air": ({"memory_kb": 350}, 200),
    "air-conservative": ({"memory_kb": 350, "update": "conservative"}, 200),
    "air-lanes": ({"memory_kb": 700, "lanes": 4}, 170),
    "air-bytes": ({"memory_kb": 350, "count": "bytes"}, 165),
    "air-ledger": ({"memory_kb": 350, "ledger": "on", "update": "conservative"}, 165),
    "air-peers": ({"memory_kb": 128, "ledger": "on", "by": "src"}, 165),
    "gap-so": ({"memory_kb": 32, "variant": "so", "cells": 8}, 200),
    "gap-ao": ({"memory_kb": 32, "variant": "ao", "cells": 8}, 200),
    "af": ({"memory_kb": 16}, 200),
    "sf": ({"memory_kb": 200, "rule": "two-estimates"}, 200),
    "fea": ({"memory_kb": 70, "ways": 8, "slots": 1024}, 200),
    "probe-air": ({"width": 512}, 148.8),
    "tap": ({"width": 512}, 160),
    "arty-a7-100": ({}, 105),
    "arty-a7-35": ({}, 105),
    "wukong": ({}, 52.5),
}


def report_of(name):
    return json.loads((REPORTS / f"{name}.json").read_text())


def test_every_core_and_board_has_a_report():
    assert TARGETS.keys() <= {*KEPT}
    assert {report_of(name)["target"] for name in KEPT} >= {*CORES, *BOARDS}


@pytest.mark.parametrize("name", KEPT)
def test_a_report_holds_what_it_takes_to_renew_it(name):
    report = report_of(name)
    assert Target.described(report).describe().keys() <= report.keys()
    assert report["seed"] and report["attempts_mhz"] and report["placer"] in PLACERS


def test_a_report_is_stale_once_its_logic_changes(tmp_path, monkeypatch, capsys):
    assert stale_reports.check(tmp_path) == 1
    report = report_of("gap-so")
    report["parameters"] |= {"memory_kb": 1, "cells": 2}
    report["rtl_digest"] = logic_digest(Target.described(report).design().rtlil)
    (tmp_path / "small.json").write_text(json.dumps(report))
    assert stale_reports.check(tmp_path) == 0
    assert "is stale" not in capsys.readouterr().out

    elaborate = GapFilter.elaborate

    def always_ready(core, platform):
        m = elaborate(core, platform)
        m.d.comb += core.i.ready.eq(1)
        return m

    monkeypatch.setattr(GapFilter, "elaborate", always_ready)
    assert stale_reports.check(tmp_path) == 1
    assert "small is stale: run `make report-small`" in capsys.readouterr().out


@pytest.mark.parametrize("name", [name for name in KEPT if name != BASELINE])
def test_the_targets_are_met(name):
    report, (settings, mhz) = report_of(name), TARGETS.get(name, ({}, 0))
    assert report.get("parameters", report).items() >= settings.items()
    assert report["format_version"] == REPORT_VERSION and min(report["attempts_mhz"]) >= mhz
    assert missed_timing(report, mhz) is None and min(report["attempts_hold_ns"]) >= 0.03
    assert not report["untimed"] and not report["caveats"]
    # As the manual says of its medians.
    assert len(report["attempts_mhz"]) == 3
    assert report["failed_attempts"] == 0
    assert report["checked"]["flip_flops"] == report["ffs"]
    assert report["target"] not in CORES or report["worst_case_mpps"] > min(mhz, 148.8)


def test_the_baseline_differs_from_air_only_in_its_placer_and_router():
    ours, theirs = report_of("air"), report_of(BASELINE)
    assert theirs["placer"] == "nextpnr" != ours["placer"]
    for field in ("rtl_digest", "part", "seed", "tools", "luts", "ffs"):
        assert theirs[field] == ours[field]
    assert len(theirs["attempts_mhz"]) == 3
    # As the manual says.
    assert max(theirs["attempts_mhz"]) < min(ours["attempts_mhz"])
    assert max(theirs["attempts_hold_ns"]) < 0


@pytest.mark.parametrize("name", BOARDS)
def test_a_board_has_a_twentieth_to_spare_and_all_its_phys_pins_timed(name):
    report = report_of(name)
    assert report["clocks"].keys() == {"clk", "rx_clk"}
    for clock in report["clocks"].values():
        assert min(clock["attempts_mhz"]) >= 1.05 * clock["constraint_mhz"]
    assert report["pins"].keys() == BOARDS[name].windows.keys() > {"rx_dv", "rx_data[3]"}


def test_four_lanes_keep_up_with_400_gigabit_ethernet():
    report = report_of("air-lanes")
    assert min(report["attempts_mhz"]) * min(report["packets_per_clock"].values()) >= 595.3


def test_air_is_no_larger_than_its_budget():
    assert report_of("air")["luts"] <= 3300
    assert report_of("air")["bram36"] <= 93.5
