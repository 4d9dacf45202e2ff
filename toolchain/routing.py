"""A synthesised netlist to a placed and routed design, and nextpnr's timing of it."""

import json
import os
import warnings
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from flowsketch.constraints.parts import Part
from flowsketch.support.errors import ToolError
from flowsketch.toolchain import delays, native, router, tools
from flowsketch.toolchain.nextpnr import PLACES, REPORT, Nextpnr
from flowsketch.toolchain.placer import ANNEALER, Placer
from flowsketch.toolchain.placer.device import tile_of
from flowsketch.toolchain.placer.problem import AIM_MHZ
from flowsketch.toolchain.progress import Progress, unseen

PLACERS = ("anneal", "nextpnr")
DEFAULT_SEEDS = 2
# Moves for each atom at each of the annealer's temperatures.
_EFFORT, _EASY_EFFORT = 4, 2
# Each takes over a gigabyte.
_MOST_AT_ONCE = 8


class Search(NamedTuple):
    seed: int = 1
    seeds: int | None = None  # the placements to try; None is the usual number
    placer: str = PLACERS[0]


class Routed(NamedTuple):
    folder: Path
    report: dict[str, Any]  # nextpnr's own
    hold_violations: int
    attempts_mhz: tuple[float, ...] = ()  # of each attempt's tightest clock
    attempts: tuple["Routed", ...] = ()
    retimed: Mapping[str, delays.Summary] = {}  # by clock
    failed: int = 0  # attempts that gave no route

    def mhz(self, clock: str) -> float:
        achieved = self.report["fmax"][clock]["achieved"]
        by_lut_ram = self.retimed[clock].lut_ram_mhz if self.retimed else None
        return round(min(achieved, by_lut_ram or achieved), 2)

    def margin(self, clocks_mhz: Mapping[str, float]) -> float:
        """The least ratio of a clock's speed to its constraint."""
        return min(self.mhz(name) / clocks_mhz.get(name, AIM_MHZ) for name in self.report["fmax"])

    @property
    def tightest_mhz(self) -> float:
        """Of the clock with the least to spare."""
        clocks = self.report["fmax"]
        return self.mhz(min(clocks, key=lambda name: self.mhz(name) / clocks[name]["constraint"]))

    @property
    def places(self) -> dict[str, str]:
        """Each packed cell's bel, by the cell's name."""
        lines = (self.folder / PLACES).read_text().splitlines()
        return {name: bel for bel, name in (line.split(" ", 1) for line in lines)}

    @property
    def ram_positions(self) -> dict[str, tuple[int, int]]:
        return {name: tile_of(bel) for name, bel in self.places.items() if "/RAMB" in bel}


def compile_programs(search: Search) -> None:
    """Spares `place_and_route` the wait, at their first use."""
    if search.placer == "anneal":
        native.program(ANNEALER)
        native.program(router.SOURCE)


def place_and_route(
    part: Part,
    work: Path,
    search: Search,
    *,
    constrained: bool,
    clocks_mhz: Mapping[str, float] | None = None,
    say: Callable[[str], None] = warnings.warn,
    progress: Progress = unseen,
) -> Routed:
    """The best of some attempts, each in a folder of its own.

    Args:
        constrained: the design need only meet clocks that are easily met, and gets quick attempts.
        clocks_mhz: the constraints, by the name of each clock's net.
    """
    clocks = clocks_mhz or {}
    count = search.seeds or (1 if constrained else DEFAULT_SEEDS)
    placer = chipdb = None
    if search.placer == "anneal":
        packed = Nextpnr(part, work / "packed", search.seed).pack()
        placer, chipdb = Placer(*packed, work / "packed", clocks), tools.chipdb(part)
        if not router.can_read(chipdb):
            say(f"warning: our router cannot read {chipdb}, so nextpnr's slower one is used")
            chipdb = None

    def attempt(number: int, advance: Callable[[str, float], None]) -> Routed:
        folder, seed = work / f"attempt{number}", search.seed * DEFAULT_SEEDS + number
        nextpnr = Nextpnr(part, folder, seed)
        advance("placing", 0)
        if placer:
            effort = _EASY_EFFORT if constrained else _EFFORT
            nextpnr.keep_placement(placer.place(seed, effort, folder, partial(advance, "placing")))
        if chipdb:
            advance("routing", 0)
            nextpnr.survey()
            graph = router.route(chipdb, folder, clocks, partial(advance, "routing"))
            holds = nextpnr.finish_our_routes()
        else:
            holds = nextpnr.route(partial(advance, "routing"))
            graph = delays.Delays(folder)
            graph.mend_permuted()
        advance("routing", 1)
        report = json.loads((folder / REPORT).read_text())
        retimed = {clock: graph.summary(clock) for clock in report["fmax"]}
        return Routed(folder, report, holds, retimed=retimed)

    names = [f"placement {number + 1} of {count}" for number in range(count)]
    with ThreadPoolExecutor(min(os.cpu_count() or 1, _MOST_AT_ONCE)) as pool:
        jobs = {
            name: pool.submit(attempt, n, partial(progress, name)) for n, name in enumerate(names)
        }
    return best_of({name: job.result for name, job in jobs.items()}, clocks, say)


def best_of(
    results: Mapping[str, Callable[[], Routed]],
    clocks_mhz: Mapping[str, float],
    say: Callable[[str], None],
) -> Routed:
    """An attempt that fails is left out with a warning, unless all do."""
    attempts, errors = [], {}
    for name, result in results.items():
        try:
            attempts.append(result())
        except ToolError as error:
            errors[name] = error
    for name, cause in errors.items():
        if not attempts:
            raise cause
        say(f"warning: {name} is left out, because {cause}")
    best = min(attempts, key=lambda routed: (routed.hold_violations, -routed.margin(clocks_mhz)))
    tightest = tuple(each.tightest_mhz for each in attempts)
    return best._replace(attempts_mhz=tightest, attempts=tuple(attempts), failed=len(errors))
