"""Comparing and choosing, in as few LUT levels as it can be done."""

from collections.abc import Iterable, Sequence
from itertools import combinations
from typing import Self

from amaranth import Cat, Const, Module, Mux, Value, ValueLike

from flowsketch.hdl.lib.pipeline import register

LUT_INPUTS = 6


def chunks(length: int, most: int) -> list[slice]:
    """`range(length)` cut into the fewest pieces of at most `most`."""
    return [slice(start, min(length, start + most)) for start in range(0, length, most)]


def all_of(conditions: Iterable[ValueLike]) -> Value:
    bits = Cat(*conditions)
    # Exported to Verilog, the AND of no bits would be false.
    return bits.all() if len(bits) else Const(1)


def any_of(conditions: Iterable[ValueLike]) -> Value:
    return Cat(*conditions).any()


def merge(values: Sequence[ValueLike]) -> Value:
    """The bitwise OR."""
    if len(values) == 1:
        return Value.cast(values[0])
    half = len(values) // 2
    return merge(values[:half]) | merge(values[half:])


def pick(one_hot: Sequence[ValueLike], values: Sequence[ValueLike]) -> Value:
    """The chosen value, or zero if none is chosen."""
    return merge([Mux(chosen, value, 0) for chosen, value in zip(one_hot, values, strict=True)])


def number_of(one_hot: Value) -> Value:
    """Counted from one, and zero for none."""
    return pick(one_hot, [Const(1 + bit) for bit in range(len(one_hot))])


def gated_mux(select: Value, chosen: Value, otherwise: Value) -> Value:
    """A `Mux` that synthesis does not take for a register's reset, whose pin is slow."""
    mask = select.replicate(max(len(chosen), len(otherwise)))
    return mask & chosen | ~mask & otherwise


def choose(index: Value, values: Sequence[ValueLike]) -> Value:
    """`values[index]`. One LUT chooses among four; an index past the end gives any of them."""
    if len(values) == 1:
        return Value.cast(values[0])
    bit = (len(values) - 1).bit_length() - 1
    return Mux(index[bit], choose(index, values[2**bit :]), choose(index, values[: 2**bit]))


def below_sum(value: Value, a: Value, b: Value) -> Value:
    """`value < a + b`, with one LUT before a single carry chain."""
    width = max(len(value), len(a), len(b))
    value, a, b = (Cat(each, Const(0, width - len(each))) for each in (value, a, b))
    # In each place, `a + b - value` is twice the right-hand bit less the left-hand one.
    return (value ^ a ^ b) < Cat(0, a & b | ~value & (a | b))


class Ranking:
    """Finds the least of a few values by comparing all pairs side by side."""

    def __init__(self, values: Sequence[Value]) -> None:
        self._values = values
        pairs = list(combinations(range(len(values)), 2))
        self._above = {(a, b): values[a] > values[b] for a, b in pairs}

    def delayed(self, m: Module, name: str) -> Self:
        """The ranking of the last cycle's values, for all but `is_least`."""
        self._above = {(a, b): register(m, f"{name}{a}{b}", v) for (a, b), v in self._above.items()}
        return self

    def is_least(self, index: int) -> Value:
        """Ties are all least."""
        values = self._values
        earlier = [self._above[a, index] | (values[a] == values[index]) for a in range(index)]
        return all_of(earlier + self._not_above_later(index))

    def is_first_least(self, index: int) -> Value:
        """A tie goes to the lowest index."""
        return all_of([self._above[a, index] for a in range(index)] + self._not_above_later(index))

    def of_least(self, values: Sequence[ValueLike]) -> Value:
        """The entry of `values` in the place of the first least."""
        chosen = values[-1]
        for index in reversed(range(len(values) - 1)):
            chosen = Mux(all_of(self._not_above_later(index)), values[index], chosen)
        return chosen

    def _not_above_later(self, index: int) -> list[Value]:
        return [~self._above[index, b] for b in range(index + 1, len(self._values))]


def equal_next_cycle(m: Module, name: str, a: ValueLike, b: ValueLike) -> Value:
    """`a == b` for wide values, cut by a register after two LUT levels."""
    a, b = Value.cast(a), Value.cast(b)
    if not len(a):
        # Verilog has no empty register: it would be exported as two bits of zero.
        return Const(1)
    parts = chunks(len(a), LUT_INPUTS * LUT_INPUTS // 2)
    return register(m, name, Cat(a[part] == b[part] for part in parts)).all()
