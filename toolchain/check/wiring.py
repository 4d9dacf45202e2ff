"""Follows a wire back through the switches that are on, to the pin that drives it."""

import json
from collections import defaultdict
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import NamedTuple

from flowsketch.toolchain.bitstream.database import Database, entries
from flowsketch.toolchain.check.configuration import Configuration

Wire = tuple[str, str]  # a tile, and a name in it


class DifferenceError(Exception):
    """The bits do something other than the netlist says."""


class Site(NamedTuple):
    tile: str
    name: str  # within the tile, such as SLICE_X1Y0

    def __str__(self) -> str:
        return f"{self.tile}/{self.name}"


class SitePin(NamedTuple):
    site: Site
    name: str


class _TileType(NamedTuple):
    wires: frozenset[str]
    site_types: dict[str, str]
    pin_wires: dict[tuple[str, str], str]  # by site and pin
    outputs: dict[str, tuple[str, str]]  # the site and pin that drive a wire
    fixed: dict[str, list[str]]  # by the wire that they drive: connections that need no bit
    defaults: dict[str, str]  # likewise, where no switch is on


class Wiring:
    def __init__(self, database: Database, configuration: Configuration) -> None:
        self._database, self._configuration = database, configuration
        self._at = database.tile_names()
        self._joins: dict[tuple[str, str], list[tuple[int, int, str, str]]] = defaultdict(list)
        for join in json.loads((database.die / "tileconn.json").read_text()):
            (dx, dy), (one, other) = join["grid_deltas"], join["tile_types"]
            for near, far in join["wire_pairs"]:
                self._joins[one, near].append((dx, dy, other, far))
                self._joins[other, far].append((-dx, -dy, one, near))
        self._switches: dict[str, dict[str, list[str]]] = {}
        self._drivers: dict[Wire, tuple[SitePin, ...]] = {}
        self._followed: set[tuple[str, str]] = set()

    @property
    def switches_followed(self) -> int:
        return len(self._followed)

    def site_type(self, site: Site) -> str:
        return self._type(site.tile).site_types[site.name]

    def inputs(self, site: Site) -> list[str]:
        kind = self._type(site.tile)
        own = ((pin, wire) for (name, pin), wire in kind.pin_wires.items() if name == site.name)
        return [pin for pin, wire in own if wire not in kind.outputs]

    def drivers(self, pin: SitePin) -> tuple[SitePin, ...]:
        """None, one, or a block RAM's output under each of its names."""
        tile = pin.site.tile
        return self._drivers_of((tile, self._type(tile).pin_wires[pin.site.name, pin.name]))

    def strays(self) -> Iterator[str]:
        """Switches that are on, and lie on no path that has been followed."""
        for tile, features in self._configuration.needing_bits.items():
            for wire, sources in self._switches_in(tile).items():
                for feature in (f"{wire}.{source}" for source in sources):
                    if feature in features and (tile, feature) not in self._followed:
                        yield f"{tile}.{feature}"

    def _drivers_of(self, wire: Wire) -> tuple[SitePin, ...]:
        if wire not in self._drivers:
            node = self._node(wire)
            # Until it is known, a loop of switches finds no driver here.
            self._drivers |= dict.fromkeys(node, ())
            self._drivers |= dict.fromkeys(node, self._trace(node))
        return self._drivers[wire]

    def _trace(self, node: set[Wire]) -> tuple[SitePin, ...]:
        pins, switched, fixed, defaults = [], [], [], []
        for tile, wire in node:
            kind = self._type(tile)
            if output := kind.outputs.get(wire):
                pins.append(SitePin(Site(tile, output[0]), output[1]))
                continue
            switched += [(tile, wire, each) for each in self._switches_in(tile).get(wire, ())]
            fixed += [(tile, each) for each in kind.fixed.get(wire, ())]
            defaults += [(tile, kind.defaults[wire])] if wire in kind.defaults else []
        if len(pins) + len(switched) > 1:
            raise DifferenceError(f"{'/'.join(min(node))} has more than one driver")
        if switched:
            tile, wire, source = switched[0]
            self._followed.add((tile, f"{wire}.{source}"))
            return self._drivers_of((tile, source))
        return tuple(pins or (pin for each in fixed or defaults for pin in self._drivers_of(each)))

    def _node(self, start: Wire) -> set[Wire]:
        """All the tiles' names for one piece of metal."""
        tiles, node, waiting = self._database.tiles, {start}, [start]
        while waiting:
            name, wire = waiting.pop()
            tile = tiles[name]
            for dx, dy, kind, far in self._joins.get((tile["type"], wire), ()):
                other = self._at.get((tile["grid_x"] + dx, tile["grid_y"] + dy))
                if other and tiles[other]["type"] == kind and (other, far) not in node:
                    node.add((other, far))
                    waiting.append((other, far))
        return node

    def _switches_in(self, tile: str) -> dict[str, list[str]]:
        if tile not in self._switches:
            found = self._switches[tile] = defaultdict(list)
            wires = self._type(tile).wires
            for feature in self._configuration.of(tile):
                wire, _, source = feature.partition(".")
                if wire in wires and source in wires:
                    found[wire].append(source)
        return self._switches[tile]

    def _type(self, tile: str) -> _TileType:
        return _tile_type(self._database.folder, self._database.tiles[tile]["type"])


@cache
def _tile_type(folder: Path, name: str) -> _TileType:
    described = json.loads((folder / f"tile_type_{name}.json").read_text())
    kind = _TileType(frozenset(described["wires"]), {}, {}, {}, defaultdict(list), {})
    for site in described["sites"]:
        site_name = f"{site['prefix']}_{site['name']}"
        kind.site_types[site_name] = site["type"]
        directions = _pin_directions(folder, site["type"])
        for pin, on in ((pin, on) for pin, on in site["site_pins"].items() if on):
            # The lower RAMB18 has a FIFO's names for its pins, and a RAM's for their wires.
            own = on["wire"].removeprefix("BRAM_FIFO18_") if site["type"] == "FIFO18E1" else pin
            kind.pin_wires[site_name, own] = on["wire"]
            if directions[pin] == "OUT":
                kind.outputs[on["wire"]] = site_name, own
    for feature, (how,) in entries(folder / f"ppips_{name.lower()}.db"):
        wire, _, source = feature.partition(".")
        if how == "always":
            kind.fixed[wire].append(source)
        elif how == "default":
            kind.defaults[wire] = source
    return kind


@cache
def _pin_directions(folder: Path, site_type: str) -> dict[str, str]:
    pins = json.loads((folder / f"site_type_{site_type}.json").read_text())["site_pins"]
    return {name: pin["direction"] for name, pin in pins.items()}
