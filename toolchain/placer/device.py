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

    @property
    def middle_y(self) -> int:
        """A block RAM is five tiles tall, and named after its lowest."""
        return self.y - 2 if self.kind is SiteKind.RAM else self.y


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
    dx = np.interp(np.arange(width), [0, 20, 200], [0, 0.42, 3.2])
    dy = np.interp(
        np.arange(height), [0, 1, 4, 8, 15, 40, 300], [0, 0.05, 0.24, 0.43, 0.65, 1.25, 7.5]
    )
    return 0.36 + dx[:, None] + dy[None, :]
