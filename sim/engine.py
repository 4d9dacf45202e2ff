"""Runs a stream of commands through a core's model, or through its RTL checked by the model."""

from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from flowsketch.hdl.lib.core import Core, Cycles
from flowsketch.reference.model import Answers, Model, load_of
from flowsketch.sim.checker import Checker, Frames, subject
from flowsketch.sim.mismatch import Mismatch
from flowsketch.sim.replay import Replay, library_of
from flowsketch.spec.load import Counts
from flowsketch.spec.words import Words, no_words
from flowsketch.support.errors import MismatchError

# How long past its due cycle the hardware is given, so that a late result is shown as late.
_GRACE_CYCLES = 64


class Results(NamedTuple):
    words: Words
    frames: Frames  # of the command behind each


class ModelEngine:
    """Results come in order. Those of a `send` may be held back until a later one, or `flush`."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.cycles = 0

    @property
    def mismatches(self) -> int:
        return 0

    @property
    def first_mismatch(self) -> Mismatch | None:
        return None

    @property
    def load(self) -> Counts:
        """The core's load counters. Read them after a `flush`."""
        return load_of(self.model)

    def set_registers(self, values: Mapping[str, Any]) -> None:
        """By their parameters, after a `flush`. The model is given new `params`."""
        self.model.params = replace(self.model.params, **values)  # type: ignore[misc]

    def send(self, commands: Words, frames: Frames) -> Results:
        results, causes = self.model.process(commands)
        return Results(results, frames[causes])

    def send_unheard(self, commands: Words, frames: Frames) -> None:
        """For packets whose results nobody wants. A model may have a quicker way to take those."""
        getattr(self.model, "absorb", self.model.process)(commands)

    def flush(self) -> Results:
        return Results(no_words(self.model.params.result_layout), np.empty(0, np.int64))

    @contextmanager
    def off_the_clock(self) -> Iterator[None]:
        """Leaves what comes between two flushes out of `cycles`."""
        yield

    def close(self) -> None:
        pass


class _Simulated(NamedTuple):
    start: int
    taken: Cycles
    end: int
    words: Words
    cycles: Cycles


class _Batch(NamedTuple):
    commands: Words
    frames: Frames
    answers: Answers
    simulated: Future[_Simulated]


class RtlEngine(ModelEngine):
    """Gives the hardware's results, and holds each one's value and cycle against the model.

    The simulator runs a batch ahead, on a thread of its own. After a `flush`, `cycles` runs from
    the first packet offered to the last one taken, and `taken` has the cycle of each command of the
    last `send`.
    """

    def __init__(
        self,
        core: Core,
        model: Model,
        waveform: Path | None = None,
        say: Callable[[str], None] = lambda _: None,
    ) -> None:
        super().__init__(model)
        self._core, self._waveform = core, waveform
        self._library = library_of(core, waveform is not None, say)
        self._started: Replay | None = None
        self._ready_at = self._quiet_at = 0
        self._schedule = core.schedule()
        self._checker = Checker(core)
        self._first_offer: int | None = None
        self.taken: Cycles = np.empty(0, np.int64)
        self._simulator = ThreadPoolExecutor(1)
        self._running: _Batch | None = None

    @property
    def _replay(self) -> Replay:
        """Nothing waits for the compiler until it must."""
        if not self._started:
            self._started = Replay(self._core, self._library.result(), self._waveform)
            self._started.idle(self._core.reset_cycles)
            self._ready_at = self._quiet_at = self._started.cycle
        return self._started

    @property
    def mismatches(self) -> int:
        return self._checker.mismatches

    @property
    def first_mismatch(self) -> Mismatch | None:
        return self._checker.first_mismatch

    @property
    def load(self) -> Counts:
        return self._started.load if self._started else super().load

    def set_registers(self, values: Mapping[str, Any]) -> None:
        super().set_registers(values)
        self._replay.set_registers(self.model.params)

    def send(self, commands: Words, frames: Frames) -> Results:
        if not len(commands):
            return super().flush()
        simulated = self._simulator.submit(self._simulate, self._replay, commands)
        batch = _Batch(commands, frames, self.model.process(commands), simulated)
        earlier, self._running = self._running, batch
        return self._check(earlier)

    def send_unheard(self, commands: Words, frames: Frames) -> None:
        self.send(commands, frames)

    def flush(self) -> Results:
        last, self._running = self._running, None
        checked = self._check(last)
        self._replay.idle(self._quiet_at - self._replay.cycle)
        if self._replay.waiting < self._checker.owed:
            self._replay.idle(_GRACE_CYCLES)
        words, cycles = self._replay.collect()
        late = Results(words, self._checker.check(words, cycles))
        self._checker.give_up()
        if not self.mismatches:
            self._checker.check_load(self.load, super().load, self._replay.cycle)
        return Results._make(map(np.concatenate, zip(checked, late, strict=True)))

    @contextmanager
    def off_the_clock(self) -> Iterator[None]:
        start = self._replay.cycle
        yield
        if self._first_offer is not None:
            self._first_offer += self._replay.cycle - start

    def close(self) -> None:
        self._simulator.shutdown(cancel_futures=True)
        self._library.cancel()
        if self._started:
            self._started.close()

    def _simulate(self, replay: Replay, commands: Words) -> _Simulated:
        start = replay.cycle
        taken = replay.send(commands, self._core.longest_pause + _GRACE_CYCLES)
        return _Simulated(start, taken, replay.cycle, *replay.collect())

    def _check(self, batch: _Batch | None) -> Results:
        if not batch:
            return super().flush()
        commands, frames, (expected, causes), simulated = batch
        start, taken, end, words, cycles = simulated.result()
        if len(taken) < len(commands):
            stuck = subject(int(frames[len(taken)]))
            raise MismatchError(str(Mismatch(stuck, end, "not ready", "ready")))

        ready, earliest, latest, quiet = self._schedule(commands, taken, expected, causes)
        due = np.concatenate([[max(start, self._ready_at)], ready[:-1]])
        self._checker.check_taken(frames, taken, due)
        self.taken, self._ready_at = taken, int(ready[-1])
        drained = self._ready_at + self._core.latency
        quiet = int(latest.max(initial=0)) + 1 if quiet is None else quiet
        self._quiet_at = max(self._quiet_at, drained, quiet)
        self._count_cycles(start, taken, frames)

        self._checker.expect(expected, frames[causes], earliest, latest)
        return Results(words, self._checker.check(words, cycles))

    def _count_cycles(self, start: int, taken: Cycles, frames: Frames) -> None:
        packets = np.flatnonzero(frames)
        if not len(packets):
            return
        if self._first_offer is None:
            self._first_offer = int(taken[packets[0] - 1]) + 1 if packets[0] else start
        self.cycles = int(taken[packets[-1]]) - self._first_offer + 1
