"""From Ethernet frames to events: the header parser, the register bank and the cores together."""

from flowsketch.hdl.frontend.parser import HeaderParser
from flowsketch.hdl.probe.top import Probe

__all__ = ["HeaderParser", "Probe"]
