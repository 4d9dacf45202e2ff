import re
import subprocess
import sys

import pytest

from flowsketch.sim import verilator
from flowsketch.support import process

icarus = pytest.mark.needs("iverilog")
USES_THE_HEADER = """
#include "flowsketch_probe.h"
static_assert(FLOWSKETCH_AIR_THRESHOLD == 0x110 && FLOWSKETCH_AIR_OP_DUMP == 4, "");
static_assert(FLOWSKETCH_AIR_EVENT_SIZE_OFFSET == 104 && FLOWSKETCH_AIR_EVENT_KIND_DONE == 3, "");
static_assert(FLOWSKETCH_IDENTITY_VALUE == 0x464c534b && FLOWSKETCH_FRAMES_HIGH == 0x84, "");
"""


def run(*command, cwd=None):
    return subprocess.run(command, cwd=cwd, check=True, capture_output=True, text=True, timeout=200)


@icarus
@pytest.mark.parametrize(
    ("target", "options", "constraint"),
    [
        ("probe", ["--core=gap", "--set=gap.sequence=rtp"], "create_clock"),
        ("tap", ["--core=gap", "--width=512"], "create_clock -period 3.103 [get_ports {rx_clk}]"),
        ("gap", [], "create_clock -period 6.720 [get_ports {clk}]"),
        ("probe", ["--core=af", "--set=af.key=dual"], "create_clock"),
        ("arty-a7-35", [], "set_property PACKAGE_PIN G17 [get_ports {rx_data[3]}]"),
        ("probe", ["--core=fea", "--set=fea.key=dual", "--set=fea.ways=2"], "create_clock"),
        (
            "arty-a7-35",
            ["--core=sf", "--set=sf.memory_kb=30"],
            "set_property PACKAGE_PIN G17 [get_ports {rx_data[3]}]",
        ),
    ],
)
def test_an_export_lints_and_compiles(flowsketch, tmp_path, target, options, constraint):
    assert flowsketch("verilog", target, "--out", tmp_path, *options).status == 0
    (source,) = tmp_path.glob("*.v")
    lint = [verilator.required().program, "--lint-only", *tmp_path.glob("*.sv"), source]
    assert "%" not in process.run("Verilator", lint, env=verilator.environment())
    assert run("iverilog", "-g2005", "-o", tmp_path / "out", source).stderr == ""
    assert constraint in source.with_suffix(".xdc").read_text()


@icarus
def test_the_verilog_example_and_the_c_header(flowsketch, root, tmp_path):
    example = root / "examples/probe_testbench.v"
    export = next(line for line in example.read_text().splitlines() if "flowsketch verilog" in line)
    assert flowsketch(*export.split()[2:-1], tmp_path).status == 0
    run("iverilog", "-o", "example", example, "flowsketch_probe.v", cwd=tmp_path)
    assert "0a000001 to port 53: 300 packets" in run("vvp", "example", cwd=tmp_path).stdout
    (tmp_path / "use.cpp").write_text(USES_THE_HEADER)
    run("g++", "-Werror", "-fsyntax-only", "use.cpp", cwd=tmp_path)


def test_a_taps_constraints_find_its_crossing(flowsketch, tmp_path):
    assert flowsketch("verilog", "tap", "--core=gap", "--out", tmp_path).status == 0
    verilog, xdc = ((tmp_path / f"flowsketch_tap.{kind}").read_text() for kind in ("v", "xdc"))
    top = re.search(r"^module flowsketch_tap\((.*?)\);", verilog, re.M | re.S)[1]
    ports = set(re.findall(r"\w+", top))
    assert {"clk", "rst", "rx_clk", "rx_rst", "tick"} < ports and "s_axis_tready" not in ports
    patterns = re.findall(r"NAME =~ \*(\w+)\*?_reg", xdc)
    assert len(patterns) == 3
    assert all(re.search(rf"^ *reg .*\b{name}", verilog, re.M) for name in patterns)
    # Two pointers and two counts of lost frames, through two registers each.
    marked = re.findall(r'ASYNC_REG = "TRUE".*\n(?:.*\*\)\n)* *reg \S+ (\w+)', verilog)
    assert sorted(marked) == ["crossing_first"] * 4 + ["crossing_second"] * 4


def test_the_amaranth_example(root):
    assert run(sys.executable, root / "examples/gap_alarm.py").stdout == "9 numbers skipped\n"


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("verilog air --width 64", "--width does not apply to air"),
        ("verilog gap --name 2nd", "starting with a letter"),
        ("verilog gap --name ../gap", "letters, digits and underscores"),
        ("verilog gap --name=", "not ''"),
        ("verilog gap --name sequence", "keyword"),
        ("verilog probe --width 100", "invalid choice"),
        ("verilog probe --core air --set gap.t1=3", "not in use"),
        ("build arty-a7-100 --mhz 50", "clocks are fixed"),
        ("verilog arty-a7-100 --core fea", "no place on a board"),
        ("build arty-a7-10", "did you mean arty-a7-100?"),
    ],
)
def test_bad_targets(refused, arguments, cause):
    assert cause in refused(*arguments.split())
