"""nextpnr's critical path, told in the names of the RTL."""

import re
from collections import defaultdict
from typing import Any

from flowsketch.toolchain.netlist import Netlist

_DUPLICATE_NUMBER = re.compile(r"\$\d+")


def clock_ports(synthesised: Netlist) -> dict[str, str]:
    """The port that each buffered clock comes from, by every name that its net has."""
    ports: dict[str, str] = {}
    for buffer in synthesised.of_type("BUFG"):
        net = buffer.net("O")
        names = [name for name, wire in synthesised.netnames.items() if wire["bits"] == [net]]
        while driver := synthesised.driver(net):
            net = driver[0].net("I")
        for port, nets in synthesised.ports.items():
            ports |= dict.fromkeys(names * (nets == [net]), port)
    return ports


def port_clocks(report: dict[str, Any], synthesised: Netlist) -> dict[str, str]:
    """nextpnr's name for each clock, by the port that it comes from."""
    ports = clock_ports(synthesised)
    return {ports[name]: name for name in report["fmax"]}


def critical_path(report: dict[str, Any], synthesised: Netlist, clock: str) -> dict[str, Any]:
    """Each step is a signal and its arrival time. Nets with no name in the RTL are left out."""
    edge = f"posedge {clock}"
    path = next(p["path"] for p in report["critical_paths"] if p["from"] == p["to"] == edge)
    names = Names(synthesised)
    steps, arrival = [], 0.0
    for segment in path:
        if segment["type"] == "routing" and (signal := names.of_net(segment["net"])):
            steps.append({"signal": signal, "ns": round(arrival, 2)})
        arrival += segment["delay"]
    steps.append({"signal": names.of_cell(path[-1]["to"]["cell"]), "ns": round(arrival, 2)})
    routing = sum(segment["delay"] for segment in path if segment["type"] == "routing")
    return {
        "logic_ns": round(arrival - routing, 2),
        "routing_ns": round(routing, 2),
        "steps": steps,
    }


class Names:
    def __init__(self, netlist: Netlist) -> None:
        self._cells = {cell.name: cell for cell in netlist.cells}
        self._net_of: dict[str, int] = {}
        self._aliases: dict[int | None, list[str]] = defaultdict(list)
        for name, wire in netlist.netnames.items():
            for index, net in enumerate(wire["bits"], wire.get("offset", 0)):
                bit = f"{name}[{index}]" if len(wire["bits"]) > 1 else name
                self._net_of[bit] = net
                if not wire["hide_name"]:
                    self._aliases[net].append(_DUPLICATE_NUMBER.sub("", bit))

    def of_net(self, name: str) -> str | None:
        return self._best(self._net_of.get(name))

    def of_cell(self, name: str) -> str:
        """A flip-flop goes by its output."""
        cell = self._cells.get(name)
        return (cell and self._best(cell.net("Q"))) or name

    def _best(self, net: int | None) -> str | None:
        # A net has a name in each module that it passes. The deepest says most about its source.
        aliases = self._aliases.get(net, [])
        telling = [name for name in aliases if not re.search(r"_cut\.|_in\b", name)] or aliases
        return min(telling, key=lambda name: (-name.count("."), len(name), name), default=None)
