"""A synthesised netlist to a placed and routed design, and nextpnr's timing of it."""

import json
from pathlib import Path
from typing import Any

from flowsketch.constraints.parts import Part
from flowsketch.toolchain import placer, synthesis, tools
from flowsketch.toolchain.netlist import Netlist
from flowsketch.toolchain.placer.device import SURVEY_SCRIPT, read_sites

PLACERS = ("anneal", "nextpnr")
ROUTED = "routed.json"
FASM = "top.fasm"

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


def place_and_route(part: Part, work: Path, *, mhz: float, seed: int, using: str) -> dict[str, Any]:
    """Returns nextpnr's report. `using` is one of `PLACERS`."""
    nextpnr = tools.nextpnr(part)
    (work / "top.xdc").write_text(part.harness_xdc())
    common = ["-o", "xdc=top.xdc", "--freq", str(mhz), "--seed", str(seed), "--router", "router2"]
    source = ["--json", synthesis.NETLIST]

    if using == "anneal":
        (work / "pack.py").write_text(_PACK_SCRIPT + SURVEY_SCRIPT)
        packing = ["--run", "pack.py", "--write", "packed.json"]
        nextpnr.run(*common, *source, *packing, cwd=work, log="pack.log")
        sites = read_sites((work / "sites.txt").read_text())
        bels = placer.place(Netlist(work / "packed.json"), sites, seed, work)
        (work / "bels.txt").write_text("".join(f"{bel} {name}\n" for name, bel in bels.items()))
        (work / "bind.py").write_text(_BIND_SCRIPT)
        source += ["--pre-place", "bind.py"]

    outputs = ["-o", f"fasm={FASM}", "--write", ROUTED, "--report", "nextpnr.json"]
    nextpnr.run(*common, *source, *outputs, "--timing-allow-fail", "--sdf", "top.sdf", cwd=work, log="nextpnr.log")
    return json.loads((work / "nextpnr.json").read_text())
