"""The annealer's input: wire delays, sites, atoms, their links, clocks and a timing graph.

Each is a table, whose columns are in the order of the fields in problem.h. The delays are the
sign-off's, with a guess at the route.
"""

import re
from collections.abc import Iterator, Mapping
from graphlib import TopologicalSorter
from math import log2
from operator import sub
from pathlib import Path

from flowsketch.toolchain import native
from flowsketch.toolchain.bitstream.database import Database
from flowsketch.toolchain.netlist import Cell, Netlist, tile_of
from flowsketch.toolchain.placer.atoms import LANES, Atom, AtomKind
from flowsketch.toolchain.placer.device import Grid, Site
from flowsketch.toolchain.placer.distances import wire_delays
from flowsketch.toolchain.timing.cells import slice_speed
from flowsketch.toolchain.timing.clock_tree import JITTER, MOST_SKEW, ClockTree, Shared
from flowsketch.toolchain.timing.constraints import AIM_MHZ
from flowsketch.toolchain.timing.packed import CellTiming, clock_of, is_lut_ram
from flowsketch.toolchain.timing.wires import tile_speed

_NONE = -1
# How much longer the way from a switch box to a pin is than that to a LUT's.
_WAY_IN = {"D": 0.05, "CE": 0.1, "SR": 0.1}
# A net with many sinks is loaded by them, and is routed less directly than one with few.
_NS_FOR_DOUBLED_FANOUT = 0.06


def write_problem(
    netlist: Netlist,
    atoms: list[Atom],
    sites: list[Site],
    database: Database,
    clocks_mhz: Mapping[int, float] | None = None,
) -> str:
    """`clocks_mhz` is by net. A register on any other clock is timed as if on the first."""
    clocks_mhz = clocks_mhz or {_NONE: AIM_MHZ}
    number = {atom: n for n, atom in enumerate(atoms)}
    grid = Grid(sites)
    boxes = {
        atom: grid.box(*tile_of(next(iter(atom.bels.values()))))
        for atom in atoms
        if atom.kind is AtomKind.FIXED
    }
    site_at = {(site.x, site.y, site.name): n for n, site in enumerate(sites)}
    controls = {None: _NONE} | {
        shared: n for n, shared in enumerate(dict.fromkeys(a.controls for a in atoms)) if shared
    }
    tree, regions = ClockTree(database), dict[object, int]()
    in_regions = [regions.setdefault(tree.region_at(*at), len(regions)) for at in grid.tiles()]
    delays = wire_delays(database, grid.width, grid.height)
    graph = _Graph(netlist, number, clocks_mhz, database.folder, delays[0, 0])

    skew = tree.slow_skew[Shared.SPINE] - tree.slow_skew[Shared.REGION]
    launches = (slice_speed(database.folder, kind) for kind in ("SLICEM", "SLICEL"))
    slower = sub(*(each.flip_flop_launch("AFF").slow_max for each in launches))
    lines = [
        f"{grid.width} {grid.height} {skew} {slower}",
        " ".join(f"{ns:.3f}" for ns in delays.flat),
        " ".join(map(str, in_regions)),
        " ".join(f"{ns:.3f}" for ns in reversed(_lut_pins(database.folder))),
    ]
    for table in (
        [
            (*grid.box(s.x, s.middle_y), s.kind.value, site_at.get((s.x, s.y - 1, s.name), _NONE))
            for s in sites
        ],
        [
            (
                a.kind.value,
                controls[a.controls],
                number[a.next] if a.next else _NONE,
                *boxes.get(a, (0, 0)),
            )
            for a in atoms
        ],
        [(*ends, graph.weights[n]) for ends, n in graph.links.items()],
        [(1000 / mhz,) for mhz in clocks_mhz.values()],
        graph.nodes,
        graph.arcs_in_order(),
    ):
        lines += native.table(table)
    return "\n".join(lines) + "\n"


def _lut_pins(folder: Path) -> list[float]:
    """Of A1 to A6."""
    pins = tile_speed(folder, "CLBLL_L").pins
    return [pins[f"CLBLL_L_A{n}"].delay.slow_max for n in range(1, 7)]


