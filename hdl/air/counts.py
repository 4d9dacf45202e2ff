"""L1's counts and candidate counters, each carried with its side of the eviction test.

A challenger wins when `5 * (candidate + 1) > 6 * count`, that is `(5 * candidate + 4) // 2 >
3 * count - 1`. With both sides ready in registers the test is a plain comparison. These offsets
also let a single two-input adder make every new value.
"""

from amaranth import Cat, Const, Module, Signal, Value
from amaranth.lib import data

from flowsketch.hdl.lib.pipeline import wire


def _sum_plus_one(a: Value, b: Value) -> Value:
    # Spelt as a subtraction so that synthesis uses the adder's carry input.
    width = max(len(a), len(b)) + 1
    return a - ~Cat(b, Const(0, width - len(b)))


def _made(m: Module, name: str, layout: data.StructLayout, **fields: Value | int) -> Signal:
    made = Signal(layout, name=name)
    m.d.comb += [made[field].eq(value) for field, value in fields.items()]
    return made


class Counts:
    def __init__(self, m: Module, bits: int) -> None:
        self._m = m
        self._bits = bits
        self.count = data.StructLayout({"value": bits, "bar": bits + 2, "occupied": 1})
        self.candidate = data.StructLayout({"value": bits, "claim": bits + 3})

    def count_of(self, name: str, value: Value) -> Signal:
        times_four = Cat(Const(0, 2), value)
        bar = times_four + ~Cat(value, Const(0, 2))
        return _made(self._m, name, self.count, value=value, bar=bar, occupied=value.any())

    def count_after_hit(self, name: str, count: Signal) -> Signal:
        return _made(
            self._m, name, self.count, value=count.value + 1, bar=count.bar + 3, occupied=1
        )

    def count_on_promotion(self, name: str, candidate: Value) -> Signal:
        """`candidate + 1`, as a count."""
        bar = _sum_plus_one(Cat(1, candidate), candidate)
        return _made(self._m, name, self.count, value=candidate + 1, bar=bar, occupied=1)

    def candidate_of(self, name: str, value: Value) -> Signal:
        claim = _sum_plus_one(Cat(Const(3, 2), value), value)
        return _made(self._m, name, self.candidate, value=value, claim=claim)

    def candidate_after_miss(self, name: str, candidate: Signal) -> Signal:
        return _made(
            self._m, name, self.candidate, value=candidate.value + 1, claim=candidate.claim + 5
        )

    def outweighs(
        self, name: str, candidate: Signal, count: Signal, *, arrives: Value, challenges: Value
    ) -> Signal:
        """A flow that `challenges` needs the ratio or an empty bucket; one that `arrives` from
        the small part needs an empty bucket; no other step ever wins.

        The flags ride on top of the comparison, where they cost no LUT level of their own. With
        neither flag, an empty bucket's bar of all ones still holds.
        """
        attack = Cat(candidate.claim[1:], arrives, challenges)
        defence = Cat(count.bar, 0, count.occupied)
        return wire(self._m, name, attack > defence)
