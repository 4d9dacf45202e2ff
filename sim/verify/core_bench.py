"""The cocotb tests of any core at any size. With a capture there is one, which plays it."""

import random
from collections.abc import AsyncIterator, Iterable
from contextlib import asynccontextmanager
from functools import partial
from typing import Any

import cocotb

from flowsketch.sim.bench.bench import Bench, Command
from flowsketch.sim.bench.streams import idle
from flowsketch.sim.verify import watch
from flowsketch.sim.verify.drill import Pace
from flowsketch.sim.verify.job import Job, as_cocotb_tests, reporting
from flowsketch.spec.words import to_ints

JOB = Job.given()
(SUBJECT,) = JOB.subjects
_FIRST_DRILL = SUBJECT.drill(SUBJECT, random.Random())
COVERAGE, DISTANCES = watch.coverage_of(_FIRST_DRILL), watch.distances(_FIRST_DRILL)
_MORE_TRIES = 6
_CAPTURE_BATCH = 10_000


class Exercise:
    """A bench and a drill, whose registers change together."""

    def __init__(self, dut: Any, name: str) -> None:
        seed = f"{JOB.seed}/{name}"
        self.drill = SUBJECT.drill(SUBJECT, random.Random(seed))
        self.bench: Bench[Any] = self.drill.bench(dut, seed)
        watch.watch(self.drill, self.bench.scoreboard, COVERAGE)

    def spacings(self, distances: Iterable[int]) -> list[Pace]:
        return [partial(self.bench.spaced, distance=distance) for distance in distances]

    def fight_with_idles(self) -> Iterable[Command]:
        return self.drill.fight([partial(self.bench.with_idles, share=n / 10) for n in (0, 1, 4)])

    async def send(self, commands: Iterable[Command]) -> None:
        await self.bench.send(commands)
        self.bench.results.clear()

    async def tune(self, registers: dict[str, Any]) -> None:
        if registers:
            await self.bench.start_over(**registers)
            self.drill.params = self.bench.params

    async def tune_eagerly(self) -> None:
        await self.tune(next(iter(self.drill.tunings()), {}))

    async def until_no_command_is_taken(self) -> None:
        """For longer than any pause of the core's or of the drill's."""
        scoreboard, taken = self.bench.scoreboard, -1
        while taken != (taken := scoreboard.commands):
            await idle(self.bench.dut.clk, 100 + 3 * self.bench.core.longest_pause // 2)

    async def compare_ram(self) -> None:
        await self.bench.finish()
        COVERAGE.note(watch.RAM)

    def news(self) -> str:
        scoreboard = self.bench.scoreboard
        total = "" if JOB.commands is None else f" of {len(JOB.commands):,}"
        return f"{scoreboard.commands:,}{total} commands sent, {scoreboard.results:,} results agree"


@asynccontextmanager
async def exercising(dut: Any, doing: str) -> AsyncIterator[Exercise]:
    with reporting(doing, COVERAGE, lambda: exercise.news()):
        exercise = Exercise(dut, doing)
        await exercise.bench.reset()
        yield exercise
        await exercise.compare_ram()


async def rivals_meet_at_every_distance(dut: Any) -> None:
    async with exercising(dut, "colliding flows, at every distance") as exercise:
        drill = exercise.drill
        await exercise.send(drill.fight(exercise.spacings(DISTANCES)))
        for registers in drill.tunings():
            await exercise.compare_ram()
            await exercise.tune(registers)
            await exercise.send(drill.fight(exercise.spacings(DISTANCES)))
        if COVERAGE.missed_distances:
            await exercise.tune_eagerly()
        for _ in range(_MORE_TRIES):
            if missed := COVERAGE.missed_distances:
                await exercise.send(drill.fight(exercise.spacings(missed)))


async def back_pressure_loses_nothing(dut: Any) -> None:
    async with exercising(dut, "idle cycles, back-pressure and sweeps") as exercise:
        bench, scoreboard = exercise.bench, exercise.bench.scoreboard
        await exercise.tune_eagerly()
        bench.sink.pattern = lambda: False
        sending = cocotb.start_soon(exercise.send(exercise.fight_with_idles()))
        await exercise.until_no_command_is_taken()
        bench.stall_in_bursts(longest=20 * bench.core.latency)
        await sending
        for sweep in exercise.drill.sweeps():
            await exercise.send([sweep, *exercise.drill.trains([exercise.drill.key()], 8)])
        await exercise.send(exercise.fight_with_idles())
        COVERAGE.note(watch.HELD_RESULT, scoreboard.held_results)
        COVERAGE.note(watch.HELD_COMMAND, scoreboard.held_commands)


async def counters_stop_and_wrap(dut: Any) -> None:
    async with exercising(dut, "counters at their limits") as exercise:
        await exercise.tune_eagerly()
        await exercise.send(exercise.drill.marathon(JOB.longest_run, exercise.spacings(DISTANCES)))


async def reset_in_mid_stream_clears_everything(dut: Any) -> None:
    async with exercising(dut, "a reset in mid-stream") as exercise:
        await exercise.tune_eagerly()
        for interrupted in ([], [*exercise.drill.sweeps()[:1], None]):
            await exercise.send([*exercise.drill.fight([list]), *interrupted])
            await exercise.bench.reset()
            COVERAGE.note(watch.RESET)
        await exercise.send(exercise.drill.fight([list]))


async def the_capture_gives_the_models_results(dut: Any) -> None:
    assert JOB.commands is not None
    async with exercising(dut, f"the capture's {len(JOB.commands):,} commands") as exercise:
        for start in range(0, len(JOB.commands), _CAPTURE_BATCH):
            words = to_ints(JOB.commands[start : start + _CAPTURE_BATCH])
            await exercise.bench.source.send_all(words)
            exercise.bench.results.clear()


_TESTS = [
    rivals_meet_at_every_distance,
    back_pressure_loses_nothing,
    counters_stop_and_wrap,
    reset_in_mid_stream_clears_everything,
]
globals().update(
    as_cocotb_tests(_TESTS if JOB.commands is None else [the_capture_gives_the_models_results])
)
