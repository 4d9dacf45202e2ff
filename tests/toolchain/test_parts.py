import json
from collections import Counter

import pytest

from flowsketch.constraints.parts import DEVICES, PARTS, XC7A100T
from flowsketch.constraints.xdc import HARNESS_PINS
from flowsketch.support.errors import InputError
from flowsketch.toolchain import resources, tools
from flowsketch.toolchain.pins import harness_pins

CLOCKS = ("clk", "rx_clk")
PORTS = (*CLOCKS, "rst", "rx_rst", "serial_in", "shift", "serial_out")
SMALL = PARTS["xc7z010clg225-1"]


def test_the_table_has_every_part_of_its_families(database):
    families = {part.family for part in PARTS.values()}
    known = {
        f.parent.name for n in families for f in tools.xray_database().glob(f"{n}/*/part.yaml")
    }
    assert known == PARTS.keys()


@pytest.mark.parametrize("chip", sorted({part.chip for part in PARTS.values()}))
def test_the_capacities_are_those_of_the_dies(database, chip):
    device = DEVICES[chip]
    grid = json.loads((tools.xray_database() / device.family / chip / "tilegrid.json").read_text())
    sites = Counter(site for tile in grid.values() for site in tile["sites"].values())
    assert device.luts == 4 * (sites["SLICEL"] + sites["SLICEM"])
    assert device.bram36 == sites["RAMBFIFO36E1"]


def test_every_package_gives_two_clocks_their_own_clock_pins(database):
    for part in PARTS.values():
        table = (tools.xray_database() / part.family / part.name / "package_pins.csv").read_text()
        functions = {line.split(",")[0]: line.split(",")[-1] for line in table.splitlines()}
        pins = harness_pins(part, PORTS, CLOCKS)
        assert len({pins[port].ball for port in PORTS}) == len(PORTS)
        assert all(functions[pin.ball].startswith("IO_") for pin in pins.values())
        for clock in CLOCKS:
            _, pair, _, role, _ = functions[pins[clock].ball].split("_")
            assert (pair[-1], role) == ("P", "MRCC")


def test_the_usual_part_keeps_its_pins(database):
    assert harness_pins(XC7A100T, HARNESS_PINS, ["clk"]) == HARNESS_PINS


def test_a_package_with_too_few_clock_pins_is_refused(database):
    clocks = ["a", "b", "c"]
    with pytest.raises(InputError, match="too few clock pins: none is left for c"):
        harness_pins(SMALL, clocks, clocks)


@pytest.mark.parametrize(
    ("kinds", "short"),
    [
        ({"RAMB18E1": 121}, "needs 60.5 block RAMs where there are 60:"),
        ({"LUT6": 17_601}, "needs 17,601 LUTs where there are 17,600:"),
        ({"RAM64M": 4_401, "FDRE": 35_201}, "17,604 LUTs .*, and 35,201 flip-flops where"),
    ],
)
def test_a_design_that_cannot_fit_is_told_what_is_short(netlist, kinds, short):
    with pytest.raises(InputError, match=short):
        resources.check(netlist(*Counter(kinds).elements()), SMALL, memory_bits=0)


def test_our_placer_has_room_for_half_the_flip_flops(netlist):
    cells = netlist(*["FDRE"] * 17_601)
    resources.check(cells, SMALL, memory_bits=0)
    with pytest.raises(InputError, match="try --placer nextpnr"):
        resources.check_annealable(cells, SMALL)
