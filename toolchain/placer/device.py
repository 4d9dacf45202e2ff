"""The part's slices and block RAMs, on nextpnr's tile grid, and the delay between two tiles."""

import re
from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

# Run by nextpnr's own Python. Only a SLICEM's LUT has a wire on its write enable.
SURVEY_SCRIPT = """
with open("sites.txt", "w") as out:
    for bel in ctx.getBels():
        if ctx.getBelType(bel) == "RAMB36E1_RAMB36E1":
            print(bel, "RAM", file=out)
        elif str(bel).endswith(".A6LUT"):
            print(bel, "SLICE_M" if ctx.getBelPinWire(bel, "WE") else "SLICE_L", file=out)
"""


class SiteKind(IntEnum):
    SLICE_L = 0
    SLICE_M = 1
    RAM = 2


@dataclass(frozen=True)
class Site:
    x: int
    y: int
    name: str  # within its tile
    kind: SiteKind


def tile_of(bel: str) -> tuple[int, int]:
    match = re.match(r"X(\d+)Y(\d+)/", bel)
    if not match:
        raise ValueError(f"{bel} is not the name of a bel")
    return int(match[1]), int(match[2])


def read_sites(survey: str) -> list[Site]:
    return [
        Site(*tile_of(bel), bel.split("/")[1].split(".")[0], SiteKind[kind])
        for bel, kind in map(str.split, survey.splitlines())
    ]


def wire_delays(width: int, height: int) -> NDArray[np.float64]:
    """Nanoseconds, by distance in x and in y. Fitted to the delays that nextpnr routes."""
    dx = np.interp(np.arange(width), [0, 1, 4, 12, 200], [0, 0.08, 0.14, 0.3, 3.3])
    dy = np.interp(np.arange(height), [0, 1, 6, 12, 300], [0, 0.1, 0.3, 0.46, 7.5])
    return 0.35 + dx[:, None] + dy[None, :]
