"""What a board must have, and where amaranth-boards says that its pins are."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from flowsketch.constraints.parts import Part
from flowsketch.constraints.xdc import Pin
from flowsketch.hdl.board.top import PHY_CLOCK_HZ
from flowsketch.spec.link import BAUD, CLOCK_HZ

CLOCKS_MHZ = {"clk": CLOCK_HZ / 1e6, "rx_clk": PHY_CLOCK_HZ / 1e6}
RECEIVED = ("rx_dv", "rx_er", "rx_data")
# After `rx_clk` rises: IEEE 802.3 has the MII's signals steady for 10 ns on either side of that.
RECEIVED_DELAY_NS = (10, 30)
_BRIDGE_HZ, _BRIDGE_TOLERANCE = 12_000_000, 0.02

# For each port of `BoardTop`: a resource, its number, and a subsignal if it has any.
_RESOURCES = {
    "clk": ("clk100", 0),
    "rst_n": ("rst", 0),
    "uart_rx": ("uart", 0, "rx"),
    "uart_tx": ("uart", 0, "tx"),
    "phy_clk": ("eth_clk25", 0),
    "phy_rst_n": ("eth_mii", 0, "rst"),
    **{name: ("eth_mii", 0, name) for name in ("tx_en", "rx_clk", "col", "crs", *RECEIVED)},
    **{f"led[{number}]": ("led", number) for number in range(3)},
}


@dataclass(frozen=True)
class Board:
    name: str
    platform: Any  # a class of amaranth-boards
    part: Part
    loader: str  # what openFPGALoader calls it
    cores: tuple[str, ...] = ("air", "gap", "af")
    # Parameters in place of the cores' own defaults, by core.
    defaults: Mapping[str, Mapping[str, int | str]] = field(default_factory=dict)
    # Where the platform names a resource otherwise than the Arty's does.
    resources: Mapping[str, tuple[str | int, ...]] = field(default_factory=dict)
    # More such parameters, by the setting that calls for them, such as "air.count=bytes".
    defaults_with: Mapping[str, Mapping[str, int | str]] = field(default_factory=dict)

    def baud_warnings(self, baud: int) -> list[str]:
        """An FT2232H divides its clock by 1, by 1.5, or by eighths from 2 upward."""
        divisors = (1, 1.5, max(2, round(8 * _BRIDGE_HZ / baud) / 8))
        nearest = min((_BRIDGE_HZ / each for each in divisors), key=lambda rate: abs(rate - baud))
        if abs(nearest / baud - 1) <= _BRIDGE_TOLERANCE:
            return []
        return [
            f"the FT2232H on {self.name} cannot make {baud:,} baud, and comes no nearer than "
            f"{nearest:,.0f}: the link will not work through it, as it does at {BAUD:,}"
        ]

    @property
    def pins(self) -> dict[str, Pin]:
        pins = {}
        for port, (name, number, *path) in {**_RESOURCES, **self.resources}.items():
            found = next(r for r in self.platform.resources if (r.name, r.number) == (name, number))
            attributes = dict(found.attrs)
            for subsignal in path:
                found = next(each for each in found.ios if each.name == subsignal)
                attributes |= found.attrs
            balls = found.ios[0].names
            for bit, ball in enumerate(balls):
                pin = Pin(ball, attributes["IOSTANDARD"], "PULLDOWN" in attributes)
                pins[f"{port}[{bit}]" if len(balls) > 1 else port] = pin
        return pins
