"""Gives each core's events to its listener, and does on the device what the listeners ask for."""

import time
from collections import Counter
from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from flowsketch.host.capture.tally import Tally
from flowsketch.host.cores import CORES
from flowsketch.host.device.bus import DeviceError
from flowsketch.host.device.clock import CycleClock
from flowsketch.host.device.hardware import Event, Hardware
from flowsketch.host.device.registers import TRIES
from flowsketch.host.measure.kind import Command, Findings, Listener
from flowsketch.host.measure.load import since
from flowsketch.host.meter import Analysis, CoreRun
from flowsketch.host.meter.queries import Queries
from flowsketch.spec.params import CoreParams
from flowsketch.spec.registers import load_registers
from flowsketch.spec.words import from_ints

# Their answers fit a core's queue, so it takes each before the link can bring the next.
_QUESTIONS_AT_ONCE = 16


def listener_for(core: CoreParams) -> Listener | None:
    kind = CORES[core.name]
    listen = kind.listen or kind.listen_to_device
    return listen(core) if listen else None


def registers_of(core: CoreParams, settings: Mapping[str, int]) -> dict[str, int]:
    """By the core's own names for them."""
    return {name: settings[f"{core.label}_{name}"] for name in core.register_widths}


class Readers:
    """The cores' registers follow `cores` and their listeners, until `restore`.

    Args:
        found: The device's settings as they stand.
        unheard: The labels of the cores that are to have no listener.

    Attributes:
        counters: As last read.
        origin: The counters at the last clear.
        overheard: If it is a list, it gains every event.
    """

    def __init__(
        self,
        device: Hardware,
        cores: Iterable[CoreParams],
        found: Mapping[str, int],
        *,
        real_time: bool = True,
        unheard: Container[str] = (),
    ) -> None:
        self._device, self._real_time = device, real_time
        self.cores = {core.label: core for core in cores}
        made = {label: listener_for(core) for label, core in self.cores.items()}
        self.listeners = {
            label: each for label, each in made.items() if each and label not in unheard
        }
        self._found, self._held = dict(found), dict(found)
        self._settings: dict[str, dict[str, Any]] = {}  # each listener's, as last written
        self._clock = CycleClock(device) if device.probe.keeps_time else None
        for label, listener in self.listeners.items():
            listener.kept = registers_of(self.cores[label], found)
            if self._clock:
                listener.time_of = self._clock.time_of
        self._heard = Counter[str]()
        self._cleared_at: float | None = None
        self.counters: dict[str, int] = {}
        self.origin: dict[str, int] = {}
        self.overheard: list[Event] | None = None

    def write(self, values: Mapping[str, int], *, lasting: bool = False) -> None:
        """Those that the registers do not hold already."""
        changed = {name: value for name, value in values.items() if value != self._held[name]}
        self._held |= changed
        self._found |= values if lasting else {}
        self._device.write_all(changed)

    def restore(self) -> None:
        """Puts back what was not to last, if the device is still there."""
        left = {f"{label}_{name}" for label, each in self.listeners.items() for name in each.leaves}
        with suppress(DeviceError):
            self.write({name: value for name, value in self._found.items() if name not in left})

    def write_settings(self) -> None:
        for label, core in self.cores.items():
            wanted = self.listeners[label].settings if label in self.listeners else {}
            if wanted != self._settings.get(label):
                self._settings[label] = wanted
                values = replace(core, **wanted).register_values
                self.write({f"{label}_{name}": value for name, value in values.items()})

    def receive(self, *, wait: bool = False) -> None:
        events = self._device.receive(wait=wait)
        self._heard.update(event.core for event in events)
        if self.overheard is not None:
            self.overheard += events
        for label, listener in self.listeners.items():
            if words := [word for core, word in events if core == label]:
                listener.read(from_ints(words, self.cores[label].result_layout.size))
        self.write_settings()

    def settle(self, label: str | None = None) -> None:
        """Waits until a round trip brings no event, or none of this core, or for the time-out."""
        deadline = time.monotonic() + self._device.timeout
        while time.monotonic() < deadline:
            heard = self._heard.copy()
            self._device.read("identity")
            self.receive()
            if heard[label] == self._heard[label] if label else heard == self._heard:
                return

    def clear(self) -> None:
        for label, core in self.cores.items():
            self.await_rest(label)
            ops, listener = core.command_layout["op"].shape, self.listeners.get(label)
            usual = [{"op": ops.CLEAR}] if hasattr(ops, "CLEAR") else []
            commands = listener.clearing(usual) if listener else usual
            self.write_settings()
            for command in commands:
                self.send(label, [command])
            self._await_zero(label, "command", "takes no commands")
            if listener:
                self._await_answer(label, listener.answered)
            self.await_rest(label)
        # What was lost before the clear, or to it, spoils nothing.
        self.origin = self.read_counters()
        self._cleared_at = time.monotonic() if self._real_time else None

    def send(self, label: str, commands: Sequence[Command]) -> None:
        self._await_zero(label, "command", "takes no commands")
        self._device.post(self.cores[label], commands)

    def ask(self, ops: Mapping[str, int | None]) -> list[str]:
        """Puts these listeners' questions, and then any command of theirs. Gives warnings."""
        whole = {label: self._question(label) for label in ops}
        asked = {label: op for label, op in ops.items() if op is not None}
        self.write_settings()
        for label, op in asked.items():
            self.send(label, [{"op": op}])
        for label in asked:
            whole[label] &= self._await_answer(label, self.listeners[label].answered)
        return [f"the {each} core's answer did not arrive whole" for each in ops if not whole[each]]

    def read_counters(self) -> dict[str, int]:
        counters = self._device.counters()
        if counters["frames"] < self.counters.get("frames", 0):
            raise DeviceError(f"{self._device.name} has been reset: start again")
        if self._clock:
            self._clock.note(counters.pop("cycles"))
        self.counters = counters | self._lost_messages()
        return self.counters

    def take(self, label: str) -> Findings:
        """With the counters as last read. It does not touch the device."""
        listener, counts = self.listeners[label], since(self.origin, self.counters)
        if self._cleared_at is not None:
            listener.seconds = time.monotonic() - self._cleared_at
        if own := load_registers(self._device.probe, self.cores[label]):
            load = {name: counts[register.name] for name, register in own.items()}
            listener.load = load | {"packets": counts[f"{label}_packets"]}
        return listener.take()

    def put(self, queries: Queries) -> None:
        for label, listener in self.listeners.items():
            listener.asked = queries.keys_for(self.cores[label])

    def list_answers(self, queries: Queries, findings: Mapping[str, Findings]) -> None:
        """Adds the listing that `run` has."""
        skipped = +Counter(unsupported=since(self.origin, self.counters)["unsupported"])
        runs = [CoreRun(self.cores[n], findings=f, skipped=skipped) for n, f in findings.items()]
        queries.add_listings(Analysis(self._device.name, Tally(), "", runs))

    def _question(self, label: str) -> bool:
        listener, step = self.listeners[label], _QUESTIONS_AT_ONCE if self._device.link else 1
        for _ in range(TRIES):
            if not (questions := listener.questions()):
                break
            for start in range(0, len(questions), step):
                self.send(label, questions[start : start + step])
            self._await_answer(label, lambda: not listener.questions())
        return not listener.questions()

    def _await_answer(self, label: str, has_come: Callable[[], bool]) -> bool:
        """False if it may have been lost on its way."""
        if self._await(label, has_come):
            return True
        counts = since(self.counters, self._device.counters() | self._lost_messages())
        if counts.get("lost_messages") or counts.get(f"{label}_lost_events"):
            return False
        raise self._device.failure(f"has a core, {label}, that does not answer")

    def _lost_messages(self) -> dict[str, int]:
        if not (link := self._device.link):
            return {}
        link.recount()
        return {"lost_messages": link.lost}

    def await_rest(self, label: str) -> None:
        """Lets any listing pass. Ticks may keep a core busy, but it has events to show for that."""
        self.receive()
        if f"{label}_busy" in self._device.registers:
            heard, deadline = self._heard[label], time.monotonic() + self._device.timeout
            while (busy := self._device.read(f"{label}_busy")) and time.monotonic() < deadline:
                self.receive(wait=True)
            if busy and heard == self._heard[label]:
                raise self._device.failure(f"has a core, {label}, that does not finish its sweep")
        # Other cores may have events at any rate.
        if CORES[self.cores[label].name].takes_queries:
            self.settle(label)

    def _await_zero(self, label: str, register: str, symptom: str) -> None:
        if not self._await(label, lambda: not self._device.read(f"{label}_{register}")):
            raise self._device.failure(f"has a core, {label}, that {symptom}")

    def _await(self, label: str, is_done: Callable[[], bool]) -> bool:
        """It may take any time, as long as the core's events keep coming."""
        heard, moved = self._heard[label], time.monotonic()
        while not is_done():
            if time.monotonic() - moved > self._device.timeout:
                return False
            self.receive(wait=True)
            if heard != (heard := self._heard[label]):
                moved = time.monotonic()
        return True
