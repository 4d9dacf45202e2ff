import json
import os
import shutil
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import settings

from flowsketch.host.capture.writer import write_pcap
from flowsketch.host.cli import main

ROOT = Path(__file__).resolve().parents[1]
CAPTURES = ROOT.parent / "shared" / "captures"

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    report = yield
    if report.skipped and os.environ.get("CI") == "true":
        report.outcome = "failed"
        report.longrepr = f"a skip fails under CI=true: {report.longrepr[2]}"
    return report


def pytest_runtest_setup(item):
    for mark in item.iter_markers("needs"):
        if not shutil.which(mark.args[0]):
            pytest.skip(f"{mark.args[0]} is not installed")


@pytest.fixture(scope="session")
def root():
    return ROOT


@pytest.fixture(scope="session")
def captures():
    if not CAPTURES.is_dir():
        pytest.skip("the real captures are not in ../shared/captures")
    return CAPTURES


@pytest.fixture
def flowsketch(capsys):
    """Runs the command line in this process."""

    def run(*arguments):
        status = main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        parsed = (
            json.loads(out)
            if arguments[:1] != ("monitor",) and "--json" in arguments and out
            else None
        )
        return SimpleNamespace(status=status, out=out, err=err, json=parsed)

    return run


@pytest.fixture
def run_core(flowsketch):
    """Runs one core, which must agree with its model. `found` is its part of the JSON."""

    def run(core, capture, engine="rtl", **given):
        settings = [f"--set={core}.{name}={value}" for name, value in given.items()]
        done = flowsketch("run", capture, "--core", core, "--engine", engine, "--json", *settings)
        assert done.status == 0, done.err
        done.found = done.json["cores"][core]
        assert done.found["mismatches"] == 0
        return done

    return run


@pytest.fixture
def saved(tmp_path):
    def save(packets):
        with (tmp_path / "trace").open("wb") as file:
            write_pcap(file, packets)
        return tmp_path / "trace"

    return save


@pytest.fixture
def refused(flowsketch):
    """Runs a command that must fail as bad input does, and returns its one sentence."""

    def run(*arguments):
        done = flowsketch(*arguments)
        assert (done.status, done.out, done.err.count("\n")) == (2, "", 1), done
        return done.err

    return run


@pytest.fixture
def bench(request):
    """Runs cocotb tests in build/bench, where a waveform is easy to find afterwards."""
    from flowsketch.sim.bench.runner import compiled_bench

    def run(core, module, simulator, only=None, **options):
        name = "".join(c if c.isalnum() else "_" for c in request.node.name).strip("_")
        work = ROOT / "build" / "bench" / name
        print(f"logs and any waveform are in {work}")
        with compiled_bench(core, simulator, work, **options) as run_tests:
            outcomes = run_tests(module, only)
        assert outcomes, "no test ran"
        return {name: failure for name, failure in outcomes.items() if failure}

    return run
