"""The router's input: a timing graph, the connections, and the nets that they belong to.

Each is a table, as timing.h and route.cpp read it.
"""

from collections.abc import Mapping
from graphlib import TopologicalSorter
from typing import NamedTuple

from flowsketch.toolchain import native
from flowsketch.toolchain.netlist import Cell, Pin
from flowsketch.toolchain.placed import Placed
from flowsketch.toolchain.timing import pads
from flowsketch.toolchain.timing.clock_tree import JITTER, MOST_SKEW, ClockTree, Leaf, Shared
from flowsketch.toolchain.timing.constraints import Constraints
from flowsketch.toolchain.timing.delay import Delay
from flowsketch.toolchain.timing.packed import clock_of, is_lut_ram

_NONE = -1
# Each hold check is met by this much. The rest is for the rounding to picoseconds.
HOLD_MARGIN = 0.03 + 0.004
_PATHS, _CROSSINGS, _PINS = "paths", "crossings", "pins"


class _Origin(NamedTuple):
    """Paths are timed apart by where they start."""

    clock: str
    falling: bool = False
    region: Leaf | None = None  # None for a pin


class _Sampler(NamedTuple):
    origin: _Origin
    reads_lut_ram: bool


class _Rule(NamedTuple):
    """For the paths from an origin to a sampler. The skews are what setup and hold lose."""

    goal: tuple[str, float]  # a name, and the time that its paths have
    setup_skew: float
    hold_skews: tuple[float, float] | None = None  # fast and slow


def write_problem(placed: Placed, constraints: Constraints, clocks: Mapping[int, str]) -> str:
    """`clocks` has each clock's port, by its net."""
    sinks = [sink for net in placed.nets for sink in net.sinks]
    wires: list[tuple[int | str, ...]] = [
        (int(any(cell.type == "BUFGCTRL" for cell, _ in sink.pins)), len(sink.wires), *sink.wires)
        for sink in sinks
    ]
    lines = _Graph(placed, constraints, clocks).tables()
    lines += native.table(wires)
    lines += native.table([(net.source, len(net.sinks)) for net in placed.nets])
    return "\n".join(lines) + "\n"


