"""A design, from RTL to a bitstream and a report."""

from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from amaranth.lib import wiring

from flowsketch.constraints.board import Board
from flowsketch.constraints.parts import XC7A100T, Part
from flowsketch.constraints.xdc import Pin, xdc
from flowsketch.hdl.board import BoardTop
from flowsketch.hdl.export import to_rtlil
from flowsketch.hdl.timing_harness import TimingHarness
from flowsketch.support.files import write_text
from flowsketch.support.garbage import seldom_collected
from flowsketch.toolchain import floorplan, resources, traps, versions
from flowsketch.toolchain.bitstream import read_bitstream, write_bitstream
from flowsketch.toolchain.bitstream.database import Database
from flowsketch.toolchain.check import check_bits
from flowsketch.toolchain.logic_digest import logic_digest
from flowsketch.toolchain.netlist import Netlist
from flowsketch.toolchain.pins import harness_pins
from flowsketch.toolchain.progress import Progress, unseen
from flowsketch.toolchain.routing import Routed, Search, compile_programs, place_and_route
from flowsketch.toolchain.synthesis import NETLIST, synthesise
from flowsketch.toolchain.timing import clock_ports, critical_path, port_clocks

REPORT_VERSION = 1
FASM, BITSTREAM, REJECTED = "top.fasm", "top.bit", "rejected.bit"
# A design whose clocks are all this slow meets them with one quick placement.
_EASY_MHZ = 125


@dataclass(frozen=True)
class Design:
    rtlil: str
    memory_bits: int
    part: Part = XC7A100T
    # Without pins, some are picked from the part's package.
    pins: Mapping[str, Pin] = field(default_factory=dict)
    # Without constraints, `clk` is made as fast as it can be.
    clocks_mhz: Mapping[str, float] = field(default_factory=dict)

    @classmethod
    def harnessed(
        cls,
        block: wiring.Component,
        memory_bits: int,
        part: Part = XC7A100T,
        clocks_mhz: Mapping[str, float] | None = None,
    ) -> "Design":
        rtlil = to_rtlil(TimingHarness(block), "top")
        return cls(rtlil, memory_bits, part, clocks_mhz=clocks_mhz or {})

    @classmethod
    def on_board(cls, top: BoardTop, board: Board) -> "Design":
        rtlil, memory_bits = to_rtlil(top, "top"), top.tap.params.memory_bits
        return cls(rtlil, memory_bits, board.part, board.pins, board.clocks_mhz)


def estimate(design: Design, work: Path, say: Callable[[str], None]) -> dict[str, Any]:
    """The cost alone. It is known after synthesis, and a whole build would report the same."""
    say(f"synthesising; the tools' logs go to {work}")
    # A folder of its own, so that an earlier build's netlist stays beside its placement.
    (own := work / "estimate").mkdir(exist_ok=True)
    used = resources.count_resources(synthesise(design.rtlil, own))
    return {"part": design.part.name, **asdict(used), "memory_bits": design.memory_bits}


def build(
    design: Design,
    work: Path,
    search: Search,
    say: Callable[[str], None],
    progress: Progress = unseen,
    meanwhile: Callable[[], dict[str, Any]] = dict,
) -> dict[str, Any]:
    """`meanwhile` gives more fields for the report, and uses the core that Yosys leaves."""
    resources.check_tables(design.part, design.memory_bits)
    used = versions.installed(design.part)
    for difference in versions.differences(used):
        say(f"warning: {difference}")
    database = Database(design.part)
    for stale in (FASM, BITSTREAM, REJECTED):
        (work / stale).unlink(missing_ok=True)

    say(f"synthesising; the tools' logs go to {work}")
    with seldom_collected(), ThreadPoolExecutor(1) as beside:
        # If this fails, so does the programs' first use, which says why.
        beside.submit(compile_programs, search)
        digest = beside.submit(logic_digest, design.rtlil)
        more = beside.submit(meanwhile)
        built = _to_bitstream(design, work, search, database, say, progress)
    return {
        "rtl_digest": digest.result(),
        "part": design.part.name,
        "seed": search.seed,
        "placer": search.placer,
        "tools": used,
        **built,
        **more.result(),
    }


def _to_bitstream(
    design: Design,
    work: Path,
    search: Search,
    database: Database,
    say: Callable[[str], None],
    progress: Progress,
) -> dict[str, Any]:
    part = design.part
    netlist = synthesise(design.rtlil, work)
    traps.check_netlist(netlist)
    # `netlist` stays as Yosys made it, so the bitstream's check covers the repairs too.
    traps.repair_netlist(work / NETLIST)
    resources.check(netlist, part, design.memory_bits)
    if search.placer == "anneal":
        resources.check_annealable(netlist, part)

    say(f"placing and routing on {part.name}, which takes some minutes")
    pins = design.pins or harness_pins(part, netlist.ports, {"clk", *design.clocks_mhz})
    write_text(work / "top.xdc", xdc(pins, design.clocks_mhz))
    easy = bool(design.clocks_mhz) and max(design.clocks_mhz.values()) <= _EASY_MHZ
    by_net = {
        net: design.clocks_mhz[port]
        for net, port in clock_ports(netlist).items()
        if port in design.clocks_mhz
    }
    routed = place_and_route(
        part, work, search, constrained=easy, clocks_mhz=by_net, say=say, progress=progress
    )

    say("assembling the bitstream")
    tile_names = database.tile_names()
    tiles = {ram: tile_names[position] for ram, position in routed.ram_positions.items()}
    fasm = traps.repaired((routed.folder / FASM).read_text().splitlines(), netlist, tiles)
    write_text(work / FASM, "".join(f"{line}\n" for line in fasm))
    bits_set = write_bitstream(fasm, part, work / BITSTREAM)

    say("checking the bitstream against the netlist")
    bits = read_bitstream(work / BITSTREAM, database)
    # A bitstream that fails must not be there to be loaded.
    rejected = (work / BITSTREAM).replace(work / REJECTED)
    checked = check_bits(bits, netlist, pins, routed.places, database)
    rejected.replace(work / BITSTREAM)

    timing = {
        port: {
            "fmax_mhz": routed.mhz(net),
            "attempts_mhz": [attempt.mhz(net) for attempt in routed.attempts],
            "lut_ram_mhz": routed.retimed[net].lut_ram_mhz,
            "path_counts": routed.retimed[net].path_counts,
            "critical_path": critical_path(routed.report, netlist, net),
        }
        for port, net in port_clocks(routed.report, netlist).items()
    }
    return {
        "timing": "nextpnr's routed estimate",
        "fmax_mhz": timing["clk"]["fmax_mhz"],
        "attempts_mhz": timing["clk"]["attempts_mhz"],
        "lut_ram_mhz": timing["clk"]["lut_ram_mhz"],
        "path_counts": timing["clk"]["path_counts"],
        "failed_attempts": routed.failed,
        "kept": routed.folder.name,
        "clocks": {
            port: {"constraint_mhz": mhz, **timing[port]} for port, mhz in design.clocks_mhz.items()
        },
        "hold_violations": routed.hold_violations,
        **asdict(resources.count_resources(netlist)),
        "nextpnr_lut_halves": routed.report["utilization"]["SLICE_LUTX"]["used"],
        "memory_bits": design.memory_bits,
        "bitstream_bits_set": bits_set,
        "checked": checked,
        "critical_path": timing["clk"]["critical_path"],
    }


def placed_blocks(work: Path, report: Mapping[str, Any]) -> dict[str, dict[floorplan.Tile, bool]]:
    return floorplan.blocks(Netlist(work / NETLIST), Routed(work / report["kept"], {}, 0).places)
