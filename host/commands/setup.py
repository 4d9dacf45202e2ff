"""Install the place-and-route tools privately, and say what is missing."""

import argparse
import shutil

from flowsketch.constraints.parts import XC7A100T
from flowsketch.host.terminal import say
from flowsketch.support.errors import ToolError
from flowsketch.toolchain import install, tools

_SYSTEM_TOOLS = {
    "make": "needed by `run` and `build`",
    "g++": "needed by `run` and `build`",
    "iverilog": "needed only by the test suite",
    "tshark": "needed only by the test suite",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--mirror", metavar="URL", help="a Debian mirror; default: this machine's")


def main(arguments: argparse.Namespace) -> int:
    try:
        tools.nextpnr(XC7A100T), tools.xray("xc7frames2bit"), tools.xray("bitread")
        tools.xray_database()
    except ToolError:
        install.install(arguments.mirror, say)
    say("starting the tools; Yosys takes a minute the first time")
    for tool in (tools.yosys(), tools.nextpnr(XC7A100T)):
        print(f"{tool.name}: {tool.version()}")
    print(f"Project X-Ray: {tools.xray_database()}")
    for name, use in _SYSTEM_TOOLS.items():
        print(f"{name}: {shutil.which(name) or f'missing, and {use}'}")
    return 0
