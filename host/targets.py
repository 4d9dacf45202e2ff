"""What `build`, `verilog` and `monitor` work on: a bare core, a probe or a board."""

import argparse
from dataclasses import dataclass
from typing import Any

from amaranth.lib import wiring

from flowsketch.constraints.board import Board
from flowsketch.constraints.boards import BOARDS
from flowsketch.hdl.board import BoardTop
from flowsketch.hdl.board.top import baud_divisor
from flowsketch.hdl.probe import Probe
from flowsketch.host import settings
from flowsketch.host.arguments import at_least
from flowsketch.host.cores import CORES
from flowsketch.spec.link import BAUD
from flowsketch.spec.params import CoreParams, Scope
from flowsketch.spec.probe import WIDTHS, ProbeParams
from flowsketch.support.errors import InputError
from flowsketch.toolchain.build import Design

PROBE = "probe"
NAMES = (*CORES, PROBE, *BOARDS)
# Minimum-size frames on 100 Gb/s Ethernet, at one packet a clock.
LINE_RATE_MHZ = 148.8


@dataclass(frozen=True)
class Target:
    name: str
    cores: tuple[CoreParams, ...]
    width: int = ProbeParams.width
    baud: int = BAUD

    @property
    def board(self) -> Board | None:
        return BOARDS.get(self.name)

    @property
    def probe(self) -> ProbeParams | None:
        return None if self.name in CORES else ProbeParams(self.cores, self.width)

    @property
    def identity(self) -> str:
        """The same for designs that differ only in what their registers start from."""
        built = [(core.name, core.values(Scope.BUILD)) for core in self.cores]
        return repr((self.name, built, self.width, self.baud))

    def block(self) -> wiring.Component:
        cores = [CORES[params.name].rtl(params) for params in self.cores]
        if self.board:
            return BoardTop(cores, self.baud)
        return Probe(cores, self.width) if self.probe else cores[0]

    def design(self) -> Design:
        if self.board:
            return Design.on_board(self.block(), self.board)
        return Design.harnessed(self.block(), sum(core.memory_bits for core in self.cores))

    def describe(self) -> dict[str, Any]:
        """For a report. A probe's registers start from their parameters, so those count too."""
        if not self.probe:
            return {"target": self.name, "parameters": self.cores[0].values(Scope.BUILD)}
        cores = {core.name: core.values(Scope.BUILD, Scope.REGISTER) for core in self.cores}
        option = {"baud": self.baud} if self.board else {"width": self.width}
        return {"target": self.name, "cores": cores, **option}

    @classmethod
    def described(cls, report: dict[str, Any]) -> "Target":
        cores = report.get("cores") or {report["target"]: report["parameters"]}
        options = {name: report[name] for name in ("width", "baud") if name in report}
        return cls(
            report["target"], tuple(CORES[n].params(**p) for n, p in cores.items()), **options
        )


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--core", action="append", metavar="NAME", help="for a probe or a board; may be repeated")
    add("--baud", type=at_least(1), help=f"of a board's serial link; default: {BAUD:,}")
    settings.add_arguments(parser)


def add_width(parser: argparse.ArgumentParser) -> None:
    meaning = f"of a probe's frame stream; default: {ProbeParams.width}"
    parser.add_argument("--width", type=int, choices=WIDTHS, metavar="BITS", help=meaning)


def from_arguments(name: str, arguments: argparse.Namespace) -> Target:
    board = BOARDS.get(settings.known("target", name, NAMES))
    applies = {"core": name not in CORES, "width": name == PROBE, "baud": bool(board)}
    options = {option: getattr(arguments, option, None) for option in applies}
    for option, value in options.items():
        if value and not applies[option]:
            raise InputError(f"--{option} does not apply to {name}")
    if options["baud"]:
        baud_divisor(options["baud"])

    usual = [name] if name in CORES else board.cores if board else CORES
    chosen = {settings.known("core", core, CORES) for core in options.pop("core") or usual}
    for core in chosen if board else ():
        if not CORES[core].listen:
            raise InputError(f"{core} has no place on a board, whose link is too slow for its dump")
    given = settings.load(
        arguments.config, arguments.set, [core for core in CORES if core in chosen]
    )
    defaults = board.defaults if board else {}
    cores = tuple(CORES[n].params(**{**defaults.get(n, {}), **own}) for n, own in given.items())
    return Target(name, cores, **{option: value for option, value in options.items() if value})
