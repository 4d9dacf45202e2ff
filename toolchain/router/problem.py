"""The router's input: a timing graph, the connections, and the nets that they belong to.

Each is a table, as timing.h and route.cpp read it.
"""

from collections.abc import Mapping
from graphlib import TopologicalSorter
from pathlib import Path
from typing import NamedTuple

from flowsketch.toolchain import native
from flowsketch.toolchain.delays import Delays, unescaped

_NETS = "nets.txt"
# Run by nextpnr after placing. It routes the clocks itself, from their pads on.
SURVEY_SCRIPT = f"""
def wire(end):
    return ctx.getBelPinWire(end.cell.bel, end.port)

with open("{_NETS}", "w") as out:
    for name, net in ctx.nets:
        ends = [net.driver, *net.users]
        if not net.driver.cell or len(ends) == 1:
            continue
        level = {{"PSEUDO_GND": "0", "PSEUDO_VCC": "1"}}.get(net.driver.cell.type)
        if level or all(end.cell.type != "BUFGCTRL" for end in ends):
            print(name, level or wire(net.driver), file=out)
            for end in ends[1:]:
                is_ram = "X_LUT_AS_DRAM" in end.cell.attrs
                print("", end.cell.name + "/" + end.port, wire(end), int(not is_ram), file=out)
"""
_NONE = -1
# From a clock's edge to the output of the fastest register.
_LEAST_LAUNCH_PS = 300


class Sink(NamedTuple):
    wire: str
    swappable: str  # 1 if the inputs of its LUT may change places
    pins: list[str]  # the cells of a slice may share one wire


class Net(NamedTuple):
    name: str
    source: str  # a wire, or 0 or 1
    sinks: list[Sink]


def read_nets(folder: Path) -> list[Net]:
    nets: list[Net] = []
    sinks: dict[str, Sink] = {}
    for line in (folder / _NETS).read_text().splitlines():
        if not line.startswith(" "):
            name, source = line.split()
            nets.append(Net(name, source, []))
            sinks.clear()
            continue
        pin, wire, swappable = unescaped(line).split()
        if wire not in sinks:
            sinks[wire] = Sink(wire, swappable, [])
            nets[-1].sinks.append(sinks[wire])
        sinks[wire].pins.append(pin)
    return nets


def write_problem(nets: list[Net], graph: Delays, periods_ps: Mapping[str, int]) -> str:
    """`periods_ps` is by the name of each clock's net."""
    sinks = [sink for net in nets for sink in net.sinks]
    connection = {pin: n for n, sink in enumerate(sinks) for pin in sink.pins}
    arcs = {pin: [*ways, *_untimed(ways, graph)] for pin, ways in graph.arcs.items()}
    before = {pin: [source for source, _ in ways] for pin, ways in arcs.items()}
    number = {pin: n for n, pin in enumerate(TopologicalSorter(before).static_order())}
    checks = [check for check in graph.checks if check.data in number and check.clock in number]
    # Only a block RAM's inputs need more time than any path takes, and none shares its wire.
    least = {check.data: round(check.hold_ps) - _LEAST_LAUNCH_PS for check in checks}

    lines = [str(len(number))]
    for table in (
        [(number[graph.buffer_output(net)], ps) for net, ps in periods_ps.items()],
        [
            (number[source], n, connection.get(pin, _NONE), round(ps))
            for pin, n in number.items()
            for source, ps in arcs.get(pin, ())
        ],
        [(number[check.data], number[check.clock], round(check.setup_ps)) for check in checks],
        [(sink.wire, sink.swappable, least.get(sink.pins[0], 0)) for sink in sinks],
        [(net.source, len(net.sinks)) for net in nets],
    ):
        lines += native.table(table)
    return "\n".join(lines) + "\n"


def _untimed(ways: list[tuple[str, float]], graph: Delays) -> list[tuple[str, float]]:
    """nextpnr does not time a carry chain's DI inputs. We hurry each like the S beside it."""
    beside = ((f"{pin[:-2]}DI{pin[-1]}", ps) for pin, ps in ways if pin[-3:-1] == "/S")
    return [(pin, ps) for pin, ps in beside if pin in graph.arcs]
