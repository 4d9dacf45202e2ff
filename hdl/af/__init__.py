"""AF-Detector in hardware."""

from flowsketch.hdl.af.core import AfDetector

__all__ = ["AfDetector"]
