"""The cocotb tests of a probe with any cores. With a capture there is one, which plays it."""

from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager
from itertools import pairwise
from typing import Any

from cocotbext.axi import AxiResp

from flowsketch.sim.bench.frames import crafted
from flowsketch.sim.bench.streams import Transfer, idle, known
from flowsketch.sim.verify.coverage import Coverage, Situation
from flowsketch.sim.verify.job import Job, as_cocotb_tests, reporting
from flowsketch.sim.verify.probe import SETTLE_CYCLES, ProbeExercise
from flowsketch.spec.probe import Outcome
from flowsketch.spec.registers import Access

JOB = Job.given()
_CAPTURE_BATCH = 1000
_MORE_THAN_A_QUEUE_HOLDS = 1000
_REGISTERS, _REFUSED = "a register that is read back", "a write that is refused"
_HELD, _TICK, _TIMER = "back-pressure on the events", "a tick on the pin", "a tick of the timer"
_SECOND_COMMAND = "a command that is refused while another waits"


def _situations() -> Iterator[str]:
    yield from (f"a frame counted in {outcome.name.lower()}" for outcome in Outcome)
    for subject in JOB.subjects:
        name, ops = subject.params_class.name, subject.params.command_layout["op"].shape
        yield from (f"a packet that {name} takes", f"an event of {name}")
        own = (op for op in ops if not subject.drill.is_packet({"op": op}))
        yield from (f"the command {op.name} of {name}" for op in own)
    yield from (_REGISTERS, _REFUSED, _SECOND_COMMAND, _HELD)
    if any(hasattr(each.params.command_layout["op"].shape, "TICK") for each in JOB.subjects):
        yield from (_TICK, _TIMER)


COVERAGE = Coverage(map(Situation, _situations()))


@asynccontextmanager
async def exercising(dut: Any, doing: str) -> AsyncIterator[ProbeExercise]:
    def news() -> str:
        frames, events = probe.counts["frames"], probe.scoreboard.checked.total()
        return f"{frames:,} frames sent, {events:,} events agree"

    with reporting(doing, COVERAGE, news):
        probe = ProbeExercise(dut, JOB, doing)
        await probe.start()
        yield probe
        probe.driver.stop_stalling()
        await probe.drain()
        # Where a capture cuts an IPv6 extension header short, either may count the frame.
        await probe.check_counters(apart=("malformed", "unsupported") if JOB.frames else ())
        _note(probe)


def _note(probe: ProbeExercise) -> None:
    for outcome in (outcome.name.lower() for outcome in Outcome):
        COVERAGE.note(f"a frame counted in {outcome}", probe.counts[outcome])
    for name, drill in probe.drills.items():
        COVERAGE.note(f"a packet that {name} takes", probe.counts[f"{name}_packets"])
        COVERAGE.note(f"an event of {name}", probe.scoreboard.checked[name])
        for op in drill.ops:
            COVERAGE.note(f"the command {op.name} of {name}", probe.commands[name, op])
    COVERAGE.note(_HELD, probe.scoreboard.output.has_stalled)


async def registers_reset_hold_and_refuse(dut: Any) -> None:
    async with exercising(dut, "registers") as probe:
        driver, registers = probe.driver, probe.driver.registers
        driver.stall_in_bursts(probe.seed)
        assert (await driver.bus.read(0, 4)).data == b"KSLF", "the identity is not FLSK"
        await probe.expect_registers({name: each.reset for name, each in registers.items()})
        settings = [each for each in registers.values() if each.access is Access.SETTING]
        # The top bit keeps the timer from ticking.
        values = {e.name: probe.rng.getrandbits(e.bits) | 1 << e.bits - 1 for e in settings}
        for name, value in values.items():
            await driver.write(name, value)
        for name, each in registers.items():
            is_writable = each.access in (Access.SETTING, Access.COMMAND)
            if not is_writable or each.bits < 32:
                value = 2**each.bits if is_writable else 1
                assert not await driver.accepts(name, value), f"{name} takes {value}"
                COVERAGE.note(_REFUSED)
        assert (await driver.bus.read(0xFFC, 4)).resp == AxiResp.SLVERR, "0xFFC can be read"
        await driver.bus.write(registers["key0"].address + 2, b"\xab")
        await probe.expect_registers(values | {"key0": values["key0"] & ~0xFF0000 | 0xAB0000})
        COVERAGE.note(_REGISTERS, len(values))


