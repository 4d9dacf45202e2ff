import pytest

from flowsketch.support.errors import ToolError
from flowsketch.toolchain import traps
from flowsketch.toolchain.bitstream.assembler import assemble

TILES = {"cell0": "BRAM_L_X6Y0"}


@pytest.mark.parametrize(
    ("kind", "parameters", "cause"),
    [
        ("RAMB36E1", {"RAM_MODE": "SDP"}, "simple-dual-port"),
        ("RAMB36E1", {"RAM_EXTENSION_A": "LOWER"}, "cascaded"),
        ("RAM32M", {"INIT_B": "0010"}, "initial contents"),
        ("SRLC32E", {"INIT": "1"}, "initial contents"),
        ("MMCME2_ADV", {}, "never locks"),
    ],
)
def test_a_trap_in_the_netlist_stops_the_build(netlist, kind, parameters, cause):
    with pytest.raises(ToolError, match=cause):
        traps.check_netlist(netlist(kind, **parameters))


def test_harmless_contents_pass(netlist):
    assert traps.check_netlist(netlist("RAM32M", INIT_A="xx00")) is None
    assert traps.check_netlist(netlist("LUT2", "FDRE", "RAMB18E1", INIT="1")) is None


def test_simple_dual_port_in_the_fasm_stops_it_too(netlist):
    with pytest.raises(ToolError, match="simple-dual-port"):
        traps.repaired(["BRAM_L_X6Y0.RAMB18_Y0.SDP_WRITE_WIDTH_36"], netlist(), {})


@pytest.mark.parametrize(
    ("kind", "width", "added"),
    [("RAMB36E1", 9, 2), ("RAMB36E1", 1, 2), ("RAMB36E1", 18, 0), ("RAMB18E1", 9, 0)],
)
def test_odd_widths_get_their_feature_once(database, netlist, kind, width, added):
    ram = netlist(kind, READ_WIDTH_B=f"{width:032b}", WRITE_WIDTH_A=f"{width:032b}")
    fasm = traps.repaired([], ram, TILES)
    assert len(assemble(fasm, database)) == added
    assert traps.repaired(fasm, ram, TILES) == fasm