class _Graph:
    """A node for each net, and one for each net that a register or a RAM samples."""

    def __init__(
        self,
        netlist: Netlist,
        atoms: Mapping[Atom, int],
        clocks_mhz: Mapping[int, float],
        folder: Path,
        shortest_wire: float,
    ) -> None:
        self._rates, self._speed = clocks_mhz, slice_speed(folder, "SLICEL")
        self._clocks = {net: n for n, net in enumerate(clocks_mhz)}
        self._lut_pins = _lut_pins(folder)
        atom_of = {cell: n for atom, n in atoms.items() for cell in atom.bels}
        self._bels = {
            cell: bel.rpartition(".")[2].format(lane="A")
            for atom in atoms
            for cell, bel in atom.bels.items()
        }
        self._halves = {cell for atom in atoms for cell in atom.halves()}
        self._timings = {
            cell: CellTiming(cell, folder, "SLICEM" if is_lut_ram(cell) else "SLICEL", bel)
            for cell, bel in self._bels.items()
        }
        self.links: dict[tuple[int, int], int] = {}
        self.weights: list[float] = []
        self.nodes: list[tuple[float, float, int, int]] = []
        self._arcs: list[tuple[int, int, int, float, int]] = []
        self._net_nodes = {
            net: self._node(
                launch=own.slow_max if (own := timing.launch(port)) else _NONE,
                flip_flop=atom_of[cell] if cell.type == "SLICE_FFX" else _NONE,
            )
            for cell, timing in self._timings.items()
            for port, nets in cell.outputs.items()
            for net in nets
        }
        for net, source in self._net_nodes.items():
            driver = netlist.driver(net)
            sinks = [(cell, port) for cell, port in netlist.sinks(net) if cell in atom_of]
            if not driver or not sinks:
                continue
            here, output = atom_of[driver[0]], self._output(*driver)
            others = dict.fromkeys(atom_of[cell] for cell, _ in sinks if atom_of[cell] != here)
            # Sinks share wire, so a net costs much less than the sum of its links.
            links = {other: self._link(here, other, len(others) ** -0.6) for other in others}
            leaving = self._way_out(output) + _NS_FOR_DOUBLED_FANOUT * log2(len(others) or 1)
            for cell, port in sinks:
                link = _NONE if port == "CIN" else links.get(atom_of[cell], _NONE)
                if link == _NONE and cell.type == "CARRY4" and port != "CYINIT":
                    wire = 0.0
                elif link == _NONE and port == "D" and not output.endswith("FF"):
                    wire = self._speed.way(output, self._bels[cell]).slow_max
                else:
                    wire = leaving + shortest_wire * (link == _NONE) + self._way_in(cell, port)
                for target, delay, first_pin in self._targets(driver[0], cell, port):
                    self._arcs.append((source, target, link, wire + delay, first_pin))

    def arcs_in_order(self) -> list[tuple[int, int, int, float, int]]:
        sorter: TopologicalSorter[int] = TopologicalSorter()
        for source, target, *_ in self._arcs:
            sorter.add(target, source)
        rank = {node: n for n, node in enumerate(sorter.static_order())}
        return sorted(self._arcs, key=lambda arc: rank[arc[1]])

    def _node(
        self, launch: float = _NONE, setup: float = _NONE, clock: int = 0, flip_flop: int = _NONE
    ) -> int:
        self.nodes.append((launch, setup, clock, flip_flop))
        return len(self.nodes) - 1

    def _link(self, a: int, b: int, weight: float) -> int:
        link = self.links.setdefault((min(a, b), max(a, b)), len(self.weights))
        if link == len(self.weights):
            self.weights.append(0)
        self.weights[link] += weight
        return link

    def _output(self, cell: Cell, port: str) -> str:
        return port if cell.type == "CARRY4" else self._bels[cell]

    def _way_out(self, output: str) -> float:
        """Only a lane's whole LUT and its first flip-flop have a pin of their own."""
        if found := re.fullmatch(r"C?O(\d)|(.)5LUT", output):
            lane = found[2] or LANES[int(found[1])]
            return self._speed.way(output, f"{lane}MUX").slow_max
        return 0

    def _way_in(self, cell: Cell, port: str) -> float:
        if is_lut_ram(cell) and (address := re.fullmatch(r"W?A(\d)", port)):
            return self._lut_pins[int(address[1]) - 1]
        return _WAY_IN.get(port, 0) + (port == "D") * self._speed.way("AX", "AFF").slow_max

    def _targets(self, driver: Cell, cell: Cell, port: str) -> Iterator[tuple[int, float, int]]:
        """Each with its delay and, if the router is to choose the pin, how many it cannot have."""
        timing = self._timings[cell]
        chosen = cell.type == "SLICE_LUTX" and not is_lut_ram(cell)
        for output, delay in timing.arcs_from(port):
            barred = int(cell in self._halves) if chosen else _NONE
            yield self._net_nodes[cell.outputs[output][0]], delay.slow_max, barred
        if limits := timing.limits(port):
            nets = {clock_of(cell, port).net}
            if driver.type == "SLICE_FFX":
                nets.add(clock_of(driver, "Q").net)
            # A hop between two clocks has the faster one's period, less the router's margin.
            fastest = max(nets, key=lambda net: self._rates.get(net or _NONE, 0))
            setup = limits.setup + JITTER + MOST_SKEW * (len(nets) - 1)
            yield self._node(setup=0, clock=self._clocks.get(fastest or _NONE, 0)), setup, _NONE
