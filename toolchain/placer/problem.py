"""The annealer's input: wire delays, sites, atoms, their links, clocks and a timing graph.

Each is a table, whose columns are in the order of the fields in problem.h. The delays here only
steer the placer. The timing that is reported is nextpnr's, after routing.
"""

from collections.abc import Iterator, Mapping
from graphlib import TopologicalSorter

from flowsketch.toolchain import native
from flowsketch.toolchain.netlist import Cell, Netlist
from flowsketch.toolchain.placer.atoms import Atom, AtomKind
from flowsketch.toolchain.placer.device import Grid, Site, tile_of, wire_delays

# For a clock with no constraint. It is out of reach, so that the router never settles for less.
AIM_MHZ = 250
_NONE = -1
_LUT = 0.125
_LAUNCH = {"SLICE_FFX": 0.35, "RAMB": 2.6}
_FF_SETUP, _RAM_DATA_SETUP, _RAM_SETUP = 0.1, 0.74, 0.57
_CARRY_IN_TO_OUT, _CARRY_IN_TO_SUM = 0.18, 0.33
_SELECT_TO_OUT = (0.5, 0.5, 0.36, 0.36)
_SELECT_TO_OWN_SUM, _SELECT_TO_LATER_SUM = 0.23, 0.55
# How much longer the way into a pin is than that into one of a LUT's five swappable inputs.
_WAY_IN = {"A6": 0.07, "D": 0.17, "CE": 0.13, "SR": 0.2}
# A net with many sinks is routed less directly than one with few.
_DETOUR_FOR_DOUBLED_FANOUT = 0.012


def write_problem(
    netlist: Netlist,
    atoms: list[Atom],
    sites: list[Site],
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
    atom_of = {cell: number[atom] for atom in atoms for cell in atom.bels}
    graph = _Graph(netlist, atom_of, {net: n for n, net in enumerate(clocks_mhz)})

    delays = wire_delays(grid.width, grid.height)
    lines = [f"{grid.width} {grid.height}", " ".join(f"{ns:.3f}" for ns in delays.flat)]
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


class _Graph:
    """A node for each net, and one for each net that a register or a RAM samples."""

    def __init__(self, netlist: Netlist, atom_of: dict[Cell, int], clocks: dict[int, int]) -> None:
        # A path from another clock is timed as one of this cell's, which keeps it short.
        self._clock_of = {
            cell: clock for net, clock in clocks.items() for cell, _ in netlist.sinks(net)
        }
        self.links: dict[tuple[int, int], int] = {}
        self.weights: list[float] = []
        self.nodes: list[tuple[float, float, int]] = []
        self._arcs: list[tuple[int, int, int, float]] = []
        self._net_nodes = {
            net: self._node(launch=_launch(cell))
            for cell in atom_of
            for nets in cell.outputs.values()
            for net in nets
        }
        for net, source in self._net_nodes.items():
            driver = netlist.driver(net)
            sinks = [(cell, port) for cell, port in netlist.sinks(net) if cell in atom_of]
            if not driver or not sinks:
                continue
            here = atom_of[driver[0]]
            others = dict.fromkeys(atom_of[cell] for cell, _ in sinks if atom_of[cell] != here)
            # Sinks share wire, so a net costs much less than the sum of its links.
            links = {other: self._link(here, other, len(others) ** -0.6) for other in others}
            detour = _DETOUR_FOR_DOUBLED_FANOUT * len(others).bit_length()
            for cell, port in sinks:
                link = _NONE if port == "CIN" else links.get(atom_of[cell], _NONE)
                wire = 0 if link == _NONE else detour + _WAY_IN.get(port, 0)
                for target, delay in self._targets(cell, port):
                    self._arcs.append((source, target, link, wire + delay))

    def arcs_in_order(self) -> list[tuple[int, int, int, float]]:
        sorter: TopologicalSorter[int] = TopologicalSorter()
        for source, target, *_ in self._arcs:
            sorter.add(target, source)
        rank = {node: n for n, node in enumerate(sorter.static_order())}
        return sorted(self._arcs, key=lambda arc: rank[arc[0]])

    def _node(self, launch: float = _NONE, setup: float = _NONE, clock: int = 0) -> int:
        self.nodes.append((launch, setup, clock))
        return len(self.nodes) - 1

    def _link(self, a: int, b: int, weight: float) -> int:
        link = self.links.setdefault((min(a, b), max(a, b)), len(self.weights))
        if link == len(self.weights):
            self.weights.append(0)
        self.weights[link] += weight
        return link

    def _targets(self, cell: Cell, port: str) -> Iterator[tuple[int, float]]:
        if cell.type == "CARRY4":
            for output, delay in _carry_arcs(port):
                if (net := cell.net(output)) is not None:
                    yield self._net_nodes[net], delay
        elif cell.type == "SLICE_LUTX" and port.startswith("A"):
            for nets in cell.outputs.values():
                yield from ((self._net_nodes[net], _LUT) for net in nets)
        elif cell.type.startswith(("SLICE_", "RAMB")):
            in_ram = _RAM_DATA_SETUP if port.startswith("DI") else _RAM_SETUP
            setup = _FF_SETUP if cell.type == "SLICE_FFX" else in_ram
            yield self._node(setup=setup, clock=self._clock_of.get(cell, 0)), 0


def _launch(cell: Cell) -> float:
    return next((ns for kind, ns in _LAUNCH.items() if cell.type.startswith(kind)), _NONE)


def _carry_arcs(port: str) -> list[tuple[str, float]]:
    if port == "CIN":
        return [("CO3", _CARRY_IN_TO_OUT)] + [(f"O{bit}", _CARRY_IN_TO_SUM) for bit in range(4)]
    own = 0 if port == "CYINIT" else int(port[-1])
    later = [(f"O{bit}", _SELECT_TO_LATER_SUM) for bit in range(own + 1, 4)]
    return [("CO3", _SELECT_TO_OUT[own]), (f"O{own}", _SELECT_TO_OWN_SUM), *later]
