"""The tap's own cocotb tests, and one of colliding flows. With a capture there is only its test."""

import random
from functools import wraps
from typing import Any

from flowsketch.sim.bench import tap
from flowsketch.sim.bench.streams import set_period
from flowsketch.sim.bench.tap_bench import PERIOD_PS, TapBench
from flowsketch.sim.verify import traffic
from flowsketch.sim.verify.coverage import Coverage, Situation
from flowsketch.sim.verify.job import Job, Test, as_cocotb_tests, reporting

JOB = Job.given()
_NAMES = [subject.params_class.name for subject in JOB.subjects]
_CAPTURE_BATCH = 10_000
# In bursts, yet slow enough that all cores' events find room on the one stream.
_PACE = {"load": 0.25, "bunch": 8}
# These have nothing to do without a certain core.
_NEEDS = {
    tap.rules_change_under_full_load_and_outlive_an_epoch: "fea",
    tap.a_dump_in_mid_epoch_lists_only_what_was_true_meanwhile: "air",
    tap.ticks_end_an_epoch_as_often_as_is_set: "air",
}

set_period(PERIOD_PS / 1000)
tap.KINDS |= {each.params_class.name: (each.params_class, each.model) for each in JOB.subjects}


async def colliding_flows_give_the_models_events(dut: Any) -> None:
    bench, rng = await tap.started(dut), random.Random(JOB.seed)
    drills = {each.params_class.name: traffic.drill_in_frames(each, rng) for each in JOB.subjects}
    for name, drill in drills.items():
        await bench.configure(name, **next(iter(drill.tunings()), {}))
        drill.params = bench.cores[name]
    for name, drill in drills.items():
        for step in traffic.steps(drill, drill.fight([list])):
            if isinstance(step, list):
                await bench.send(step, **_PACE)
            else:
                await bench.settle()
                await bench.command(name, **step)
    await _check(bench)


async def the_capture_gives_the_models_events(dut: Any) -> None:
    assert JOB.frames
    bench = await tap.started(dut)
    for start in range(0, len(JOB.frames), _CAPTURE_BATCH):
        await bench.send(JOB.frames[start : start + _CAPTURE_BATCH], **_PACE)
        await tap.list_everything(bench, tap.windowed(bench))
    await _check(bench)


async def _check(bench: TapBench) -> None:
    await tap.list_everything(bench)
    await bench.check()
    for name in _NAMES:
        COVERAGE.note(f"a packet that {name} takes", await bench.read(f"{name}_packets"))
        COVERAGE.note(f"an event of {name}", len(bench.events[name]))


def _own_tests() -> list[Test]:
    tests = (each for each in vars(tap).values() if hasattr(each, "generate_tests"))
    return [each.func for each in tests if _NEEDS.get(each, _NAMES[0]) in _NAMES]


def _in_words(test: Test) -> str:
    return test.__name__.replace("_", " ")


def _reported(test: Test) -> Test:
    @wraps(test)
    async def run(dut: Any) -> None:
        with reporting(_in_words(test), COVERAGE, lambda: "no mismatch so far"):
            await test(dut)
            COVERAGE.note(_in_words(test))

    return run


_TESTS = [colliding_flows_give_the_models_events, *_own_tests()]
_COUNTS = [each for n in _NAMES for each in (f"a packet that {n} takes", f"an event of {n}")]
COVERAGE = Coverage(map(Situation, [*_COUNTS, *map(_in_words, _TESTS)]))
_CHOSEN = [the_capture_gives_the_models_events] if JOB.frames else _TESTS
# A tap that hangs must not keep its bench waiting for ever. A capture may be of any length.
_LIMIT = {} if JOB.frames else {"timeout_time": 100, "timeout_unit": "ms"}
globals().update(as_cocotb_tests(map(_reported, _CHOSEN), **_LIMIT))
