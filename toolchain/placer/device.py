"""The part's slices and block RAMs, and the delay between two of its switch boxes."""

import re
from bisect import bisect_left
from dataclasses import dataclass
from enum import IntEnum
from functools import reduce

import numpy as np
from numpy.typing import NDArray

# Run by nextpnr's own Python. Only a SLICEM's LUT has a wire on its write enable.
SURVEY_SCRIPT = """
with open("sites.txt", "w") as out:
    for bel in ctx.getBels():
        if ctx.getBelType(bel) == "RAMB36E1_RAMB36E1":
            print(bel, "RAM", file=out)
        elif ctx.getBelType(bel) == "DSP48E1_DSP48E1":
            print(bel, "DSP", file=out)
        elif str(bel).endswith(".A6LUT"):
            print(bel, "SLICE_M" if ctx.getBelPinWire(bel, "WE") else "SLICE_L", file=out)
"""
# The wires between switch boxes: the columns and rows that each spans, and its nanoseconds. Only a
# short one leads to a pin. The figures are fitted to the fastest routes in nextpnr's database.
_SHORT_WIRES = {(1, 0): 0.1, (0, 1): 0.1, (2, 0): 0.12, (0, 2): 0.12, (1, 1): 0.11}
_LONG_WIRES = {(4, 0): 0.165, (0, 6): 0.185, (2, 4): 0.175, (12, 0): 0.48, (0, 18): 0.54}
_LONG_WIRES |= {(24, 0): 0.82, (12, 18): 0.86, (0, 36): 0.92}  # two in a row
_OUT_AND_IN = 0.23


class SiteKind(IntEnum):
    SLICE_L = 0
    SLICE_M = 1
    RAM = 2
    DSP = 3  # holds nothing, but its column has switch boxes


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


class Grid:
    """Turns nextpnr's tiles into columns and rows of switch boxes. Each site is beside one."""

    def __init__(self, sites: list[Site]) -> None:
        self._columns = sorted({site.x for site in sites})
        self._rows = sorted({site.y for site in sites})
        self.width, self.height = len(self._columns) + 1, len(self._rows) + 1

    def box(self, x: int, y: int) -> tuple[int, int]:
        return bisect_left(self._columns, x), bisect_left(self._rows, y)


def wire_delays(width: int, height: int) -> NDArray[np.float64]:
    """The least nanoseconds from a slice's output to a LUT, by the columns and rows between."""
    columns, rows = np.arange(width), np.arange(height)

    def one_more(
        known: NDArray[np.float64], wires: dict[tuple[int, int], float]
    ) -> NDArray[np.float64]:
        ways = (
            known[np.ix_(abs(columns - dx), abs(rows - dy))] + ns
            for (dx, dy), ns in wires.items()
            if dx < width and dy < height
        )
        return reduce(np.minimum, ways, np.full_like(known, np.inf))

    reached = np.full((width, height), np.inf)
    reached[0, 0] = _OUT_AND_IN
    while ((further := one_more(reached, _SHORT_WIRES | _LONG_WIRES)) < reached).any():
        reached = np.minimum(reached, further)
    # The last wire may also turn back, after a long one has gone too far.
    delays = one_more(reached, _SHORT_WIRES)
    delays[:-1] = np.minimum(delays[:-1], reached[1:] + _SHORT_WIRES[1, 0])
    delays[:, :-1] = np.minimum(delays[:, :-1], reached[:, 1:] + _SHORT_WIRES[0, 1])
    delays[0, 0] = _OUT_AND_IN
    return delays
