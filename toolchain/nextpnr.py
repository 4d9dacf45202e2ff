"""The runs of nextpnr around our own placer and router.

Each run packs the design again, since a saved netlist has lost what ties LUTs to their carry chain.
"""

import re
from collections.abc import Callable, Mapping
from math import log1p
from pathlib import Path

from flowsketch.constraints.parts import Part
from flowsketch.support.errors import ToolError
from flowsketch.support.files import write_text
from flowsketch.toolchain import delays, router, synthesis, tools
from flowsketch.toolchain.netlist import Netlist
from flowsketch.toolchain.placer import device
from flowsketch.toolchain.placer.problem import AIM_MHZ
from flowsketch.toolchain.router import problem

REPORT, PLACES = "nextpnr.json", "places.txt"
# In a crowded spot, nets can fight for ever in nextpnr's router.
_MOST_ROUNDS = 400

# Its packer pins some cells, such as pads, and the placer must see where.
_PACK_SCRIPT = """
ctx.pack()
for name, cell in ctx.cells:
    if cell.bel:
        cell.setAttr("BEL", str(cell.bel))
"""
_BIND_SCRIPT = """
bels = dict(line.rstrip().split(" ", 1)[::-1] for line in open("bels.txt"))
for name, cell in ctx.cells:
    if name in bels and not cell.bel:
        ctx.bindBel(bels[name], cell, STRENGTH_LOCKED)
"""
# A slice ties off an unused enable or reset by itself, so no wire need bring it a constant.
_UNTIE_SCRIPT = """
for name, cell in ctx.cells:
    if cell.type == "SLICE_FFX":
        for port, idle in (("CE", "$PACKER_VCC_NET"), ("SR", "$PACKER_GND_NET")):
            if port in cell.ports and cell.ports[port].net and cell.ports[port].net.name == idle:
                ctx.disconnectPort(name, port)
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
_PLACES_SCRIPT = f"""
with open("{PLACES}", "w") as out:
    for name, cell in ctx.cells:
        print(cell.bel, name, file=out)
"""


class Nextpnr:
    """Works in `folder`, on the synthesised design in the folder above."""

    def __init__(self, part: Part, folder: Path, seed: int) -> None:
        self._tool, self._folder, self._seed = tools.nextpnr(part), folder, seed
        self._placement = ""
        folder.mkdir(exist_ok=True)

    def pack(self) -> tuple[Netlist, list[device.Site]]:
        self._run("pack", {"run": _PACK_SCRIPT + device.SURVEY_SCRIPT}, "--write", "packed.json")
        sites = device.read_sites((self._folder / "sites.txt").read_text())
        return Netlist(self._folder / "packed.json"), sites

    def keep_placement(self, bels: Mapping[str, str]) -> None:
        """Without this, nextpnr places the design itself."""
        lines = (f"{bel} {name}\n" for name, bel in bels.items())
        write_text(self._folder / "bels.txt", "".join(lines))
        self._placement = _BIND_SCRIPT

    def survey(self) -> None:
        """Leaves the pins and the delays that our router needs."""
        script = f"ctx.pack(){self._placement}ctx.place(){_UNTIE_SCRIPT}"
        script += problem.SURVEY_SCRIPT + delays.SURVEY_SCRIPT
        self._run("survey", {"run": script}, "--sdf", delays.SDF)

    def finish_our_routes(self) -> int:
        """Returns the number of hold violations, as `route` does."""
        return self._finish(router.BIND_SCRIPT, "", "--router", "router1")

    def route(self, advance: Callable[[float], None]) -> int:
        survey = delays.SURVEY_SCRIPT + delays.PERMUTED_SCRIPT
        options = ("--router", "router2", "--router2-alt-weights", "--sdf", delays.SDF)
        return self._finish("", survey, *options, on_line=Rounds(advance))

    def _finish(
        self,
        before: str,
        after: str,
        *options: str,
        on_line: Callable[[str], None] = lambda line: None,
    ) -> int:
        scripts = {
            "pre-place": self._placement,
            "pre-route": _UNTIE_SCRIPT + _FENCE_SCRIPT + before,
            "post-route": _PLACES_SCRIPT + after,
        }
        options += ("--freq", str(AIM_MHZ), "--timing-allow-fail")
        options += ("-o", "fasm=top.fasm", "--report", REPORT)
        log = self._run("nextpnr", scripts, *options, on_line=on_line)
        # Timing is printed after placement and again after routing.
        holds = re.search(r"(\d+) Hold/min time violation", log[log.rindex("Routing complete") :])
        return int(holds[1]) if holds else 0

    def _run(
        self,
        stage: str,
        scripts: Mapping[str, str],
        *options: str,
        on_line: Callable[[str], None] = lambda line: None,
    ) -> str:
        options += ("--json", f"../{synthesis.NETLIST}", "-o", "xdc=../top.xdc")
        options += ("--seed", str(self._seed))
        for when, script in scripts.items():
            write_text(self._folder / f"{when}.py", script)
            options += (f"--{when}", f"{when}.py")
        return self._tool.run(*options, cwd=self._folder, log=f"{stage}.log", on_line=on_line)


class Rounds:
    """Follows the lines of nextpnr's router, and ends a fight that it cannot settle."""

    def __init__(self, advance: Callable[[float], None]) -> None:
        self._advance, self._most_shared = advance, 1

    def __call__(self, line: str) -> None:
        if not (found := re.search(r"iter=(\d+) .*?overused=(\d+)", line)):
            return
        rounds, shared = map(int, found.groups())
        if shared and rounds > _MOST_ROUNDS:
            raise ToolError("the placement is too crowded to route: try another --seed")
        # What is left shrinks by about the same factor in each round.
        self._most_shared = max(self._most_shared, shared)
        self._advance(1 - log1p(shared) / log1p(self._most_shared))
