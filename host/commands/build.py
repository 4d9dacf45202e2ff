"""Synthesise, place and route a core, and report its cost and speed."""

import argparse
import json
from typing import Any

from flowsketch.constraints.parts import XC7A100T
from flowsketch.host.arguments import between
from flowsketch.host.commands import target
from flowsketch.host.cores import CORES
from flowsketch.host.terminal import say
from flowsketch.sim.rate import packets_per_clock
from flowsketch.toolchain.build import build_core
from flowsketch.toolchain.routing import PLACERS

# Minimum-size frames on 100 Gb/s Ethernet, at one packet a clock.
_LINE_RATE_MHZ = 148.8


def add_arguments(parser: argparse.ArgumentParser) -> None:
    target.add_arguments(parser)
    add = parser.add_argument
    add("--seed", type=between(1, 10**9), default=1, help="for placement; default: 1")
    add(
        "--mhz",
        type=between(1.0, 1000),
        default=_LINE_RATE_MHZ,
        help=f"exit with 1 below this clock rate; default: {_LINE_RATE_MHZ}",
    )
    add("--placer", choices=PLACERS, default=PLACERS[0], help="ours (default), or nextpnr's own")


def main(arguments: argparse.Namespace) -> int:
    params = target.params(arguments)
    kind, folder = CORES[params.name], target.output_folder(arguments)
    path = folder / "report.json"
    path.unlink(missing_ok=True)

    report = build_core(kind.rtl(params), XC7A100T, folder, arguments.seed, arguments.placer, say)
    say("measuring the worst-case rate")
    rates = {
        name: packets_per_clock(kind.rtl(params), kind.model(params), stimulus, say)
        for name, stimulus in kind.worst_cases(params).items()
    }
    report["packets_per_clock"] = {name: round(rate, 5) for name, rate in rates.items()}
    report["worst_case_mpps"] = round(report["fmax_mhz"] * min(rates.values()), 1)
    path.write_text(json.dumps(report, indent=2) + "\n")

    _show(report)
    print(f"\nreport: {path}")
    if report["hold_violations"]:
        say(f"timing is missed: {report['hold_violations']} hold violations; try another --seed")
    elif report["fmax_mhz"] < arguments.mhz:
        say(f"timing is missed: {report['fmax_mhz']} MHz is below {arguments.mhz}")
    else:
        return 0
    return 1


def _show(report: dict[str, Any]) -> None:
    print(
        f"{report['target']} on {report['part']}: {report['fmax_mhz']} MHz "
        f"(nextpnr's routed estimate), worst case {report['worst_case_mpps']} Mpps\n"
        f"{report['luts']:,} LUTs, {report['ffs']:,} flip-flops, {report['bram36']} BRAM36"
    )
    print("\npackets a clock, simulated")
    for name, rate in report["packets_per_clock"].items():
        print(f"  {rate:.4f}  {name}")
    path = report["critical_path"]
    print(f"\ncritical path: {path['logic_ns']} ns of logic and {path['routing_ns']} ns of routing")
    for step in path["steps"]:
        print(f"  {step['ns']:5.2f}  {step['signal']}")
