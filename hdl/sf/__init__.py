"""SF-Detector in hardware."""

from flowsketch.hdl.sf.core import SfDetector

__all__ = ["SfDetector"]
