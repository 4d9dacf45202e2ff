"""LUTs, flip-flops and LUT RAM, against their slices."""

from collections.abc import Iterator

from flowsketch.toolchain.check.comparison import Comparison
from flowsketch.toolchain.check.logic import Function, Signal
from flowsketch.toolchain.check.silicon import LANES
from flowsketch.toolchain.check.wiring import DifferenceError, Site, SitePin
from flowsketch.toolchain.netlist import Cell

# The port that sets or clears it, whether that clears, and whether it waits for the clock.
FLIP_FLOPS = {
    "FDRE": ("R", True, True),
    "FDSE": ("S", False, True),
    "FDCE": ("CLR", True, False),
    "FDPE": ("PRE", False, False),
}
_ON_FALLING_EDGE = "_1"
FLIP_FLOPS |= {kind + _ON_FALLING_EDGE: how for kind, how in FLIP_FLOPS.items()}


def only_output(c: Comparison, cell: Cell) -> Iterator[tuple[SitePin, Signal]]:
    ((net,),) = cell.outputs.values()
    yield c.place(cell.name), net


def check_lut(c: Comparison, cell: Cell) -> None:
    site, bel = c.place(cell.name)
    table = 0b01 if cell.type == "INV" else int(cell.parameters["INIT"], 2)
    inputs = [c.wanted(cell.connections[port][0]) for port in sorted(cell.inputs)]
    if not Function(table, inputs).same_as(c.silicon.lut(site, bel)):
        raise DifferenceError(f"{bel} of {site} computes another function")


def check_flip_flop(c: Comparison, cell: Cell) -> None:
    silicon, (site, bel) = c.silicon, c.place(cell.name)
    reset, clears, synchronous = FLIP_FLOPS[cell.type]
    wanted = {f"{bel}.ZRST": clears, "FFSYNC": synchronous, "LATCH": False}
    wanted["CLKINV"] = cell.type.endswith(_ON_FALLING_EDGE)
    if (initial := cell.parameters.get("INIT", "x")[-1]) != "x":
        wanted[f"{bel}.ZINI"] = initial == "0"
    silicon.require_exactly(site, wanted)

    lane, choice = bel[0], silicon.choice(site, f"{bel}MUX")
    choice = {"IN_A": "O5", "IN_B": f"{lane}X"}.get(choice, choice)
    c.expect("D", cell.connections["D"][0], silicon.chosen(site, lane, choice))
    c.expect_at(site, "CLK", cell.connections["C"][0])
    for port, pin, unused in (("CE", "CE", "1"), (reset, "SR", "0")):
        used = f"{pin}USEDMUX" in silicon.features(site)
        c.expect(port, cell.connections[port][0], silicon.at(site, pin) if used else unused)


def lut_ram_outputs(c: Comparison, cell: Cell) -> Iterator[tuple[SitePin, Signal]]:
    for lane in LANES:
        for net, lut in zip(cell.connections.get(f"DO{lane}", [])[::-1], "65", strict=False):
            yield SitePin(_site_of_ram(c, cell), f"{lane}{lut}LUT"), net


def check_lut_ram(c: Comparison, cell: Cell) -> None:
    """Lane D's address is the write address of all four."""
    silicon, site, ports = c.silicon, _site_of_ram(c, cell), cell.connections
    silicon.require(site, absent=["CLKINV", "WA7USED", "WA8USED"])
    c.expect_at(site, "CLK", ports["WCLK"][0])
    c.expect_at(site, "CE" if "WEMUX.CE" in silicon.features(site) else "WE", ports["WE"][0])
    for lane in LANES:
        shallow = cell.type == "RAM32M"
        modes = {"RAM": True, "SRL": False, "SMALL": shallow}
        silicon.require_exactly(site, {f"{lane}LUT.{name}": on for name, on in modes.items()})
        for n, bit in enumerate(ports.get(f"ADDR{lane}", []) + ["1"] * shallow, 1):
            c.expect_at(site, f"{lane}{n}", bit)
        pins = _data_pin(c, site, lane), f"{lane}X"
        for pin, bit in zip(pins, ports.get(f"DI{lane}", []), strict=False):
            c.expect_at(site, pin, bit)
    silicon.follow_inputs(site)


def _data_pin(c: Comparison, site: Site, lane: str) -> str:
    """Unless told otherwise, A takes B's data, and B and C take D's."""
    if lane == "D" or f"{lane}LUT.DI1MUX.{lane}I" in c.silicon.features(site):
        return f"{lane}I"
    return _data_pin(c, site, "B") if lane == "A" else "DI"


def _site_of_ram(c: Comparison, cell: Cell) -> Site:
    return c.place(f"{cell.name}/DPR3" + "_1" * (cell.type == "RAM32M")).site
