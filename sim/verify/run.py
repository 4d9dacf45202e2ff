"""Runs a bench of `verify` on some Verilog, and gathers what it finds."""

import json
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from flowsketch.sim.bench.bench import PARAMETERS_VARIABLE
from flowsketch.sim.bench.simulation import BENCH_ERROR, RESULTS, Simulation
from flowsketch.sim.verify.coverage import Situation
from flowsketch.sim.verify.drill import Subject
from flowsketch.sim.verify.job import COVERAGE, JOB_VARIABLE, PROGRESS, Job
from flowsketch.sim.verify.terms import Verdict, Verification
from flowsketch.support.errors import ToolError
from flowsketch.support.files import write_text

LOG, SEED = "simulation.log", "seed.txt"
# Verilator has time to take a flow past a counter of 16 bits.
_LONGEST_RUN = {"verilator": 70_000, "icarus": 2000}


def run_bench(
    module: str,
    top: str,
    export: Callable[[], str],
    how: Verification,
    *subjects: Subject,
    **more: Any,
) -> Verdict:
    """Stops at the first test of `module` that fails. `more` has other fields of its `Job`."""
    folder, log = how.folder, how.folder.resolve() / LOG
    names = [f"{top}.v", RESULTS, COVERAGE, SEED, LOG, f"{top}.fst"]
    for name in names:
        (folder / name).unlink(missing_ok=True)
    write_text(source := folder / f"{top}.v", export() if how.verilog is None else how.verilog)
    write_text(folder / SEED, f"{how.seed}\n")
    simulation = Simulation(source, top, how.simulator, waves=how.waves, say=how.say)

    with tempfile.TemporaryDirectory() as scratch, _relaying(log, how.say):
        job = Path(scratch, "job")
        Job(subjects, how.seed, _LONGEST_RUN[how.simulator], **more).save(job)
        parameters = json.dumps({each.params_class.name: each.values for each in subjects})
        given = {JOB_VARIABLE: str(job), PARAMETERS_VARIABLE: parameters}
        outcomes = simulation.run(module, None, (), True, seed=how.seed, environment=given, log=log)
    test, failure = next(((name, why) for name, why in outcomes.items() if why), ("", None))
    if failure and failure.startswith(BENCH_ERROR):
        advice = "check that the Verilog has these parameters, and " * (how.verilog is not None)
        raise ToolError(f"{failure.splitlines()[0]}: {advice}see {log}")
    if not outcomes or not (folder / COVERAGE).exists():
        raise ToolError(f"the bench did not start: see {log}")
    kept = json.loads((folder / COVERAGE).read_text())
    return Verdict(
        failure and f"{failure}\n  in the test {test}",
        [Situation(**each) for each in kept["situations"]],
        kept["cycles"],
        [folder / name for name in names if (folder / name).exists()],
    )


@contextmanager
def _relaying(log: Path, say: Callable[[str], None]) -> Iterator[None]:
    """Passes on the bench's progress, while the simulator writes its log."""
    ended = threading.Event()

    def follow() -> None:
        with log.open(errors="replace") as file:
            unfinished, is_last = "", False
            while not is_last:
                is_last = ended.wait(0.2)
                *lines, unfinished = (unfinished + file.read()).split("\n")
                for line in lines:
                    if line.startswith(PROGRESS):
                        say(line.removeprefix(PROGRESS))

    log.touch()
    (follower := threading.Thread(target=follow)).start()
    try:
        yield
    finally:
        ended.set()
        follower.join()
