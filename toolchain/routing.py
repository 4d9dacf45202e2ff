"""A synthesised netlist to a placed and routed design, and nextpnr's timing of it."""

import json
import re
from pathlib import Path
from typing import Any, NamedTuple

from flowsketch.constraints.parts import Part
from flowsketch.toolchain import placer, synthesis, tools
from flowsketch.toolchain.netlist import Netlist
from flowsketch.toolchain.placer.device import SURVEY_SCRIPT, read_sites

PLACERS = ("anneal", "nextpnr")
# The aim is out of reach, so that the router never settles for less than it could do.
_ROUTER = ("--router", "router2", "--router2-alt-weights", "--freq", "250", "--timing-allow-fail")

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


class Routed(NamedTuple):
    report: dict[str, Any]  # nextpnr's own
    hold_violations: int


def place_and_route(part: Part, work: Path, seed: int, using: str) -> Routed:
    """`using` is one of `PLACERS`."""
    nextpnr = tools.nextpnr(part)
    (work / "top.xdc").write_text(part.harness_xdc())
    options = ["--json", synthesis.NETLIST, "-o", "xdc=top.xdc", "--seed", str(seed)]

    if using == "anneal":
        (work / "pack.py").write_text(_PACK_SCRIPT + SURVEY_SCRIPT)
        nextpnr.run(
            *options, "--run", "pack.py", "--write", "packed.json", cwd=work, log="pack.log"
        )
        sites = read_sites((work / "sites.txt").read_text())
        bels = placer.place(Netlist(work / "packed.json"), sites, seed, work)
        (work / "bels.txt").write_text("".join(f"{bel} {name}\n" for name, bel in bels.items()))
        (work / "bind.py").write_text(_BIND_SCRIPT)
        options += ["--pre-place", "bind.py"]

    outputs = ["-o", "fasm=top.fasm", "--report", "nextpnr.json"]
    log = nextpnr.run(*options, *_ROUTER, *outputs, cwd=work, log="nextpnr.log")
    # Timing is printed after placement and again after routing.
    after_routing = log[log.index("Running main router loop") :]
    holds = re.search(r"(\d+) Hold/min time violation", after_routing)
    return Routed(json.loads((work / "nextpnr.json").read_text()), int(holds[1]) if holds else 0)
