"""Exports a design and runs a module of cocotb tests on it."""

import json
import os
import shutil
from collections.abc import Callable, Mapping
from contextlib import nullcontext
from pathlib import Path
from unittest.mock import patch
from xml.etree import ElementTree

from amaranth.lib import wiring
from cocotb_tools.runner import get_runner

from flowsketch.hdl.export import AxiStreamCore, module_name, to_verilog
from flowsketch.hdl.lib.core import Core
from flowsketch.sim import verilator
from flowsketch.sim.bench.bench import PARAMETERS_VARIABLE

SIMULATORS = ("verilator", "icarus")


def run_bench(
    design: wiring.Component,
    module: str,
    simulator: str,
    work: Path,
    *,
    parameters: Mapping[str, object] | None = None,
    only: str | None = None,
    tamper: Callable[[str], str] = lambda verilog: verilog,
) -> dict[str, str | None]:
    """Each test's failure, or None. `work` is emptied, and with WAVES=1 gets a waveform.

    Args:
        parameters: for the tests to read. A core's are its own.
        only: a regular expression for the tests to run.
        tamper: changes the Verilog, to show that the bench can fail.
    """
    shutil.rmtree(work, ignore_errors=True)
    work.mkdir(parents=True)
    name = "flowsketch"
    if isinstance(design, Core):
        name, parameters, design = (
            module_name(design),
            design.params.values(),
            AxiStreamCore(design),
        )
    (source := work / f"{name}.v").write_text(tamper(to_verilog(design, name)))
    options = [*verilator.OPTIONS, *verilator.visibility(name, work)]
    results, compiled = work / "results.xml", simulator == "verilator"
    # Benches are short, so the compiler's time counts for more than the simulator's.
    building = verilator.compiling(f"bench {os.environ.get('WAVES')}", work, "-O0")

    with building if compiled else nullcontext({}) as given, patch.dict(os.environ, given):
        os.environ[PARAMETERS_VARIABLE] = json.dumps(parameters)
        # Under pytest, the runner would exit at a failure, and leave it unexplained.
        os.environ.pop("PYTEST_CURRENT_TEST", None)
        runner = get_runner(simulator)
        runner.build(
            sources=[source],
            hdl_toplevel=name,
            build_dir=work,
            build_args=options if compiled else [],
            always=True,
            log_file=work / "build.log",
        )
        runner.test(module, name, test_filter=only, results_xml=str(results), seed=1)

    return {
        case.attrib["name"]: _failure(case) for case in ElementTree.parse(results).iter("testcase")
    }


def _failure(case: ElementTree.Element) -> str | None:
    for fault in case:
        if fault.tag in ("failure", "error", "skipped"):
            return fault.get("message") or fault.text or fault.tag
    return None
