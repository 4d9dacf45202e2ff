"""The block RAM that a core's tables take, without synthesising it."""

from flowsketch.hdl.export import elaborated
from flowsketch.hdl.lib.core import Core
from flowsketch.hdl.lib.ram import Tile

# The shapes of a RAMB18, as width and depth.
_SHAPES = {1: 16384, 2: 8192, 4: 4096, 9: 2048, 18: 1024}
_DEEPEST_IN_LUTS = 64
_FOR_QUEUES = 4
# The Artix-7 parts, by their BRAM36 (Xilinx, DS180).
_PARTS = {
    "xc7a15t": 25,
    "xc7a35t": 50,
    "xc7a50t": 75,
    "xc7a75t": 105,
    "xc7a100t": 135,
    "xc7a200t": 365,
}


def bram36(core: Core) -> float:
    """A little over what `build` will find."""
    elaborated(core)
    tiles = (tile for table in core.tables.values() for bank in table.banks for tile in bank)
    return sum(map(_halves, tiles)) / 2 + _FOR_QUEUES


def smallest_part(needed: float) -> str | None:
    return next((part for part, has in _PARTS.items() if has >= needed), None)


def _halves(tile: Tile) -> int:
    width, depth = (each.stop - each.start for each in (tile.bits, tile.addresses))
    if depth <= _DEEPEST_IN_LUTS:
        return 0
    return min(-(-width // wide) * -(-depth // deep) for wide, deep in _SHAPES.items())
