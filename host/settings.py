"""Parameters from a TOML file and from `--set`."""

import argparse
import tomllib
from collections.abc import Collection, Iterable
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from flowsketch.host.cores import CORES
from flowsketch.spec.errors import InputError

CONFIG_VERSION = 1

# The parameters that the user gave, by core.
Settings = dict[str, dict[str, Any]]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--config", type=Path, metavar="FILE.toml", help="a table for each core")
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="CORE.PARAM=VALUE",
        help="a parameter, which overrides the file's",
    )


def known(kind: str, name: str, names: Collection[str], prefix: str = "") -> str:
    if name in names:
        return name
    close = get_close_matches(name.lower(), names, 1)
    advice = f"did you mean {prefix}{close[0]}?" if close else f"choose from {', '.join(names)}"
    raise InputError(f"there is no {kind} {prefix + name!r}: {advice}")


def load(config: Path | None, assignments: Iterable[str], cores: Collection[str]) -> Settings:
    """A file may describe cores that are not in use. `--set` may not, as that is a slip."""
    settings: Settings = {name: {} for name in CORES}

    def put(core: str, name: str, value: object) -> None:
        parameters = CORES[known("core", core, CORES)].params.parameters()
        parameter = parameters[known("parameter", name, parameters, f"{core}.")]
        settings[core][name] = parameter.parse(value) if isinstance(value, str) else value

    for core, table in (_read(config) if config else {}).items():
        for name, value in table.items():
            put(core, name, value)
    for assignment in assignments:
        target, equals, value = assignment.partition("=")
        core, dot, name = target.strip().partition(".")
        if not (equals and dot):
            raise InputError(f"--set takes CORE.PARAM=VALUE, not {assignment!r}")
        put(core, name, value)
        if core not in cores:
            raise InputError(f"--set {assignment} is for the {core} core, which is not in use")
    return {name: settings[name] for name in cores}


def _read(path: Path) -> Settings:
    try:
        raw = path.read_bytes()
        utf_16 = raw.startswith((b"\xff\xfe", b"\xfe\xff"))
        document = tomllib.loads(raw.decode("utf-16" if utf_16 else "utf-8-sig"))
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except UnicodeDecodeError:
        raise InputError(f"{path} is not UTF-8 text") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}") from None
    if (version := document.pop("version", CONFIG_VERSION)) != CONFIG_VERSION:
        raise InputError(f"{path} has version {version!r}, and only {CONFIG_VERSION} can be read")
    for name, table in document.items():
        if not isinstance(table, dict):
            raise InputError(f"{name} in {path} must stand under a core's heading, such as [air]")
    return document
