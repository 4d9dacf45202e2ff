"""Flow-measurement sketches as FPGA cores: one packet per clock, exactly."""

import argparse
import io
import os
import signal
import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.metadata import version
from typing import NoReturn

from flowsketch.support.errors import FlowsketchError, InputError, MismatchError

_COMMANDS = (
    "run",
    "cores",
    "packets",
    "generate",
    "verilog",
    "setup",
    "build",
    "monitor",
    "network",
    "evaluate",
)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see {self.prog} --help)")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="flowsketch", description=__doc__)
    parser.add_argument("--version", action="version", version=f"%(prog)s {version('flowsketch')}")
    commands = parser.add_subparsers(metavar="COMMAND", required=True)
    for name in _COMMANDS:
        module = import_module(f"flowsketch.host.commands.{name}")
        command = commands.add_parser(name, help=module.__doc__, description=module.__doc__)
        module.add_arguments(command)
        command.set_defaults(main=module.main)
    return parser


def _parse(argv: Sequence[str] | None) -> argparse.Namespace:
    """Captures may stand on both sides of an option, which argparse alone does not allow."""
    parser = _parser()
    arguments, left = parser.parse_known_args(argv)
    takes_more = isinstance(getattr(arguments, "capture", None), list)
    if left and (not takes_more or any(word.startswith("-") and word != "-" for word in left)):
        parser.error(f"unrecognised arguments: {' '.join(left)}")
    if left:
        arguments.capture += left
    return arguments


def main(argv: Sequence[str] | None = None) -> int:
    """0 on success, 1 on a mismatch or missed timing, 2 on bad input or a failed tool."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A file's name need not be text that the terminal can show.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        arguments = _parse(argv)
        status = arguments.main(arguments)
        sys.stdout.flush()
    except FlowsketchError as error:
        print(f"flowsketch: {error}", file=sys.stderr)
        return 1 if isinstance(error, MismatchError) else 2
    except MemoryError:
        print("flowsketch: there is not enough memory for this", file=sys.stderr)
        return 2
    except BrokenPipeError:
        # Python flushes stdout again on exit, and would complain then.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 128 + signal.SIGPIPE
    except KeyboardInterrupt:
        return 128 + signal.SIGINT
    return status
