"""The public driver of a probe or a tap."""

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from flowsketch.host.cores import CORES
from flowsketch.host.device.bus import TIMEOUT, Bus
from flowsketch.host.device.hardware import Hardware
from flowsketch.host.device.readers import Readers, registers_of
from flowsketch.host.measure.asked_flows import from_python
from flowsketch.host.measure.kind import Rows
from flowsketch.host.meter.queries import Queries
from flowsketch.spec.flow import Flow
from flowsketch.spec.params import CoreParams
from flowsketch.spec.registers import operands_of
from flowsketch.spec.words import fields_of
from flowsketch.support.errors import InputError
from flowsketch.support.spelling import known


class Device(Hardware):
    """Learns all that it needs from the hardware. Close it, or use it in `with`, to put back the
    registers that it has borrowed.

    Rows are as in `run --json`, and what `run` would warn of is given to `warnings.warn`.
    """

    def __init__(self, bus: Bus, timeout: float = TIMEOUT) -> None:
        super().__init__(bus, timeout)
        self._readers: Readers | None = None

    @property
    def cores(self) -> dict[str, CoreParams]:
        return {core.label: core for core in self.probe.cores}

    def close(self) -> None:
        if self._readers:
            self._readers.restore()
        self._readers = None
        super().close()

    def write(self, name: str, value: int) -> None:
        """Of a setting. Sizes that the host has added up since `clear` are forgotten."""
        if not self._readers:
            super().write(name, value)
            return
        unread = self._readers.overheard
        self._readers.restore()
        super().write(name, value)
        self._start(clear=False).overheard = unread

    def clear(self) -> None:
        """Empties every core. From now on the driver suits `air` and `fea` to the traffic."""
        if self._readers:
            self._readers.restore()
        self._start(clear=True)

    def heavy_hitters(self, core: str | None = None) -> Rows:
        """Since the core was last cleared. The default is the first that has any."""
        return self._listing("heavy_hitters", core, Queries({}, {}))

    def query(self, flows: Iterable[Mapping[str, object]], core: str | None = None) -> Rows:
        """The size of each flow, which has the fields of the core's key."""
        label = self._counting(core)
        queries = Queries(from_python(flows), {label: self.cores[label].as_settings()})
        return self._listing("queries", label, queries)

    def command(self, core: str, op: str, **fields: int) -> None:
        """By its name, with any `key` and operands. Its answer comes among the `events`."""
        params = self.cores[known("core", core, self.cores)]
        ops, operands = params.command_layout["op"].shape, operands_of(params)
        widths = {"key": params.key_layout.size} | {n: field.width for n, field in operands}
        for name, value in fields.items():
            if name not in widths or not 0 <= value < 2 ** widths[name]:
                raise InputError(f"a command of {params.label} cannot have {name}={value}")
        code = ops[known("command", op, [each.lower() for each in ops.__members__]).upper()]
        self._started().send(params.label, [{"op": code, **fields}])

    def events(self) -> Rows:
        """Those since the last call, each with its `core`, its `flow` and its fields. The listings
        that the driver has asked for itself are left out.
        """
        readers = self._started()
        readers.receive()
        events, readers.overheard = readers.overheard or [], []
        return [self._row(self.cores[core], word) for core, word in events]

    def _row(self, core: CoreParams, word: int) -> dict[str, Any]:
        fields = fields_of(core.result_layout, word)
        flow = Flow.from_key(core.key_layout, fields["key"])._asdict() if "key" in fields else None
        return {"core": core.label, "flow": flow, **fields}

    def _counting(self, core: str | None) -> str:
        able = [label for label, each in self.cores.items() if CORES[each.name].takes_queries]
        if not able:
            raise InputError(f"{self.name} has no core that counts flows")
        return known("core that counts flows", core, able) if core else able[0]

    def _listing(self, name: str, core: str | None, queries: Queries) -> Rows:
        label, readers = self._counting(core), self._started()
        readers.await_rest(label)
        readers.put(queries)
        notices = readers.ask({label: readers.listeners[label].ask()})
        readers.overheard = [each for each in readers.overheard or () if each.core != label]
        counters = readers.read_counters()
        findings = readers.take(label)
        readers.list_answers(queries, {label: findings})
        for loss in ("dropped", "cut_frames", f"{label}_lost_events"):
            if count := counters.get(loss, 0) - readers.origin.get(loss, 0):
                notices.append(f"the counter {loss} has gained {count:,}, so sizes may be too low")
        for warning in notices + findings.warnings:
            warnings.warn(warning, stacklevel=3)
        return [r for each in findings.listings if each.name == name for r in each.plain_rows()]

    def _started(self) -> Readers:
        return self._readers or self._start(clear=False)

    def _start(self, *, clear: bool) -> Readers:
        found, cores = self.settings(), []
        for core in self.probe.cores:
            kind, registers = CORES[core.name], registers_of(core, found)
            own = kind.as_found(core, registers) | kind.for_driver(core, registers, clear)
            cores.append(replace(core, **own))
        # The others' events are the caller's, and would pile up in their listeners.
        unheard = [core.label for core in cores if not CORES[core.name].takes_queries]
        self._readers = readers = Readers(self, cores, found, unheard=unheard)
        if clear:
            readers.clear()
            for label, listener in readers.listeners.items():
                readers.take(label)
                listener.begin(cleared=True)
        readers.overheard = []
        return readers
