"""The kept reports describe today's RTL, and meet the targets."""

import json
from pathlib import Path

import pytest

from flowsketch.constraints.boards import BOARDS
from flowsketch.host.cores import CORES
from flowsketch.host.targets import Target
from flowsketch.support.cache import digest
from flowsketch.toolchain.build import Design

REPORTS = Path(__file__).parents[2] / "build" / "reports"
# The settings that a target is stated for, and its least MHz.
TARGETS = {
    "air": ({"memory_kb": 350}, 200),
    "gap-so": ({"memory_kb": 32, "variant": "so", "cells": 8}, 165),
    "gap-ao": ({"memory_kb": 32, "variant": "ao", "cells": 8}, 165),
    "af": ({"memory_kb": 16}, 155),
    "sf": ({"memory_kb": 200}, 155),
    "fea": ({"memory_kb": 70, "ways": 8, "slots": 1024}, 155),
    "probe-air": ({"width": 512}, 155),
    "arty-a7-100": ({}, 100),
    "arty-a7-35": ({}, 100),
}


def report_of(name):
    return json.loads((REPORTS / f"{name}.json").read_text())


def test_every_core_and_board_has_a_report():
    assert {path.stem for path in REPORTS.glob("*.json")} == TARGETS.keys()
    assert {report_of(name)["target"] for name in TARGETS} >= {*CORES, *BOARDS}


@pytest.mark.parametrize("name", TARGETS)
def test_the_report_is_of_this_rtl(name):
    report = report_of(name)
    assert report["rtl_digest"] == digest(Target.described(report).design().rtlil), (
        f"the RTL has changed since it was routed: run `make report-{name}`"
    )


def test_a_change_to_the_rtl_changes_the_digest():
    report = report_of("gap-so")
    core = Target.described(report).block()
    elaborate = core.elaborate

    def always_ready(platform):
        m = elaborate(platform)
        m.d.comb += core.i.ready.eq(1)
        return m

    core.elaborate = always_ready
    assert digest(Design.harnessed(core, 0).rtlil) != report["rtl_digest"]


@pytest.mark.parametrize("name", TARGETS)
def test_the_targets_are_met(name):
    report, (settings, mhz) = report_of(name), TARGETS[name]
    assert report.get("parameters", report).items() >= settings.items()
    assert report["fmax_mhz"] >= mhz
    assert report["hold_violations"] == 0
    assert all(c["fmax_mhz"] >= c["constraint_mhz"] for c in report["clocks"].values())
    assert report["target"] not in CORES or report["worst_case_mpps"] > 148.8


def test_air_is_no_larger_than_its_budget():
    assert report_of("air")["luts"] <= 3000
    assert report_of("air")["bram36"] <= 93.5
