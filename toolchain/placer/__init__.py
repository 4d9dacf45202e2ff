"""A timing-driven placer, used between nextpnr's packer and its router.

nextpnr's own placers leave the cells of a tight loop scattered, which costs these cores much of
their clock rate. nextpnr still checks the placement, routes it and times it.
"""

import re
from collections.abc import Callable, Mapping
from pathlib import Path

from flowsketch.support import process
from flowsketch.support.cache import cached_folder, digest
from flowsketch.toolchain.netlist import Netlist
from flowsketch.toolchain.placer.atoms import AtomKind, find_atoms
from flowsketch.toolchain.placer.device import Site
from flowsketch.toolchain.placer.problem import write_problem

_SOURCE = Path(__file__).with_name("anneal.cpp")
# At each temperature. It keeps a large design's placement to a few minutes.
_MOST_MOVES, _LEAST_EFFORT = 70_000, 3
# Of a clock's period. The rest is for the router's detours.
_USABLE_SHARE = 0.97


def place(
    netlist: Netlist,
    sites: list[Site],
    seed: int,
    effort: float,
    work: Path,
    clocks_mhz: Mapping[str, float] | None = None,
    advance: Callable[[float], None] = lambda share: None,
) -> dict[str, str]:
    """A bel for each cell of the packed `netlist` that nextpnr has not pinned, by name.

    `effort` is the number of moves tried for each atom at each temperature, in a small design.
    `clocks_mhz` is by the name of each clock's net. Without it, all paths count as one clock's.
    `advance` is told the share of the work that is done.
    """
    atoms = find_atoms(netlist)
    by_net = {
        netlist.netnames[name]["bits"][0]: mhz
        for name, mhz in (clocks_mhz or {}).items()
        if name in netlist.netnames
    }
    (work / "problem.txt").write_text(write_problem(netlist, atoms, sites, by_net))
    arguments = [
        "problem.txt",
        "placement.txt",
        str(seed),
        f"{min(effort, max(_LEAST_EFFORT, _MOST_MOVES / len(atoms))):.2f}",
    ]

    def on_line(line: str) -> None:
        if done := re.match(r"percent (\d+)", line):
            advance(int(done[1]) / 100)

    command: list[str | Path] = [_annealer(), *arguments]
    process.run("the placer", command, cwd=work, log=work / "anneal.log", on_line=on_line)
    bels: dict[str, str] = {}
    for atom, line in zip(atoms, (work / "placement.txt").read_text().splitlines(), strict=True):
        if atom.kind is not AtomKind.FIXED:
            site, lane = map(int, line.split())
            bels |= atom.bel_names(sites[site], lane)
    return bels


def expects_to_meet_timing(work: Path) -> bool:
    return all(path <= _USABLE_SHARE * period for path, period in expected_ns(work))


def expected_ns(work: Path) -> list[tuple[float, float]]:
    """Each clock's longest path and its period, by the annealer's own delays, for the placement
    that `place` has made in `work`.
    """
    lines = re.findall(
        r"^(polish \d+): .* (\S+) ns of (\S+)$", (work / "anneal.log").read_text(), re.M
    )
    return [(float(path), float(period)) for stage, path, period in lines if stage == lines[-1][0]]


def _annealer() -> Path:
    def compile_into(folder: Path) -> None:
        process.run("g++", ["g++", "-std=c++17", "-O2", _SOURCE, "-o", folder / "anneal"])

    return cached_folder(f"placer/{digest(_SOURCE.read_bytes())}", compile_into) / "anneal"
