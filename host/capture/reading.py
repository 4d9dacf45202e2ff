"""The options of every command that reads a capture."""

import argparse
from dataclasses import asdict, dataclass, fields
from typing import Literal, Self, get_args

from flowsketch.host.capture.decode import Tunnels
from flowsketch.support.errors import InputError

Order = Literal["time", "typed"]
Format = Literal["auto", "five-tuples"]
_CHOICES = {"order": get_args(Order), "format": get_args(Format), "tunnels": get_args(Tunnels)}
_MEANINGS = {
    "order": "of several files: merged by time, or one after another as typed",
    "format": "known by the content, or 13-byte records of addresses, ports and protocol",
    "tunnels": "which IP header of a tunnelled packet gives its flow",
}


@dataclass(frozen=True, kw_only=True)
class Reading:
    order: Order = "time"
    format: Format = "auto"
    tunnels: Tunnels | None = None  # as "outer", with a warning if there are many

    def __post_init__(self) -> None:
        for option in fields(self):
            value, choices = getattr(self, option.name), _CHOICES[option.name]
            if value not in (*choices, option.default):
                raise InputError(f"{option.name} must be {' or '.join(choices)}, not {value!r}")

    @classmethod
    def add_arguments(cls, parser: argparse.ArgumentParser) -> None:
        group = parser.add_argument_group("reading captures")
        for option in fields(cls):
            group.add_argument(
                f"--{option.name}",
                choices=_CHOICES[option.name],
                default=option.default,
                help=f"{_MEANINGS[option.name]}; default: {_CHOICES[option.name][0]}",
            )

    @classmethod
    def from_arguments(cls, arguments: argparse.Namespace) -> Self:
        return cls(**{each.name: getattr(arguments, each.name) for each in fields(cls)})

    def as_arguments(self) -> list[str]:
        """Those that differ from the default."""
        changed = asdict(self).items() - asdict(USUAL).items()
        return [word for name, value in sorted(changed) for word in (f"--{name}", value)]


USUAL = Reading()
