"""Export a core as Verilog, with AXI4-Stream ports."""

import argparse

from flowsketch.hdl.export import write_verilog
from flowsketch.host.commands import target
from flowsketch.host.cores import CORES

add_arguments = target.add_arguments


def main(arguments: argparse.Namespace) -> int:
    params = target.params(arguments)
    folder = target.output_folder(arguments)
    print(write_verilog(CORES[params.name].rtl(params), folder))
    return 0
