"""The parts that designs are built for."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Part:
    name: str
    chip: str  # the die, as nextpnr and Project X-Ray name their databases
    bram36: int
    family: str = "artix7"


XC7A100T = Part("xc7a100tcsg324-1", "xc7a100t", bram36=135)
XC7A35T = Part("xc7a35tcsg324-1", "xc7a50t", bram36=50)
