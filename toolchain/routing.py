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

# The packer pins some cells, such as pads. Only a BEL attribute carries that to the next run.
_PACK_SCRIPT = """
ctx.pack()
for name, cell in ctx.cells:
    if cell.bel:
        cell.setAttr("BEL", str(cell.bel))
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
        netlist = Netlist(work / "packed.json")
        placer.place(netlist, read_sites((work / "sites.txt").read_text()), seed, work)
        netlist.save(work / "placed.json")
        source = ["--json", "placed.json", "--no-pack"]

    outputs = ["-o", f"fasm={FASM}", "--write", ROUTED, "--report", "nextpnr.json"]
    nextpnr.run(*common, *source, *outputs, "--timing-allow-fail", "--sdf", "top.sdf", cwd=work, log="nextpnr.log")
    return json.loads((work / "nextpnr.json").read_text())
