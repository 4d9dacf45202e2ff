"""A synthesised netlist to a placed and routed design, and nextpnr's timing of it."""

import json
import os
import re
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from flowsketch.constraints.parts import Part
from flowsketch.toolchain import delays, placer, router, synthesis, tools
from flowsketch.toolchain.netlist import Netlist
from flowsketch.toolchain.placer.device import SURVEY_SCRIPT, read_sites, tile_of
from flowsketch.toolchain.placer.problem import AIM_MHZ
from flowsketch.toolchain.progress import Progress, unseen

PLACERS = ("anneal", "nextpnr")
DEFAULT_SEEDS = 2
# Moves for each atom at each of the annealer's temperatures.
_EFFORT, _EASY_EFFORT = 10, 1
# Each takes over a gigabyte.
_MOST_AT_ONCE = 8

# These run in nextpnr. Its packer pins some cells, such as pads, and the placer must see where.
_PACK_SCRIPT = """
ctx.pack()
for name, cell in ctx.cells:
    if cell.bel:
        cell.setAttr("BEL", str(cell.bel))
"""
# The second run packs again, since a saved netlist has lost what ties LUTs to their carry chain.
_BIND_SCRIPT = """
bels = dict(line.rstrip().split(" ", 1)[::-1] for line in open("bels.txt"))
for name, cell in ctx.cells:
    if name in bels and not cell.bel:
        ctx.bindBel(bels[name], cell, STRENGTH_LOCKED)
"""
# The router would take idle clock buffers for plain wire: data through a BUFG, or a clock through
# a BUFR by a connection that has no known bits. So the net on the clock pad holds their outputs.
_FENCE_SCRIPT = """
fence = ctx.nets["clk"]
for bel in ctx.getBels():
    if str(ctx.getBelType(bel)) in ("BUFGCTRL", "BUFR_BUFR") and ctx.checkBelAvail(bel):
        for pip in ctx.getPipsDownhill(ctx.getBelPinWire(bel, "O")):
            ctx.bindWire(ctx.getPipDstWire(pip), fence, STRENGTH_LOCKED)
"""
_PLACES_SCRIPT = """
with open("places.txt", "w") as out:
    for name, cell in ctx.cells:
        print(cell.bel, name, file=out)
"""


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
        lines = (self.folder / "places.txt").read_text().splitlines()
        return {name: bel for bel, name in (line.split(" ", 1) for line in lines)}

    @property
    def ram_positions(self) -> dict[str, tuple[int, int]]:
        return {name: tile_of(bel) for name, bel in self.places.items() if "/RAMB" in bel}


def place_and_route(
    part: Part,
    work: Path,
    search: Search,
    *,
    constrained: bool,
    clocks_mhz: Mapping[str, float] | None = None,
    progress: Progress = unseen,
) -> Routed:
    """The best of some attempts, each in a folder of its own.

    Args:
        constrained: the design need only meet clocks that are easily met, and gets quick attempts.
        clocks_mhz: the constraints, by the name of each clock's net.
    """
    clocks = clocks_mhz or {}
    nextpnr = tools.nextpnr(part)
    design = ["--json", f"../{synthesis.NETLIST}", "-o", "xdc=../top.xdc"]
    count = search.seeds or (1 if constrained else DEFAULT_SEEDS)

    def attempt(number: int) -> Routed:
        folder, own_seed = work / f"attempt{number}", search.seed * DEFAULT_SEEDS + number
        folder.mkdir(exist_ok=True)
        options, aims = [*design, "--seed", str(own_seed)], []
        of_this = f"placement {number + 1} of {count}"
        if search.placer == "anneal":
            effort = _EASY_EFFORT if constrained else _EFFORT
            advance = partial(progress, of_this, "placing")
            options += _anneal(nextpnr, options, folder, own_seed, effort, clocks, advance)
            aims = router.aims_for(folder, fixed_clocks=bool(clocks))
        scripts = {"pre-route": _FENCE_SCRIPT, "post-route": _PLACES_SCRIPT + delays.SURVEY_SCRIPT}
        for when, script in scripts.items():
            (folder / f"{when}.py").write_text(script)
            options += [f"--{when}", f"{when}.py"]
        options += ["-o", "fasm=top.fasm", "--report", "nextpnr.json", "--sdf", delays.SDF]
        log = router.route(nextpnr, options, folder, aims, partial(progress, of_this, "routing"))
        # Timing is printed after placement and again after routing.
        after_routing = log[log.index("Running main router loop") :]
        holds = re.search(r"(\d+) Hold/min time violation", after_routing)
        report = json.loads((folder / "nextpnr.json").read_text())
        graph = delays.Delays(folder)
        retimed = {clock: graph.summary(clock) for clock in report["fmax"]}
        return Routed(folder, report, int(holds[1]) if holds else 0, retimed=retimed)

    with ThreadPoolExecutor(min(os.cpu_count() or 1, _MOST_AT_ONCE)) as pool:
        attempts = list(pool.map(attempt, range(count)))
    best = min(attempts, key=lambda routed: (routed.hold_violations, -routed.margin(clocks)))
    tightest = tuple(each.tightest_mhz for each in attempts)
    return best._replace(attempts_mhz=tightest, attempts=tuple(attempts))


def _anneal(
    nextpnr: tools.Tool,
    options: list[str],
    folder: Path,
    seed: int,
    effort: float,
    clocks_mhz: Mapping[str, float],
    advance: Callable[[float], None],
) -> list[str]:
    """Returns the options that make nextpnr keep this placement."""
    advance(0)
    (folder / "pack.py").write_text(_PACK_SCRIPT + SURVEY_SCRIPT)
    nextpnr.run(*options, "--run", "pack.py", "--write", "packed.json", cwd=folder, log="pack.log")
    sites = read_sites((folder / "sites.txt").read_text())
    packed = Netlist(folder / "packed.json")
    bels = placer.place(packed, sites, seed, effort, folder, clocks_mhz, advance)
    (folder / "bels.txt").write_text("".join(f"{bel} {name}\n" for name, bel in bels.items()))
    (folder / "bind.py").write_text(_BIND_SCRIPT)
    return ["--pre-place", "bind.py"]
