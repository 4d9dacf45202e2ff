"""Times a routed design again from nextpnr's own delays, with the paths that it leaves out.

nextpnr gives LUT RAM no delay from a write's clock edge to the word's appearing at its output.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Mapping
from math import inf
from pathlib import Path
from typing import NamedTuple

SDF, _PERMUTED, _BUFFERS = "top.sdf", "permuted.txt", "buffers.txt"
# These are run by nextpnr.
SURVEY_SCRIPT = f"""
with open("{_BUFFERS}", "w") as out:
    for name, cell in ctx.cells:
        if cell.type == "BUFGCTRL":
            print(cell.ports["O"].net.name, name, file=out)
"""
# After its own router, its SDF has only a guess for the wire to a LUT input that was swapped with
# another, so those wires are added up here.
PERMUTED_SCRIPT = f"""
def through(net, pip):
    before = net.wires[ctx.getPipSrcWire(pip)].pip
    return ctx.getPipDelay(pip).maxDelay() + (through(net, before) if before else 0)

with open("{_PERMUTED}", "w") as out:
    for name, cell in ctx.cells:
        for port, pin in cell.ports if cell.type == "SLICE_LUTX" else ():
            if port[0] == "A" and pin.net and not pin.net.name.startswith("$PACKER"):
                wire = ctx.getBelPinWire(cell.bel, port)
                if wire not in pin.net.wires:
                    ways = ctx.getPipsUphill(wire)
                    ways = [pip for pip in ways if ctx.getPipSrcWire(pip) in pin.net.wires]
                    print(name + "/" + port, max(through(pin.net, p) for p in ways), file=out)
"""
SLACK_STEP_NS = 0.25
# The slowest of a RAM32M's outputs, in Yosys's library of the Artix-7's cells.
_WRITE_TO_OUTPUT_PS = 1190
_SLOWEST = r"\(\S+:\S+:([-\d.]+)\)"
_ENTRY = re.compile(
    rf"\(INTERCONNECT (?P<driver>\S+) (?P<load>\S+) {_SLOWEST}"
    rf"|\(IOPATH (?P<input>\S+) (?P<output>\S+) {_SLOWEST}"
    rf"|\(SETUPHOLD \(posedge (?P<data>\S+)\) \(\w+ (?P<clock>\S+)\) {_SLOWEST} {_SLOWEST}"
    r'|\(CELLTYPE "(?P<kind>\w+)"\)\s*\(INSTANCE (?P<cell>\S*)\)'
)


class Longest(NamedTuple):
    """Picoseconds. Minus infinity stands for no path."""

    of_all: float = -inf
    by_lut_ram: float = -inf


class Check(NamedTuple):
    data: str
    clock: str
    setup_ps: float
    hold_ps: float


class Summary(NamedTuple):
    mhz: float
    lut_ram_mhz: float | None
    path_counts: list[int]  # for each `SLACK_STEP_NS`, from the longest path down


class Delays:
    """The timing graph of the design that nextpnr has left in `folder`. A pin is `cell/port`."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._buffers = folder, _pairs(folder / _BUFFERS)
        self.arcs: dict[str, list[tuple[str, float]]] = defaultdict(list)  # by where they end
        self.checks: list[Check] = []
        self._loads: list[str] = []
        self._lut_ram_pins: set[str] = set()
        cell = kind = ""
        for entry in _ENTRY.finditer(unescaped((folder / SDF).read_text())):
            if entry["kind"]:
                kind, cell = entry["kind"], entry["cell"]
                continue
            last = entry.lastindex or 0
            ps = float(entry[last])
            if entry["load"]:
                self._loads.append(entry["load"])
                self.arcs[entry["load"]].append((entry["driver"], ps))
            elif entry["output"]:
                self.arcs[f"{cell}/{entry['output']}"].append((f"{cell}/{entry['input']}", ps))
            else:
                clock = f"{cell}/{entry['clock']}"
                self.checks.append(
                    Check(f"{cell}/{entry['data']}", clock, float(entry[last - 1]), ps)
                )
                if kind == "SLICE_LUTX" and clock not in self._lut_ram_pins:
                    self._lut_ram_pins |= {clock, f"{cell}/O5", f"{cell}/O6"}
                    for output in ("O5", "O6"):
                        self.arcs[f"{cell}/{output}"].append((clock, _WRITE_TO_OUTPUT_PS))

    @property
    def clock_nets(self) -> list[str]:
        return list(self._buffers)

    def buffer_output(self, clock_net: str) -> str:
        return f"{self._buffers[clock_net]}/O"

    def set_wires(self, ps_by_load: Mapping[str, float]) -> None:
        for load, ps in ps_by_load.items():
            self.arcs[load] = [(driver, ps) for driver, _ in self.arcs[load]]

    def clear_wires(self) -> None:
        """Before routing they are only guesses. A clock's stay at zero, since it has no skew."""
        self.set_wires(dict.fromkeys(self._loads, 0))

    def mend_permuted(self) -> None:
        """After `PERMUTED_SCRIPT`."""
        self.set_wires({pin: float(ps) for pin, ps in _pairs(self._folder / _PERMUTED).items()})

    def summary(self, clock_net: str) -> Summary:
        periods = self._periods(clock_net)
        longest = Longest(*map(max, zip(Longest(), *periods, strict=True)))
        steps = Counter(
            int((longest.of_all - each.of_all) / (1000 * SLACK_STEP_NS))
            for each in periods
            if each.of_all > -inf
        )
        return Summary(
            round(1e6 / longest.of_all, 2),
            round(1e6 / longest.by_lut_ram, 2) if longest.by_lut_ram > 0 else None,
            [steps[step] for step in range(max(steps, default=0) + 1)],
        )

    def _periods(self, clock_net: str) -> list[Longest]:
        """The least that each input of a register allows, from the same clock, skew included."""
        source = self.buffer_output(clock_net)
        known = {source: Longest(0)}

        def arrival(pin: str) -> Longest:
            if pin not in known:
                # Two LUTs in one site list each other's inputs, which can make a false loop.
                of_all, by_lut_ram = known[pin] = Longest()
                for before, ps in self.arcs.get(pin, ()):
                    earlier = arrival(before)
                    of_all = max(of_all, earlier.of_all + ps)
                    by_lut_ram = max(by_lut_ram, earlier.by_lut_ram + ps)
                known[pin] = Longest(of_all, of_all if pin in self._lut_ram_pins else by_lut_ram)
            return known[pin]

        periods = []
        for data, clock, setup, _ in self.checks:
            for driver, edge in self.arcs.get(clock, ()):
                if driver == source:
                    of_all, by_lut_ram = (ps + setup - edge for ps in arrival(data))
                    writes = clock in self._lut_ram_pins
                    periods.append(Longest(of_all, of_all if writes else by_lut_ram))
        return periods


def unescaped(names: str) -> str:
    """SDF adds backslashes to those that a name has, so pins are known without any."""
    return names.replace("\\", "")


def _pairs(path: Path) -> dict[str, str]:
    return dict(line.split() for line in unescaped(path.read_text()).splitlines())
