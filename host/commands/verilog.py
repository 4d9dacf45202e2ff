"""Export a core, a probe or a board's whole design as Verilog, with its constraints."""

import argparse

from flowsketch.constraints.board import CLOCKS_MHZ
from flowsketch.constraints.xdc import xdc
from flowsketch.hdl.export import AxiStreamCore, to_verilog
from flowsketch.host import register_files, targets
from flowsketch.host.commands import target as options

add_arguments = options.add_arguments


def main(arguments: argparse.Namespace) -> int:
    target = targets.from_arguments(arguments.target, arguments)
    name, probe, board = f"flowsketch_{target.name}".replace("-", "_"), target.probe, target.board
    folder = options.output_folder(arguments)
    files = {"v": to_verilog(target.block() if probe else AxiStreamCore(target.block()), name)}
    if board:
        groups = " ".join(f"-group [get_clocks {clock}]" for clock in CLOCKS_MHZ)
        files["xdc"] = f"{xdc(board.pins, CLOCKS_MHZ)}set_clock_groups -asynchronous {groups}\n"
    else:
        advice = "# For synthesis out of context. In a design, the block takes your clock's.\n"
        files["xdc"] = advice + xdc({}, {"clk": targets.LINE_RATE_MHZ})
    if probe:
        files |= {"h": register_files.c_header(probe), "md": register_files.table(probe)}
    for suffix, text in files.items():
        (path := folder / f"{name}.{suffix}").write_text(text)
        print(path)
    return 0
