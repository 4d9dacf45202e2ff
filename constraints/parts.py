"""The parts that cores are built for, and the pins that the timing harness uses on each."""

from collections.abc import Mapping
from dataclasses import dataclass


@dataclass(frozen=True)
class Part:
    name: str
    chip: str  # as nextpnr names its database
    bram36: int
    harness_pins: Mapping[str, str]

    def harness_xdc(self) -> str:
        return "".join(
            f"set_property LOC {pin} [get_ports {port}]\n"
            f"set_property IOSTANDARD LVCMOS33 [get_ports {port}]\n"
            for port, pin in self.harness_pins.items()
        )


XC7A100T = Part(
    name="xc7a100tcsg324-1",
    chip="xc7a100t",
    bram36=135,
    harness_pins={"clk": "E3", "rst": "C2", "serial_in": "A8", "shift": "C11", "serial_out": "H5"},
)
