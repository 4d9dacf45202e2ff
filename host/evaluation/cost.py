"""The block RAM that a core's tables take, without synthesising it."""

from flowsketch.hdl.export.internals import instances
from flowsketch.hdl.lib.core import Core
from flowsketch.hdl.lib.ram import Tile, TiledRam

# The shapes of a RAMB18, as width and depth.
_SHAPES = {1: 16384, 2: 8192, 4: 4096, 9: 2048, 18: 1024}
_DEEPEST_IN_LUTS = 64
_FOR_QUEUES = 4


def bram36(core: Core) -> float:
    """A little over what `build` will find."""
    rams = (each for each, _ in instances(core) if isinstance(each, TiledRam))
    tiles = (tile for ram in rams for bank in ram.banks for tile in bank)
    return sum(map(_halves, tiles)) / 2 + _FOR_QUEUES


def _halves(tile: Tile) -> int:
    width, depth = (each.stop - each.start for each in (tile.bits, tile.addresses))
    if depth <= _DEEPEST_IN_LUTS:
        return 0
    return min(-(-width // wide) * -(-depth // deep) for wide, deep in _SHAPES.items())
