"""What a synthesised netlist uses."""

from collections import Counter
from dataclasses import dataclass
from math import ceil, inf

from flowsketch.constraints.parts import DEVICES, Part
from flowsketch.support.errors import InputError, ToolError
from flowsketch.toolchain.netlist import Cell, Netlist

_LUTS_IN = {
    **{f"LUT{inputs}": 1 for inputs in range(1, 7)},
    "INV": 1,
    "RAM32M": 4,
    "RAM64M": 4,
    "RAM32X1D": 2,
    "RAM64X1D": 2,
    "RAM128X1D": 4,
    "RAM256X1S": 4,
}
_BITS_IN = {"RAMB36E1": 36 * 1024, "RAMB18E1": 18 * 1024}
_BITS_IN_A_LUT = 64
_FLIP_FLOPS_FOR_A_LUT = 2
_NO_LUTS = ("FD", "RAMB", "CARRY4", "MUXF", "BUFG", "IBUF", "OBUF", "$scopeinfo")


@dataclass(frozen=True)
class Resources:
    luts: int  # one for each LUT cell, though two small ones can share a site; LUT RAM included
    ffs: int
    bram36: float


def count_resources(netlist: Netlist) -> Resources:
    cells = Counter(cell.type for cell in netlist.cells)
    for kind in cells:
        if kind not in _LUTS_IN and not kind.startswith(_NO_LUTS):
            raise ToolError(f"synthesis made a {kind}, which the open tools do not time")
    return Resources(
        luts=sum(luts * cells[kind] for kind, luts in _LUTS_IN.items()),
        ffs=sum(count for kind, count in cells.items() if kind.startswith("FD")),
        bram36=cells["RAMB36E1"] + cells["RAMB18E1"] / 2,
    )


def capacities(part: Part) -> dict[str, float]:
    """By the names of `Resources`."""
    luts = part.luts or _luts_of_die(part)
    return {"luts": luts, "ffs": _FLIP_FLOPS_FOR_A_LUT * luts, "bram36": part.bram36}


def check(netlist: Netlist, part: Part, memory_bits: int) -> None:
    """Stops a build that cannot fit, or whose figures would mean nothing."""
    used, room = count_resources(netlist), capacities(part)
    needs = {
        "block RAMs": (used.bram36, room["bram36"]),
        "LUTs": (used.luts, room["luts"]),
        "flip-flops": (used.ffs, room["ffs"]),
    }
    short = [
        f"{needed:,.7g} {what} where there are {present:,}"
        for what, (needed, present) in needs.items()
        if needed > present
    ]
    if short:
        advice = "lower memory_kb" if used.bram36 > part.bram36 else "use fewer cores"
        raise InputError(
            f"the design does not fit {part.name}, as it needs {', and '.join(short)}: "
            f"{advice}, or take a larger part"
        )
    if sum(map(_storage_bits, netlist.cells)) < memory_bits:
        raise ToolError("the netlist holds fewer bits than the tables: one was optimised away")


def check_tables(part: Part, memory_bits: int) -> None:
    """Spares a synthesis if the tables alone are larger than all the part's block RAM."""
    if (needed := ceil(memory_bits / _BITS_IN["RAMB36E1"])) > part.bram36:
        raise InputError(
            f"the design does not fit {part.name}, as it needs at least {needed:,} block RAMs "
            f"where there are {part.bram36:,}: lower memory_kb, or take a larger part"
        )


def check_annealable(netlist: Netlist, part: Part) -> None:
    """Our placer uses only one of the two flip-flops beside each LUT."""
    needed, places = count_resources(netlist).ffs, _luts_of_die(part)
    if needed > places:
        raise InputError(
            f"the design needs {needed:,} flip-flops, and our placer can use {places:,} on "
            f"{part.name}: take a larger part, or try --placer nextpnr"
        )


def _luts_of_die(part: Part) -> float:
    """A board of the user's own may have a die that is not in the table."""
    return DEVICES[part.chip].luts if part.chip in DEVICES else inf


def _storage_bits(cell: Cell) -> int:
    if cell.type.startswith("RAM"):
        return _BITS_IN.get(cell.type) or _BITS_IN_A_LUT * _LUTS_IN[cell.type]
    return int(cell.type.startswith("FD"))
