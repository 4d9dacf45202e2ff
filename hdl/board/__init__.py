"""A probe on a board: MII in, a serial link out."""

from flowsketch.hdl.board.top import BoardTop

__all__ = ["BoardTop"]
