"""What passes between `verify` and its bench, which runs inside the simulator's process."""

import json
import os
import pickle
import time
from collections.abc import Callable, Coroutine, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import cocotb
from cocotb.triggers import Timer

from flowsketch.sim.bench.streams import PERIOD_NS, cycle
from flowsketch.sim.verify.coverage import Coverage
from flowsketch.sim.verify.drill import Subject
from flowsketch.spec.words import Words

JOB_VARIABLE = "FLOWSKETCH_VERIFY_JOB"
COVERAGE = "coverage.json"
# A line of the simulator's log that starts so is for the user.
PROGRESS = "progress: "
_SECONDS_BETWEEN_NEWS = 10
_CYCLES_BETWEEN_LOOKS = 1000

Test = Callable[[Any], Coroutine[Any, Any, None]]


@dataclass(frozen=True)
class Job:
    """A core's bench gets a capture as `commands`, and a probe's as `frames`."""

    subjects: tuple[Subject, ...]
    seed: int
    longest_run: int  # the most commands to spend on filling a counter
    width: int = 0
    commands: Words | None = None
    frames: list[bytes] | None = None

    def save(self, path: Path) -> None:
        path.write_bytes(pickle.dumps(self))

    @staticmethod
    def given() -> "Job":
        return pickle.loads(Path(os.environ[JOB_VARIABLE]).read_bytes())


def as_cocotb_tests(tests: Iterable[Test], **options: Any) -> dict[str, Any]:
    """To add to the names of a bench's module, where cocotb looks for its tests."""
    return {test.__name__: cocotb.test(**options)(test) for test in tests}


@contextmanager
def reporting(doing: str, coverage: Coverage, news: Callable[[], str]) -> Iterator[None]:
    """Shows the progress of one test, and keeps its coverage however it ends."""

    async def tell() -> None:
        told = time.monotonic()
        while True:
            await Timer(_CYCLES_BETWEEN_LOOKS * PERIOD_NS, "ns")
            if time.monotonic() - told > _SECONDS_BETWEEN_NEWS:
                told = time.monotonic()
                print(f"{PROGRESS}  cycle {cycle():,}: {news()}", flush=True)

    print(f"{PROGRESS}{doing}", flush=True)
    cocotb.start_soon(tell())
    try:
        yield
    finally:
        situations = [asdict(each) for each in coverage.situations.values()]
        kept: dict[str, Any] = {"cycles": cycle(), "situations": situations}
        Path(COVERAGE).write_text(json.dumps(kept, indent=1) + "\n")
