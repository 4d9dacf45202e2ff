"""Air Sketch in hardware."""

from flowsketch.hdl.air.core import AirSketch

__all__ = ["AirSketch"]
