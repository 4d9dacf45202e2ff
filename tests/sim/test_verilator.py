import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from cocotb_tools import config
from packaging.requirements import Requirement

from flowsketch.host.targets import Target
from flowsketch.sim import verilator
from flowsketch.support.errors import ToolError

WHEEL = verilator.Verilator(Path("wheel/bin/verilator_bin"), Path("wheel"), "5")


@pytest.fixture
def on_path(tmp_path, monkeypatch):
    """Leaves nothing on PATH but a `verilator` that runs this line of shell."""
    monkeypatch.setenv("PATH", str(tmp_path))

    def put(line):
        (tmp_path / "verilator").write_text(f"#!/bin/sh\n{line}\n")
        (tmp_path / "verilator").chmod(0o755)

    return put


@pytest.fixture
def no_wheel(monkeypatch):
    monkeypatch.setitem(sys.modules, "verilator", None)


@pytest.mark.parametrize(
    ("line", "version"),
    [
        ("echo Verilator 5.036 2025-04-27", "5.036"),
        ("echo Verilator 5.100 2030-01-01", "5.100"),
        ("echo Verilator 5.006 2023-01-22", WHEEL.version),
        ("echo rev vUNKNOWN", WHEEL.version),
        ("exit 1", WHEEL.version),
    ],
)
def test_one_on_path_comes_first_if_it_is_recent(on_path, monkeypatch, line, version):
    monkeypatch.setattr(verilator, "_of_wheel", lambda: WHEEL)
    on_path(line)
    assert verilator.required().version == version


def test_an_old_one_is_named(on_path, no_wheel):
    on_path("echo Verilator 5.006")
    with pytest.raises(ToolError, match=r"5\.036 or later, and .*verilator is 5\.006"):
        verilator.required()


def test_all_but_simulation_works_without_one(on_path, no_wheel, flowsketch, tmp_path):
    refused = flowsketch("run", "--core=gap")
    assert refused.status == 2
    assert "needs Verilator 5.036 or later on PATH" in refused.err
    assert flowsketch("run", "--core=gap", "--engine=model").status == 0
    assert flowsketch("verilog", "gap", "--out", tmp_path).status == 0
    target = Target.described({"target": "gap", "parameters": {}, "part": "xc7a100tcsg324-1"})
    assert target.figures(print).keys() == {"latency_cycles"}


@pytest.mark.parametrize(
    ("system", "machine", "exists"),
    [
        ("linux", "x86_64", True),
        ("darwin", "arm64", True),
        ("linux", "aarch64", False),
        ("darwin", "x86_64", False),
    ],
)
def test_the_wheel_is_required_only_where_it_exists(root, system, machine, exists):
    listed = tomllib.loads((root / "pyproject.toml").read_text())["project"]["dependencies"]
    (wheel,) = (each for each in map(Requirement, listed) if each.name == "verilator")
    assert wheel.marker.evaluate({"sys_platform": system, "platform_machine": machine}) == exists


@pytest.mark.exhaustive
def test_every_path_of_a_build_may_hold_a_space(tmp_path, monkeypatch):
    (spaced := tmp_path / "a user's files #1").mkdir()
    (work := spaced / "work").mkdir()

    def linked(target):
        (spaced / target.name).symlink_to(target)
        return spaced / target.name

    found = verilator.required()
    moved = found._replace(root=linked(found.root))
    monkeypatch.setattr(verilator, "installed", lambda: moved)
    monkeypatch.setattr(verilator, "_of_wheel", lambda: moved)
    for name in ("libs_dir", "share_dir"):
        monkeypatch.setattr(config, name, linked(getattr(config, name)))
    monkeypatch.setenv("TMPDIR", str(spaced))
    (source := spaced / "top.v").write_text("module top(input clk); endmodule\n")
    verilator.build_for_cocotb(work, "top", [source], optimisation="-O0")
    # It gets as far as its usage only if it finds cocotb's libraries.
    assert b"usage" in subprocess.run([work / "top", "--help"], capture_output=True).stderr
