"""FEA-Sketch in hardware."""

from flowsketch.hdl.fea.core import FeaSketch

__all__ = ["FeaSketch"]
