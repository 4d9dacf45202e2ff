"""Block RAM in true-dual-port mode, against its tile."""

from collections.abc import Iterator

from flowsketch.toolchain.check.comparison import Comparison
from flowsketch.toolchain.check.logic import Signal
from flowsketch.toolchain.check.wiring import Site, SitePin
from flowsketch.toolchain.netlist import Cell

_WIDTHS = [f"{way}_WIDTH_{port}" for way in ("READ", "WRITE") for port in "AB"]
_CONTROLS = ("CLKARDCLK", "CLKBWRCLK", "ENARDEN", "ENBWREN", "RSTRAMARSTRAM", "RSTRAMB")
_ADDRESSES = {"A": "ADDRARDADDR", "B": "ADDRBWRADDR"}
_ENABLES = {"A": "WEA", "B": "WEBWE"}
_NEVER = ("FIFO_MODE", "SDP_READ_WIDTH_36", "SDP_WRITE_WIDTH_36")
_NEVER_IN_A_TILE = ("EN_ECC_READ", "EN_ECC_WRITE", "RAM_EXTENSION_A_LOWER", "RAM_EXTENSION_B_LOWER")


def block_ram_outputs(c: Comparison, cell: Cell) -> Iterator[tuple[SitePin, Signal]]:
    site = c.place(cell.name).site
    for port, nets in cell.outputs.items():
        yield from ((SitePin(site, f"{port}{n}"), net) for n, net in enumerate(nets))


def check_block_ram(c: Comparison, cell: Cell) -> None:
    site, whole = c.place(cell.name).site, cell.type == "RAMB36E1"
    # A RAMB36 is two RAMB18, each with its own settings and its own pin for every control.
    halves = {"": site}
    if whole:
        halves = {side: Site(site.tile, f"RAMB18_X0Y{n}") for n, side in enumerate("LU")}
        odd = {f"BRAM36_{name}_1": _number(cell, name) in (1, 9) for name in _WIDTHS}
        c.silicon.require_exactly(site, odd | dict.fromkeys(_NEVER_IN_A_TILE, False))
    for side, half in halves.items():
        c.silicon.require_exactly(half, _modes(cell, whole))
        for port in _CONTROLS:
            pin = port + side + "RST" * (port + side == "RSTRAMARSTRAML")
            inverted = f"ZINV_{port}" not in c.silicon.features(half)
            c.expect_at(site, pin, cell.connections[port][0], inverted=inverted)
    for port in "AB":
        for pin, bit in _pins(cell, port, list(halves)):
            c.expect_at(site, pin, bit)
    c.silicon.follow_inputs(site)


def _modes(cell: Cell, whole: bool) -> dict[str, bool]:
    modes = {"IN_USE": True} | dict.fromkeys(_NEVER, False)
    for name in _WIDTHS:
        if width := _number(cell, name):
            modes[f"{name}_{max(1, width >> whole)}"] = True
    for port in "AB":
        modes[f"DO{port}_REG"] = bool(_number(cell, f"DO{port}_REG"))
        for mode in ("READ_FIRST", "NO_CHANGE"):
            wanted = cell.parameters.get(f"WRITE_MODE_{port}", "").strip() == mode
            modes[f"WRITE_MODE_{port}_{mode}"] = wanted
    return modes


def _pins(cell: Cell, port: str, sides: list[str]) -> Iterator[tuple[str, Signal]]:
    """Those that matter at the port's width."""
    written = _number(cell, f"WRITE_WIDTH_{port}")
    width = max(written, _number(cell, f"READ_WIDTH_{port}"))
    if not width:
        return
    whole, given = len(sides) == 2, cell.connections
    address, enable = _ADDRESSES[port], _ENABLES[port]
    for side in sides:
        for n in range((width - width // 9).bit_length() - 1, 14 + whole):
            yield f"{address}{side}{n}", given[address][n]
        for n in range(4):
            yield f"{enable}{side}{n}", given[enable][n if whole else n // 2]
    for name, count in ((f"DI{port}DI", written - written // 9), (f"DIP{port}DIP", written // 9)):
        bits = given.get(name, [])[:count]
        # The two halves take turns at an odd bit, so both need it.
        bits *= 1 + (whole and count == 1)
        yield from ((f"{name}{n}", bit) for n, bit in enumerate(bits))


def _number(cell: Cell, parameter: str) -> int:
    return int(cell.parameters.get(parameter, "0"), 2)
