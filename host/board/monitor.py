"""Sets a board up, and turns its events and counters into updates."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace

from flowsketch.host.board.connection import Connection
from flowsketch.host.board.losses import loss_warnings
from flowsketch.host.board.release import age_warnings
from flowsketch.host.cores import CORES
from flowsketch.host.measure.kind import Findings, Listener
from flowsketch.host.measure.load import since
from flowsketch.spec.link import CLOCK_HZ
from flowsketch.spec.probe import ProbeParams
from flowsketch.spec.registers import IDENTITY, VERSION, Access, load_registers
from flowsketch.spec.windows import WindowedParams
from flowsketch.spec.words import from_ints
from flowsketch.support.errors import InputError, ToolError


@dataclass
class Update:
    counters: dict[str, int]  # since the monitor started
    findings: dict[str, Findings]  # by core
    warnings: list[str]
    build: int = 0  # the board's `build` register


def tick_cycles(probe: ProbeParams) -> int:
    lengths = {c.window_ns for c in probe.cores if isinstance(c, WindowedParams) and c.window_ns}
    cycles = {round(ns * CLOCK_HZ / 10**9) for ns in lengths}
    if len(cycles) > 1 or not all(10**4 <= each < 2**32 for each in cycles):
        raise InputError("a board's windows of time need one length, from 100us to 42s")
    return min(cycles, default=0)


def listeners(probe: ProbeParams) -> dict[int, Listener]:
    kinds = ((core, CORES[core.name].listen) for core in probe.cores)
    return {core.core_id: listen(core) for core, listen in kinds if listen}


class Monitor:
    def __init__(self, link: Connection, probe: ProbeParams, timeout: float) -> None:
        self._connection, self._probe, self._timeout = link, probe, timeout
        self._listeners = listeners(probe)
        self._first: dict[str, int] = {}
        self._cleared: dict[str, int] = {}
        self._last: dict[str, int] = {}
        self._is_tap = False
        self._load_origin: dict[str, int] = {}
        self._notices: list[str] = []  # for the first update

    def start(self, *, clear: bool) -> None:
        connection = self._connection
        asked, self._probe = self._probe, self._identify()
        self._listeners = listeners(self._probe)
        self._is_tap = connection.find_registers()
        self._notices = list(age_warnings(asked, self._probe, connection.registers))
        for core in self._probe.cores:
            for name, value in core.register_values.items():
                connection.write(f"{core.name}_{name}", value)
        connection.write("tick_cycles", tick_cycles(self._probe))
        self._first = self._cleared = self._last = self._counters()
        for core in self._probe.cores if clear else ():
            listener = self._listeners[core.core_id]
            listener.ask()
            self._command(core.name, core.command_layout["op"].shape.CLEAR)
            self.listen(self._timeout, until=listener.answered)
            listener.take()
            if self._is_tap:
                self._wait_for_zero(
                    f"{core.name}_busy", f"{core.name} core does not finish its clear"
                )
        if clear:
            # What was lost before the clear, or to it, spoils nothing.
            self._cleared = self._last = self._load_origin = self._counters()
        # The first update judges only what comes after this.
        self._take()

    def listen(self, seconds: float, until: Callable[[], bool] = lambda: False) -> None:
        deadline = time.monotonic() + seconds
        while time.monotonic() < deadline and not until():
            self._connection.receive()
            self._sort_events()

    def settle(self) -> None:
        """Waits until a round trip brings no event, or for the time-out."""
        deadline = time.monotonic() + self._timeout
        while time.monotonic() < deadline:
            self._connection.read("identity")
            if not self._sort_events():
                return

    def update(self) -> Update:
        warnings, self._notices = self._notices + self._poll(), []
        before, now = self._last, self._counters()
        self._sort_events()
        if now["frames"] < before["frames"]:
            raise ToolError("the board has been reset: start the monitor again")
        self._last = now
        warnings += loss_warnings(self._probe, self._cleared, before, now)
        findings = self._take()
        warnings += [warning for each in findings.values() for warning in each.warnings]
        return Update(since(self._first, now), findings, warnings, self._probe.build_id)

    def _take(self) -> dict[str, Findings]:
        counts = since(self._load_origin, self._last)
        for core in self._probe.cores:
            own = {name: each.name for name, each in load_registers(core).items()}
            if own and counts.keys() >= {*own.values()}:
                own["packets"] = f"{core.name}_packets"
                self._listeners[core.core_id].load = {n: counts[each] for n, each in own.items()}
        return {core.name: self._listeners[core.core_id].take() for core in self._probe.cores}

    def _identify(self) -> ProbeParams:
        """What the board was built from: the same settings give other defaults in release 0.1."""
        connection = self._connection
        if connection.read("identity") != IDENTITY:
            raise InputError("the device answers, but is not a flowsketch probe")
        if (version := connection.read("version")) != VERSION:
            raise InputError(f"the board's registers are of version {version}, not {VERSION}")
        released = replace(self._probe, cores=tuple(c.as_released() for c in self._probe.cores))
        known = {probe.build_id: probe for probe in (released, self._probe)}
        if (build := connection.read("build")) in known:
            return known[build]
        present = connection.read("cores")
        names = [name for name, kind in CORES.items() if present >> kind.params.core_id & 1]
        raise InputError(
            f"the board ({', '.join(names)}) was built from other parameters: "
            "give monitor the --board, --core, --config and --set that build had"
        )

    def _counters(self) -> dict[str, int]:
        names = [
            n for n, entry in self._connection.registers.items() if entry.access is Access.COUNTER
        ]
        counters = {name: self._connection.read(name) for name in names}
        if self._is_tap:
            self._connection.recount()
        return counters | {"lost_messages": self._connection.lost}

    def _command(self, core: str, op: int) -> None:
        self._wait_for_zero(f"{core}_command", f"{core} core takes no commands")
        self._connection.write(f"{core}_command", op)

    def _wait_for_zero(self, register: str, fault: str) -> None:
        deadline = time.monotonic() + self._timeout
        while self._connection.read(register):
            if time.monotonic() > deadline:
                raise ToolError(f"the board's {fault}")

    def _poll(self) -> list[str]:
        warnings = []
        for core in self._probe.cores:
            listener = self._listeners[core.core_id]
            if (op := listener.ask()) is not None:
                self._command(core.name, op)
                self.listen(self._timeout, until=listener.answered)
                if not listener.answered():
                    warnings.append(f"the {core.name} core's answer did not arrive whole")
        return warnings

    def _sort_events(self) -> int:
        events, self._connection.events = self._connection.events, []
        for core in self._probe.cores:
            if words := [word for source, word in events if source == core.core_id]:
                self._listeners[core.core_id].read(from_ints(words, core.result_layout.size))
        return len(events)
