"""Picks pins of a part's package for the ports of a design that stands on no board."""

import csv
import re
from collections.abc import Collection, Iterable
from statistics import median
from typing import NamedTuple

from flowsketch.constraints.parts import XC7A100T, Part
from flowsketch.constraints.xdc import HARNESS_PINS, Pin
from flowsketch.support.errors import InputError, ToolError
from flowsketch.toolchain import tools

# Pins with no second job, such as configuration. A lone clock needs the P side of an MRCC pair.
_PLAIN = re.compile(r"IO_L\d+[PN]_T\d(_[MS]RCC|_DQS|_AD\d+[PN])*_\d+")
_CLOCK_CAPABLE = re.compile(r"IO_L\d+P_T\d_MRCC_")


class _Ball(NamedTuple):
    name: str
    function: str
    x: int
    y: int


def harness_pins(part: Part, ports: Iterable[str], clocks: Collection[str]) -> dict[str, Pin]:
    """The clocks come in near the middle of the die, and the other ports beside the first."""
    ports = sorted(ports, key=lambda port: (port not in clocks, port))
    # The usual part keeps fixed pins, so that a seed gives one placement in every release.
    fixed = HARNESS_PINS if part == XC7A100T else {}
    pins = {port: pin for port, pin in fixed.items() if port in ports}
    balls = _balls(part)
    free = [ball for ball in balls if Pin(ball.name) not in pins.values()]
    middle = median(ball.y for ball in balls)
    anchor = min(filter(_takes_a_clock, balls), key=lambda ball: (abs(ball.y - middle), ball))
    free.sort(key=lambda ball: (ball.x != anchor.x, abs(ball.y - anchor.y), ball))
    for port in (port for port in ports if port not in pins):
        ball = next((each for each in free if port not in clocks or _takes_a_clock(each)), None)
        if not ball:
            kind = "clock pins" if port in clocks else "pins"
            raise InputError(f"{part.name} has too few {kind}: none is left for {port}")
        free.remove(ball)
        pins[port] = Pin(ball.name)
    return pins


def _takes_a_clock(ball: _Ball) -> bool:
    return bool(_CLOCK_CAPABLE.match(ball.function))


def _balls(part: Part) -> list[_Ball]:
    path = tools.xray_database() / part.family / part.name / "package_pins.csv"
    if not path.exists():
        raise ToolError(f"Project X-Ray's database has no {path}")
    return [
        _Ball(row["pin"], row["pin_function"], int(site[1]), int(site[2]))
        for row in csv.DictReader(path.read_text().splitlines())
        if _PLAIN.fullmatch(row["pin_function"])
        and (site := re.fullmatch(r"IOB_X(\d+)Y(\d+)", row["site"]))
    ]
