"""From a MAC that cannot wait to events: the receiver, the registers and the cores together."""

from flowsketch.hdl.tap.top import Tap

__all__ = ["Tap"]
