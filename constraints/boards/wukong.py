"""QMTech's Wukong, revision 3. The pins are those that litex-boards gives for it."""

from amaranth.build import Attrs, Pins, Resource, Subsignal

from flowsketch.constraints.board import Board
from flowsketch.constraints.boards.arty_a7_100 import BOARD as ARTY
from flowsketch.constraints.bridges import CH340
from flowsketch.constraints.parts import PARTS

_STANDARD = Attrs(IOSTANDARD="LVCMOS33")
_GMII = {
    "rst": "R1",
    "tx_en": "T2",
    "rx_clk": "P4",
    "rx_dv": "L3",
    "rx_er": "U5",
    "rx_data": "M4 N3 N4 P3 R3 T3 T4 T5",
    "col": "U4",
    "crs": "U2",
}


class _Platform:
    """amaranth-boards does not have this board."""

    resources = (
        Resource("clk50", 0, Pins("M21"), _STANDARD),
        Resource("rst", 0, Pins("M6"), _STANDARD),
        Resource("led", 0, Pins("G21"), _STANDARD),
        Resource("led", 1, Pins("G20"), _STANDARD),
        Resource("uart", 0, Subsignal("rx", Pins("F3")), Subsignal("tx", Pins("E3")), _STANDARD),
        Resource("eth_mii", 0, *(Subsignal(n, Pins(at)) for n, at in _GMII.items()), _STANDARD),
    )


BOARD = Board(
    "wukong",
    _Platform,
    PARTS["xc7a100tfgg676-1"],
    loader="",
    resources={"clk": ("clk50", 0)},
    defaults_with=ARTY.defaults_with,
    clock_hz=50_000_000,
    gigabit=True,
    bridge=CH340,
)
