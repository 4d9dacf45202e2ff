"""A core in its timing harness, from RTL to a report."""

from collections.abc import Callable
from dataclasses import asdict
from importlib.metadata import version
from pathlib import Path
from typing import Any

from flowsketch.constraints.parts import Part
from flowsketch.hdl.export import to_rtlil
from flowsketch.hdl.lib.core import Core
from flowsketch.hdl.timing_harness import TimingHarness
from flowsketch.spec.cache import digest
from flowsketch.spec.params import Scope
from flowsketch.toolchain import resources, tools
from flowsketch.toolchain.routing import place_and_route
from flowsketch.toolchain.synthesis import synthesise
from flowsketch.toolchain.timing import critical_path

REPORT_VERSION = 1


def harness_rtlil(core: Core) -> str:
    return to_rtlil(TimingHarness(core), "top")


def build_core(
    core: Core, part: Part, work: Path, seed: int, placer: str, say: Callable[[str], None]
) -> dict[str, Any]:
    params, rtlil = core.params, harness_rtlil(core)
    versions = {tool.name: tool.version() for tool in (tools.nextpnr(part), tools.yosys())}
    say(f"synthesising {params.name}; the tools' logs go to {work}")
    netlist = synthesise(rtlil, work)
    resources.check(netlist, part, params.memory_bits)
    say(f"placing and routing on {part.name}, which takes some minutes")
    routed = place_and_route(part, work, seed, placer)
    return {
        "format_version": REPORT_VERSION,
        "target": params.name,
        "parameters": params.values(Scope.BUILD),
        "rtl_digest": digest(rtlil),
        "part": part.name,
        "seed": seed,
        "placer": placer,
        "tools": {"amaranth": version("amaranth"), **versions},
        "timing": "nextpnr's routed estimate",
        "fmax_mhz": round(routed.least_mhz, 2),
        "attempts_mhz": routed.attempts_mhz,
        "hold_violations": routed.hold_violations,
        **asdict(resources.count_resources(netlist)),
        "nextpnr_lut_halves": routed.report["utilization"]["SLICE_LUTX"]["used"],
        "memory_bits": params.memory_bits,
        "latency_cycles": core.latency,
        "critical_path": critical_path(routed.report, netlist),
    }
