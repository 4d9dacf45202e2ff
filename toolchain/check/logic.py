"""Ways to tell that two pieces of logic are the same."""

from collections.abc import Sequence
from typing import NamedTuple

# A net's number, a gate's, or "0" or "1". In a netlist also "x", where anything will do.
Signal = int | str


class Function(NamedTuple):
    table: int  # bit n is the output for inputs that spell n
    inputs: Sequence[Signal]

    def same_as(self, other: "Function") -> bool:
        nets = {each for each in (*self.inputs, *other.inputs) if isinstance(each, int)}
        ones = (1 << (1 << len(nets))) - 1
        # Each net's values down the rows of a truth table over them all.
        columns: dict[Signal, int] = {"0": 0, "1": ones, "x": 0}
        for n, net in enumerate(nets):
            columns[net] = ones // ((1 << (1 << n)) + 1)
        return self._column(columns, ones) == other._column(columns, ones)

    def _column(self, columns: dict[Signal, int], ones: int) -> int:
        rows = [ones * (self.table >> n & 1) for n in range(1 << len(self.inputs))]
        for high in map(columns.__getitem__, self.inputs):
            rows = [a & ~high | b & high for a, b in zip(rows[::2], rows[1::2], strict=True)]
        return rows[0]


class Gates:
    """Gives gates of one kind with the same inputs one number, below zero.

    nextpnr takes carry chains apart and adds links to them, so they have no place to be found at.
    They are known by what they compute, and so are wide multiplexers.
    """

    def __init__(self) -> None:
        self._numbers: dict[tuple[Signal, ...], int] = {}

    def mux(self, select: Signal, low: Signal, high: Signal) -> Signal:
        if select in ("0", "1"):
            return high if select == "1" else low
        return self._number(select, low, high)

    def xor(self, one: Signal, other: Signal) -> Signal:
        if "0" in (one, other):
            return other if one == "0" else one
        return self._number(*sorted((one, other), key=str))

    def _number(self, *inputs: Signal) -> int:
        return self._numbers.setdefault(inputs, -1 - len(self._numbers))
