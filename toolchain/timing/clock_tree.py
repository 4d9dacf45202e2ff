"""When a global clock reaches each tile, for placer, router and sign-off.

Project X-Ray has no delays for a clock's spine and rows. So `benchmarks/clock_fit.py` fits them to
Vivado's reports, as a weighted sum of the terms of `ClockTree.terms`.
"""

import json
import re
from enum import IntEnum
from pathlib import Path
from typing import NamedTuple

from flowsketch.toolchain.bitstream.database import Database
from flowsketch.toolchain.timing.delay import Delay

FIT = Path(__file__).with_name("clock_fit.json")
# What Vivado takes off a period. Behind an MMCM or a PLL it depends on their settings, and this is
# the median of those reports.
JITTER, SYNTHESISED_JITTER = 0.035, 0.074
# A path between clocks is bounded without their delays, which the router's arrivals include.
MOST_SKEW = 0.5
# For a die with no fit of its own.
_NEAREST_DIE = "xc7a50t"


class Shared(IntEnum):
    """How far the ways of one clock to two tiles are the same."""

    LEAF = 0
    REGION = 1
    ROW = 2
    SPINE = 3


class Leaf(NamedTuple):
    """The last buffer, which serves two columns in one half of a region."""

    row: int
    east: bool
    columns: int = 0
    north: bool = False

    @property
    def region(self) -> "Leaf":
        return Leaf(self.row, self.east)

    def shared(self, other: "Leaf") -> Shared:
        if self.row != other.row:
            return Shared.SPINE
        if self.east != other.east:
            return Shared.ROW
        return Shared.LEAF if self == other else Shared.REGION


class ClockTree:
    """Attributes:
    fast_skew, slow_skew: By `Shared`, what a path loses beside the difference of its clock's
        arrivals. The part that is not shared may be early on one way and late on the other.
    """

    def __init__(self, database: Database) -> None:
        fit, self._tiles = json.loads(FIT.read_text()), database.tiles
        self.is_fitted = database.part.chip in fit["dies"]
        self._weights = fit["dies"][database.part.chip if self.is_fitted else _NEAREST_DIE]
        self.fast_skew: list[float] = fit["fast_skew"]
        self.slow_skew: list[float] = fit["slow_skew"]
        tiles = self._tiles.values()
        self._rows = sorted(tile["grid_y"] for tile in tiles if tile["type"].startswith("CLK_HROW"))
        buffers = [tile for tile in tiles if re.match("CLK_BUFG_(TOP|BOT)", tile["type"])]
        self._spine_x = buffers[0]["grid_x"]
        self._middle_y = sum(tile["grid_y"] for tile in buffers) / len(buffers)
        self._arrivals: dict[str, Delay] = {}

    def arrival(self, tile: str) -> Delay:
        """From the output of a BUFG."""
        if tile not in self._arrivals:
            terms = self.terms(tile)
            sums = (sum(a * b for a, b in zip(each, terms, strict=True)) for each in self._weights)
            self._arrivals[tile] = Delay(*sums)
        return self._arrivals[tile]

    def widest_spreads(self) -> tuple[float, float]:
        """By how much an arrival may vary at the fast and at the slow corner, in any tile."""
        samples = (name for name in self._tiles if re.fullmatch(r"INT_L_X\d+Y\d*0", name))
        delays = [self.arrival(name) for name in samples]
        fast = max(each.fast_max - each.fast_min for each in delays)
        return fast, max(each.slow_max - each.slow_min for each in delays)

    def region_at(self, x: int, y: int) -> Leaf:
        return Leaf(min(self._rows, key=lambda row: abs(row - y)), x > self._spine_x)

    def leaf(self, tile: str) -> Leaf:
        x, y = self._position(tile)
        region, column = self.region_at(x, y), int(re.findall(r"_X(\d+)Y", tile)[0])
        return region._replace(columns=column // 2, north=y < region.row)

    def terms(self, tile: str) -> list[float]:
        """Its row and its side, how far it is along the row, and how far from the row."""
        x, y = self._position(tile)
        row, east, *_ = self.region_at(x, y)
        north, outer = row < self._middle_y, abs(row - self._middle_y)
        of_row = [1, outer > 40, outer > 40 and north, north, east]
        spans = max(self._spine_x - x, 0) / 50, max(x - self._spine_x, 0) / 50, abs(y - row) / 25
        powers = [span**power for span in spans for power in (1, 2)]
        return [*of_row, *powers, tile.startswith("BRAM"), outer > 100]

    def _position(self, tile: str) -> tuple[int, int]:
        """A block RAM is five tiles tall, and named after its lowest."""
        own = self._tiles[tile]
        return own["grid_x"], own["grid_y"] - 2 * tile.startswith("BRAM")
