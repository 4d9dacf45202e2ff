"""GapFilter in hardware."""

from flowsketch.hdl.gap.core import GapFilter

__all__ = ["GapFilter"]