class _Graph:
    """A vertex is the output of a cell. An arc is a connection, and the cell that it enters."""

    def __init__(self, placed: Placed, constraints: Constraints, clocks: Mapping[int, str]) -> None:
        self._placed, self._constraints, self._clocks = placed, constraints, clocks
        self._tree = ClockTree(placed.database)
        self._origins: dict[_Origin, int] = {}
        self._samplers: dict[_Sampler, int] = {}
        self._arcs: dict[Pin, list[tuple[Pin, int, Delay]]] = {}  # by where they end
        self._ends: list[tuple[Pin, tuple[int, ...]]] = []
        connections = ((net.driver, sink) for net in placed.nets for sink in net.sinks)
        for number, (driver, sink) in enumerate(connections):
            self._arcs.setdefault(driver, [])
            rows = (self._add(driver, number, *pin) for pin in sink.pins)
            self._ends += [(driver, row) for row in dict.fromkeys(rows) if row]

    def tables(self) -> list[str]:
        before = {vertex: [arc[0] for arc in arcs] for vertex, arcs in self._arcs.items()}
        number = {vertex: n for n, vertex in enumerate(TopologicalSorter(before).static_order())}
        starts = [(n, *start) for vertex, n in number.items() if (start := self._start(*vertex))]
        arcs = [
            (number[source], n, connection, *native.picoseconds(delay))
            for vertex, n in number.items()
            for source, connection, delay in self._arcs[vertex]
        ]
        rules = [self._rule(origin, each) for each in self._samplers for origin in self._origins]
        goals = {goal: n for n, goal in enumerate(dict.fromkeys(r.goal for r in rules if r))}
        rule_rows = [
            (goals[r.goal], int(bool(r.hold_skews)), *_ps(r.setup_skew, *r.hold_skews or (0, 0)))
            if r
            else (_NONE, 0, 0, 0, 0)
            for r in rules
        ]
        return [
            f"{len(number)} {len(self._origins)}",
            *native.table([(name, *_ps(ns)) for name, ns in goals]),
            *native.table(rule_rows),
            *native.table(starts),
            *native.table(arcs),
            *native.table([(number[vertex], *row) for vertex, row in self._ends]),
        ]

    def _origin(self, cell: Cell, port: str) -> _Origin | None:
        net, falling = clock_of(cell, port)
        if net is None or net not in self._clocks:
            return None
        return _Origin(self._clocks[net], falling, self._tree.leaf(self._placed.tile(cell)).region)

    def _add(self, driver: Pin, connection: int, cell: Cell, port: str) -> tuple[int, ...] | None:
        """Adds the arcs from this pin. Returns the row of the end that it is, if it is one."""
        timing = self._placed.timing(cell)
        for output, delay in timing.arcs_from(port):
            self._arcs.setdefault((cell, output), []).append((driver, connection, delay))
        if not (limits := timing.limits(port)) or not (origin := self._origin(cell, port)):
            return None
        sampler = _Sampler(origin, is_lut_ram(driver[0]))
        edge = self._tree.arrival(self._placed.tile(cell))
        return (
            connection,
            self._samplers.setdefault(sampler, len(self._samplers)),
            *_ps(
                limits.setup + JITTER - edge.slow_max,
                edge.fast_min + limits.fast_hold + HOLD_MARGIN,
                edge.slow_min + limits.slow_hold + HOLD_MARGIN,
            ),
        )

    def _start(self, cell: Cell, port: str) -> tuple[float, ...] | None:
        """Its origin, and its times from the edge at the clock's buffer."""
        if cell.type.endswith("INBUF_EN"):
            if not (window := self._constraints.windows.get(self._placed.netlist.port_of(cell))):
                return None
            data, clock = pads.INPUT_BUFFER, pads.TO_CLOCK_BUFFER
            early, late = window.earliest_ns - pads.PIN_MARGIN, window.latest_ns + pads.PIN_MARGIN
            origin: _Origin | None = _Origin(window.clock)
            delay = Delay(
                fast_min=early + data.fast_min - clock.fast_max,
                slow_min=early + data.slow_min - clock.slow_max,
                slow_max=late + data.slow_max - clock.slow_min,
            )
        elif launch := self._placed.timing(cell).launch(port):
            origin = self._origin(cell, port)
            delay = self._tree.arrival(self._placed.tile(cell)).then(launch)
        else:
            return None
        if not origin:
            return None
        return self._origins.setdefault(origin, len(self._origins)), *native.picoseconds(delay)

    def _rule(self, origin: _Origin, sampler: _Sampler) -> _Rule | None:
        (clock, falling, region), tree = sampler.origin, self._tree
        period = self._constraints.period_ns(clock)
        if not (origin.region and region):
            # A pin shares no part of the clock's way.
            fast, slow = tree.widest_spreads()
            is_own = origin == _Origin(clock, falling)
            return _Rule((f"{_PINS}:{clock}", period), slow, (fast, slow)) if is_own else None
        if origin.clock != clock:
            bound = self._constraints.crossing_ns(
                origin.clock, clock, from_lut_ram=sampler.reads_lut_ram
            )
            return _Rule((f"{_CROSSINGS}:{clock}", bound), MOST_SKEW)
        # Within a region, the router takes no credit for a shared leaf.
        shared = max(region.shared(origin.region), Shared.REGION)
        fast, slow = tree.fast_skew[shared], tree.slow_skew[shared]
        if origin.falling != falling:
            return _Rule((f"{_PATHS}:{clock}", period / 2), slow)
        return _Rule((f"{_PATHS}:{clock}", period), slow, (fast, slow))


def _ps(*times: float) -> tuple[int, ...]:
    return tuple(round(1000 * ns) for ns in times)
