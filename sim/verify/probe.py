"""A probe among its driver, its scoreboard and its cores' drills."""

import random
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

from cocotbext.axi import AxiStreamFrame

from flowsketch.reference.model import load_of
from flowsketch.reference.parser import parse
from flowsketch.sim.bench.bench import Command
from flowsketch.sim.bench.events import EventScoreboard, Member
from flowsketch.sim.bench.probe import ProbeDriver
from flowsketch.sim.bench.scoreboard import patience
from flowsketch.sim.bench.streams import cycle, idle
from flowsketch.sim.mismatch import Mismatch
from flowsketch.sim.verify import traffic
from flowsketch.sim.verify.drill import Drill, Fields
from flowsketch.sim.verify.job import Job
from flowsketch.spec.probe import Outcome, ProbeParams
from flowsketch.spec.registers import load_registers

# Longer than a frame's way through the parser, and a command's through a core.
SETTLE_CYCLES = 100


class ProbeExercise:
    """`counts` has what each of the probe's counters should read."""

    def __init__(self, dut: Any, job: Job, name: str) -> None:
        self.dut, self.seed = dut, f"{job.seed}/{name}"
        self.params = ProbeParams(tuple(each.params for each in job.subjects), job.width)
        self.rng = random.Random(self.seed)
        drills = (traffic.drill_in_frames(each, self.rng) for each in job.subjects)
        self.drills = {drill.params.name: drill for drill in drills}
        self.driver = ProbeDriver(dut, self.params)
        self.scoreboard = EventScoreboard(
            dut,
            {
                name: Member(drill.core, drill.subject.model(drill.params), drill.is_event)
                for name, drill in self.drills.items()
            },
        )
        self.counts = Counter[str]()
        self.commands = Counter[tuple[str, int]]()
        self._patience = max(patience(drill.core) for drill in self.drills.values())

    async def start(self) -> None:
        await self.driver.start()
        await idle(self.dut.clk, max(drill.core.reset_cycles for drill in self.drills.values()))

    async def send(self, frames: Sequence[bytes], *, flagged: bool = False) -> None:
        """Returns once the cores have them all. `flagged` frames have `tuser` set."""
        bad: Fields = {"outcome": Outcome.BAD_FRAMES}
        headers = [bad if flagged else parse(frame, self.params.key_layout) for frame in frames]
        self.counts.update(Outcome(header["outcome"]).name.lower() for header in headers)
        self.counts["frames"] += len(frames)
        packets = [header for header in headers if header["outcome"] == Outcome.PACKETS]
        for name, drill in self.drills.items():
            commands = [command for each in packets if (command := drill.command_for(each))]
            self.counts[f"{name}_packets"] += len(commands)
            self.scoreboard.expect(name, commands)
        for frame in frames:
            self.driver.source.send_nowait(AxiStreamFrame(frame, tuser=int(flagged)))
        await self.wait_for("frames", self.counts["frames"])

    async def command(self, name: str, fields: Fields) -> None:
        """Returns once the core has taken it."""
        self.scoreboard.expect(name, [fields])
        self.commands[name, fields["op"]] += 1
        await self.driver.command(self.drills[name].params, fields)
        await self.wait_for(f"{name}_command", 0)

    async def play(self, drill: Drill[Any, Any], commands: Iterable[Command]) -> None:
        """Packets go as frames, to every core. The rest go through the registers, to this one."""
        for step in traffic.steps(drill, commands):
            if isinstance(step, list):
                await self.send(step)
            else:
                await self.command(drill.params.name, step)

    async def tune(self, drill: Drill[Any, Any], registers: dict[str, Any]) -> None:
        await self.drain()
        name, params = drill.params.name, replace(drill.params, **registers)
        drill.params = self.scoreboard.members[name].model.params = params  # type: ignore[misc]
        for register, value in params.register_values.items():
            await self.driver.write(f"{name}_{register}", value)
        await self.command(name, {"op": drill.ops.CLEAR})

    async def drain(self) -> None:
        began = cycle()
        while self.scoreboard.is_owed:
            await idle(self.dut.clk, SETTLE_CYCLES)
            if cycle() > max(began, self.scoreboard.last_cycle) + self._patience:
                self.scoreboard.give_up()
        await idle(self.dut.clk, SETTLE_CYCLES)

    async def expect_registers(self, values: dict[str, int]) -> None:
        for name, value in values.items():
            _compare(name, await self.driver.read(name), value)

    async def check_counters(self, *, apart: Sequence[str] = ()) -> None:
        """The counters named in `apart` need only have the right sum."""
        names = ["frames", "dropped", *(outcome.name.lower() for outcome in Outcome)]
        names += [f"{name}_packets" for name in self.drills]
        for name, drill in self.drills.items():
            totals = load_of(self.scoreboard.members[name].model)
            for counter, register in load_registers(drill.params).items():
                self.counts[register.name] = totals[counter]
                names.append(register.name)
        for group in [[name] for name in names if name not in apart] + [list(apart)]:
            read = sum([await self.driver.read(name) for name in group])
            _compare(" + ".join(group), read, sum(self.counts[name] for name in group))

    async def wait_for(self, register: str, wanted: int) -> None:
        last, moved = None, cycle()
        for pause in _growing_pauses():
            if (read := await self.driver.read(register)) == wanted:
                return
            if read != last:
                last, moved = read, cycle()
            if cycle() > max(moved, self.scoreboard.last_cycle) + self._patience:
                _compare(register, read, wanted)
            await idle(self.dut.clk, pause)


def _growing_pauses() -> Iterator[int]:
    pause = 4
    while True:
        yield (pause := min(pause + pause // 2, 1000))


def _compare(register: str, read: int, wanted: int) -> None:
    if read != wanted:
        raise AssertionError(str(Mismatch(f"register {register}", cycle(), str(read), str(wanted))))
