"""The options that `build` and `verilog` share."""

import argparse
import os
from pathlib import Path

from flowsketch.host import settings
from flowsketch.host.cores import CORES
from flowsketch.spec.errors import InputError
from flowsketch.spec.params import CoreParams


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("target", help=f"a core: {', '.join(CORES)}")
    parser.add_argument("--out", type=Path, metavar="DIR", help="default: build/TARGET")
    settings.add_arguments(parser)


def params(arguments: argparse.Namespace) -> CoreParams:
    name = settings.known("target", arguments.target, CORES)
    return CORES[name].params(**settings.load(arguments.config, arguments.set, [name])[name])


def output_folder(arguments: argparse.Namespace) -> Path:
    folder = arguments.out or Path("build", arguments.target)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {folder}: {error.strerror}") from None
    if not os.access(folder, os.W_OK):
        raise InputError(f"cannot write to {folder}")
    return folder
