"""Exports a design and runs a module of cocotb tests on it."""

import json
import os
import shutil
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from unittest.mock import patch
from xml.etree import ElementTree

from amaranth.lib import wiring
from cocotb_tools.runner import get_runner

from flowsketch.hdl.export import AxiStreamCore, module_name, to_verilog
from flowsketch.hdl.lib.core import Core
from flowsketch.sim import verilator
from flowsketch.sim.bench.bench import PARAMETERS_VARIABLE

# Each test's failure, or None if it passed.
Outcomes = dict[str, str | None]


@contextmanager
def compiled_bench(
    design: wiring.Component,
    simulator: str,
    work: Path,
    *,
    parameters: Mapping[str, object] | None = None,
    tamper: Callable[[str], str] = lambda verilog: verilog,
) -> Iterator[Callable[..., Outcomes]]:
    """Gives a function that runs a module's tests, or `only` those that match an expression.

    Args:
        work: is emptied first. With WAVES=1 set, it gets a waveform.
        parameters: for the tests to read. A core's are its own.
        tamper: changes the Verilog, to show that the bench can fail.
    """
    shutil.rmtree(work, ignore_errors=True)
    work.mkdir(parents=True)
    name = "flowsketch"
    if isinstance(design, Core):
        name, parameters = module_name(design), design.params.values()
        design = AxiStreamCore(design)
    (source := work / f"{name}.v").write_text(tamper(to_verilog(design, name)))
    results = work / "results.xml"

    def run(
        module: str, only: str | None = None, plusargs: Sequence[str] = (), stop_early: bool = False
    ) -> Outcomes:
        runner.test(
            module,
            name,
            test_filter=only,
            results_xml=str(results),
            seed=1,
            build_dir=work,
            hdl_toplevel_lang="verilog",
            plusargs=plusargs,
            extra_env={"COCOTB_MAX_FAILURES": "1"} if stop_early else {},
        )
        cases = ElementTree.parse(results).iter("testcase")
        return {case.attrib["name"]: _failure(case) for case in cases}

    with patch.dict(os.environ):
        os.environ[PARAMETERS_VARIABLE] = json.dumps(parameters)
        # Under pytest, the runner would exit at a failure, and leave it unexplained.
        os.environ.pop("PYTEST_CURRENT_TEST", None)
        runner = get_runner(simulator)
        log = work / "build.log"
        if simulator == "verilator":
            trace = ["--trace"] * (os.environ.get("WAVES", "") not in ("", "0"))
            # Benches are short, so the compiler's time counts for more than the simulator's.
            verilator.build_for_cocotb(
                work, name, [source], optimisation="-O0", options=trace, log=log
            )
        else:
            runner.build(sources=[source], hdl_toplevel=name, build_dir=work, log_file=log)
        yield run


def _failure(case: ElementTree.Element) -> str | None:
    for fault in case:
        if fault.tag in ("failure", "error", "skipped"):
            return fault.get("message") or fault.text or fault.tag
    return None
