"""What the cores that work window by window have in common."""

from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property

from amaranth.lib import data

from flowsketch.spec.params import CoreParams, count_or_duration, nanoseconds, number


class Op(IntEnum):
    PACKET = 0
    TICK = 1  # no packet: ends the window
    CLEAR = 2  # the open window is dropped, and the next one is window 0
    LAST_PACKET = 3  # a packet, and then a TICK


class Kind(IntEnum):
    NAME = 0  # gives the key of the flow at `place`, for the report of this `window`
    REPORT = 1
    DONE = 2  # follows a window's last report


@dataclass(frozen=True, kw_only=True)
class WindowedParams(CoreParams):
    window: int | str = count_or_duration(100_000, "packets in a window, or a time such as 100ms")
    window_bits: int = number(32, 2, 32, "width of window numbers, which wrap")

    @property
    def window_ns(self) -> int:
        """Zero unless windows are cut by a clock, whose ticks come from outside."""
        return nanoseconds(self.window) if isinstance(self.window, str) else 0

    @property
    def window_packets(self) -> int:
        """Zero if only ticks end a window."""
        return 0 if isinstance(self.window, str) else self.window

    @property
    def register_values(self) -> dict[str, int]:
        return super().register_values | {"window": self.window_packets}

    @cached_property
    def command_layout(self) -> data.StructLayout:
        return data.StructLayout({"key": self.key_layout, "op": Op})
