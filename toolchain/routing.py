"""A synthesised netlist to a placed and routed design, and nextpnr's timing of it."""

import json
import os
import re
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from flowsketch.constraints.parts import Part
from flowsketch.support.errors import ToolError
from flowsketch.toolchain import delays, placer, synthesis, tools
from flowsketch.toolchain.netlist import Netlist
from flowsketch.toolchain.placer.device import SURVEY_SCRIPT, read_sites, tile_of
from flowsketch.toolchain.placer.problem import AIM_MHZ

PLACERS = ("anneal", "nextpnr")
# The router ranks a path against the longest of its own clock, so each clock gets its best effort.
_ROUTER = ("--router", "router2", "--router2-alt-weights", "--timing-allow-fail")
# The router then goes on until no path is late, or gives up after 1,000 rounds, which can take an
# hour. So it is only for a placement that ought to meet its clocks.
_REROUTE_LATE_NETS = "--tmg-ripup"
# Now and then the router settles a fight for a wire with a long detour, so we try twice.
DEFAULT_SEEDS = 2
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
    lut_ram_mhz: Mapping[str, float] = {}  # of each clock that has paths through LUT RAM

    def mhz(self, clock: str) -> float:
        achieved = self.report["fmax"][clock]["achieved"]
        return round(min(achieved, self.lut_ram_mhz.get(clock, achieved)), 2)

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
) -> Routed:
    """The best of some attempts, each in a folder of its own.

    Args:
        constrained: the design need only meet clocks that are easily met, and gets quick attempts.
        clocks_mhz: the constraints, by the name of each clock's net.
    """
    clocks = clocks_mhz or {}
    nextpnr = tools.nextpnr(part)
    design = ["--json", f"../{synthesis.NETLIST}", "-o", "xdc=../top.xdc"]

    def attempt(number: int) -> Routed:
        folder, own_seed = work / f"attempt{number}", search.seed * DEFAULT_SEEDS + number
        folder.mkdir(exist_ok=True)
        options, persists = [*design, "--seed", str(own_seed)], False
        if search.placer == "anneal":
            effort = 3 if constrained else 10
            options += _anneal(nextpnr, options, folder, own_seed, effort, clocks)
            persists = bool(clocks) and placer.expects_to_meet_timing(folder)
        scripts = {"pre-route": _FENCE_SCRIPT, "post-route": _PLACES_SCRIPT + delays.SURVEY_SCRIPT}
        for when, script in scripts.items():
            (folder / f"{when}.py").write_text(script)
            options += [f"--{when}", f"{when}.py"]
        options += [*_ROUTER, "--freq", str(AIM_MHZ)]
        outputs = ["-o", "fasm=top.fasm", "--report", "nextpnr.json", "--log", "progress.log"]
        outputs += ["--sdf", delays.SDF]
        log = _route(nextpnr, [*options, *outputs], folder, persists=persists)
        # Timing is printed after placement and again after routing.
        after_routing = log[log.index("Running main router loop") :]
        holds = re.search(r"(\d+) Hold/min time violation", after_routing)
        report = json.loads((folder / "nextpnr.json").read_text())
        by_lut_ram = delays.Delays(folder).lut_ram_mhz(report["fmax"])
        return Routed(folder, report, int(holds[1]) if holds else 0, lut_ram_mhz=by_lut_ram)

    with ThreadPoolExecutor(min(os.cpu_count() or 1, _MOST_AT_ONCE)) as pool:
        attempts = list(
            pool.map(attempt, range(search.seeds or (1 if constrained else DEFAULT_SEEDS)))
        )
    best = min(attempts, key=lambda routed: (routed.hold_violations, -routed.margin(clocks)))
    tightest = tuple(each.tightest_mhz for each in attempts)
    return best._replace(attempts_mhz=tightest, attempts=tuple(attempts))


def _route(nextpnr: tools.Tool, options: list[str], folder: Path, *, persists: bool) -> str:
    if persists:
        # If it gives up, a route that misses its clocks still says by how much, and where.
        with suppress(ToolError):
            return nextpnr.run(*options, _REROUTE_LATE_NETS, cwd=folder, log="nextpnr.log")
    return nextpnr.run(*options, cwd=folder, log="nextpnr.log")


def _anneal(
    nextpnr: tools.Tool,
    options: list[str],
    folder: Path,
    seed: int,
    effort: int,
    clocks_mhz: Mapping[str, float],
) -> list[str]:
    """Returns the options that make nextpnr keep this placement."""
    (folder / "pack.py").write_text(_PACK_SCRIPT + SURVEY_SCRIPT)
    nextpnr.run(*options, "--run", "pack.py", "--write", "packed.json", cwd=folder, log="pack.log")
    sites = read_sites((folder / "sites.txt").read_text())
    bels = placer.place(Netlist(folder / "packed.json"), sites, seed, effort, folder, clocks_mhz)
    (folder / "bels.txt").write_text("".join(f"{bel} {name}\n" for name, bel in bels.items()))
    (folder / "bind.py").write_text(_BIND_SCRIPT)
    return ["--pre-place", "bind.py"]
