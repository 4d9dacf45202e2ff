"""Export a core, a probe, a tap or a board's whole design as Verilog, with its constraints."""

import argparse

from flowsketch.host import targets
from flowsketch.host.commands import target as options
from flowsketch.support.files import write_text
from flowsketch.toolchain.resources import check_tables

add_arguments = options.add_arguments


def main(arguments: argparse.Namespace) -> int:
    target = targets.from_arguments(arguments.target, arguments)
    if target.part:
        check_tables(target.part, target.memory_bits)
    folder = options.output_folder(arguments)
    for suffix, text in target.exports().items():
        write_text(path := folder / f"{target.module_name}.{suffix}", text)
        print(path)
    return 0