async def every_frame_is_counted_and_every_event_is_the_models(dut: Any) -> None:
    async with exercising(dut, "crafted frames, colliding flows and commands") as probe:
        frames = [frame for frame, _ in crafted()]
        probe.rng.shuffle(frames)
        await probe.send(frames[:3], flagged=True)
        await probe.send(frames)
        for drill in probe.drills.values():
            for registers in drill.tunings()[:1]:
                await probe.tune(drill, registers)
        for drill in probe.drills.values():
            await probe.play(drill, drill.fight([list]))
        probe.driver.stall_in_bursts(probe.seed)
        await probe.send(frames)
        for drill in probe.drills.values():
            await probe.play(drill, drill.trains([drill.key() for _ in range(9)], 60))
        probe.driver.stop_stalling()
        for drill in probe.drills.values():
            for sweep in drill.sweeps():
                await probe.play(drill, [sweep, *drill.trains([drill.key()], 3)])


async def a_command_waits_for_its_core_and_a_second_is_refused(dut: Any) -> None:
    async with exercising(dut, "commands while nobody reads the events") as probe:
        for name, drill in probe.drills.items():
            if not (question := drill.question()):
                continue
            probe.driver.sink.pattern = lambda: False
            probe.scoreboard.expect(name, [question])
            await probe.driver.command(drill.params, question)
            for _ in range(_MORE_THAN_A_QUEUE_HOLDS):
                if not await probe.driver.accepts(f"{name}_command", question["op"]):
                    break
                probe.scoreboard.expect(name, [question])
            await probe.expect_registers({f"{name}_command": 1})
            probe.driver.stop_stalling()
            await probe.wait_for(f"{name}_command", 0)
            await probe.drain()
            COVERAGE.note(_SECOND_COMMAND)


async def no_tick_is_lost_and_the_timer_keeps_time(dut: Any) -> None:
    async with exercising(dut, "ticks") as probe:
        cores = {n: d.core for n, d in probe.drills.items() if d.core.tick_op is not None}

        def expect_ticks(count: int) -> None:
            for name, core in cores.items():
                probe.scoreboard.expect(name, [{"op": core.tick_op or 0}] * count)

        expect_ticks(5)
        dut.tick.value = dut.dropped.value = 1
        await idle(dut.clk, 5)
        dut.tick.value = dut.dropped.value = 0
        probe.counts["dropped"] = 5
        await probe.drain()
        COVERAGE.note(_TICK, 5)
        if not cores:
            return

        period = max(core.longest_pause for core in cores.values()) + 333
        first, cycles = next(iter(cores.values())).params.core_id, list[int]()

        def note(event: Transfer) -> None:
            if known(dut.m_axis_tid) == first:
                cycles.append(event.offered)

        await idle(dut.clk, period)
        probe.scoreboard.output.add_callback(note)
        expect_ticks(4)
        await probe.driver.write("tick_cycles", period)
        await idle(dut.clk, 4 * period + SETTLE_CYCLES)
        await probe.driver.write("tick_cycles", 0)
        await probe.drain()
        apart = [later - earlier for earlier, later in pairwise(cycles)]
        assert apart == [period] * 3, f"ticks come {apart} cycles apart, with a period of {period}"
        COVERAGE.note(_TIMER, 4)


async def the_capture_gives_the_models_events(dut: Any) -> None:
    assert JOB.frames
    async with exercising(dut, f"the capture's {len(JOB.frames):,} frames") as probe:
        for start in range(0, len(JOB.frames), _CAPTURE_BATCH):
            await probe.send(JOB.frames[start : start + _CAPTURE_BATCH])
        for drill in probe.drills.values():
            await probe.play(drill, drill.sweeps()[:1])


_TESTS = [
    registers_reset_hold_and_refuse,
    every_frame_is_counted_and_every_event_is_the_models,
    a_command_waits_for_its_core_and_a_second_is_refused,
    no_tick_is_lost_and_the_timer_keeps_time,
]
globals().update(as_cocotb_tests([the_capture_gives_the_models_events] if JOB.frames else _TESTS))
