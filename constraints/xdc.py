"""Pins and clocks, as XDC."""

from collections.abc import Mapping
from typing import NamedTuple


class Pin(NamedTuple):
    ball: str
    standard: str = "LVCMOS33"
    pull_down: bool = False


# Where the timing harness puts its ports, in the CSG324 package.
HARNESS_PINS = {
    "clk": Pin("E3"),
    "rst": Pin("C2"),
    "serial_in": Pin("A8"),
    "shift": Pin("C11"),
    "serial_out": Pin("H5"),
}


def xdc(pins: Mapping[str, Pin], clocks_mhz: Mapping[str, float]) -> str:
    lines = []
    for port, pin in pins.items():
        properties = {"PACKAGE_PIN": pin.ball, "IOSTANDARD": pin.standard}
        if pin.pull_down:
            properties["PULLTYPE"] = "PULLDOWN"
        lines += [f"set_property {k} {v} [get_ports {{{port}}}]" for k, v in properties.items()]
    for port, mhz in clocks_mhz.items():
        lines.append(f"create_clock -period {1000 / mhz:.3f} [get_ports {{{port}}}]")
    return "".join(f"{line}\n" for line in lines)
