"""The kept reports describe today's RTL, and meet the targets."""

import json
from pathlib import Path

import pytest

from flowsketch.host.cores import CORES
from flowsketch.spec.cache import digest
from flowsketch.toolchain.build import harness_rtlil

REPORTS = Path(__file__).parents[2] / "build" / "reports"
# The parameters that a target is stated for, and its least MHz.
TARGETS = {
    "air": ({"memory_kb": 350}, 180),
}


def report_of(name):
    return json.loads((REPORTS / f"{name}.json").read_text())


def core_of(report):
    kind = CORES[report["target"]]
    return kind.rtl(kind.params(**report["parameters"]))


def test_every_core_has_a_report():
    assert {path.stem for path in REPORTS.glob("*.json")} == TARGETS.keys()
    assert {report_of(name)["target"] for name in TARGETS} == CORES.keys()


@pytest.mark.parametrize("name", TARGETS)
def test_the_report_is_of_this_rtl(name):
    report = report_of(name)
    assert report["rtl_digest"] == digest(harness_rtlil(core_of(report))), (
        f"the RTL has changed since it was routed: run `make report-{name}`"
    )


def test_a_change_to_the_rtl_changes_the_digest():
    report = report_of("air")
    core = core_of(report)
    elaborate = core.elaborate

    def always_ready(platform):
        m = elaborate(platform)
        m.d.comb += core.i.ready.eq(1)
        return m

    core.elaborate = always_ready
    assert digest(harness_rtlil(core)) != report["rtl_digest"]


@pytest.mark.parametrize("name", TARGETS)
def test_the_targets_are_met(name):
    report, (parameters, mhz) = report_of(name), TARGETS[name]
    assert report["parameters"].items() >= parameters.items()
    assert report["fmax_mhz"] >= mhz
    assert report["hold_violations"] == 0
    assert report["worst_case_mpps"] > 148.8


def test_air_is_no_larger_than_its_budget():
    assert report_of("air")["luts"] <= 4000
    assert report_of("air")["bram36"] <= 93.5
