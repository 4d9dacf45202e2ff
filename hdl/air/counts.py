"""L1's counts and candidate counters, each carried with its side of the eviction test.

A challenger wins when `5 * (candidate + 1) > 6 * count`, that is `(5 * candidate + 4) // 2 >
3 * count - 1`. With both sides ready in registers the test is a plain comparison. These offsets
also let a single two-input adder make every new value.
"""

from amaranth import Cat, Const, Module, Value
from amaranth.lib import data

from flowsketch.hdl.lib.pipeline import cut


def _sum_plus_one(a: Value, b: Value) -> Value:
    # Spelt as a subtraction so that synthesis uses the adder's carry input.
    width = max(len(a), len(b)) + 1
    return a - ~Cat(b, Const(0, width - len(b)))


def _made(layout: data.StructLayout, **fields: Value | int) -> data.View:
    fitted = (Cat(fields[name], Const(0, field.width))[: field.width] for name, field in layout)
    return data.View(layout, Cat(fitted))


class Counts:
    """The layouts of a count and of a candidate counter, and the arithmetic on them.

    Only `value` is kept in RAM. The other fields are worked out from it.

    Attributes:
        count: Its `bar` is `3 * value - 1`, which is all ones for an empty bucket.
        candidate: Its `claim` is `5 * value + 4`. Half of that must exceed a count's `bar`.
    """

    def __init__(self, bits: int) -> None:
        self.count = data.StructLayout({"value": bits, "bar": bits + 2, "occupied": 1})
        self.candidate = data.StructLayout({"value": bits, "claim": bits + 3})

    def count_of(self, value: Value) -> data.View:
        bar = Cat(Const(0, 2), value) + ~Cat(value, Const(0, 2))
        return _made(self.count, value=value, bar=bar, occupied=value.any())

    def count_of_stored(self, m: Module, name: str, count: data.View) -> data.View:
        """`count` with its bar made anew, so that only its value need be forwarded."""
        value = cut(m, name, count.value)
        bar, occupied = self.count_of(value).bar, cut(m, f"{name}_occupied", count.occupied)
        return _made(self.count, value=value, bar=bar, occupied=occupied)

    def count_after_hit(self, count: data.View) -> data.View:
        return _made(self.count, value=count.value + 1, bar=count.bar + 3, occupied=1)

    def count_on_promotion(self, candidate: Value) -> data.View:
        """`candidate + 1`, as a count."""
        bar = _sum_plus_one(Cat(1, candidate), candidate)
        return _made(self.count, value=candidate + 1, bar=bar, occupied=1)

    def candidate_of(self, value: Value) -> data.View:
        return _made(self.candidate, value=value, claim=_sum_plus_one(Cat(1, 1, value), value))

    def candidate_after_miss(self, candidate: data.View) -> data.View:
        return _made(self.candidate, value=candidate.value + 1, claim=candidate.claim + 5)

    def outweighs(
        self, candidate: data.View, count: data.View, arrives: Value, challenges: Value
    ) -> Value:
        return outweighs(candidate, count, arrives, challenges)


class ByteCounts(Counts):
    """Counts of bytes are too wide to carry a multiple of each along. So a challenger wins when
    its counter, without this packet, is over the count.

    Args:
        added: The bytes that the step brings.

    Attributes:
        count: The top bit of its `value` is set for good by its first carry.
    """

    def __init__(self, bits: int, added: Value) -> None:
        self.count = data.StructLayout({"value": bits + 1, "occupied": 1})
        self.candidate = data.StructLayout({"value": bits})
        self._added = added

    def count_of(self, value: Value) -> data.View:
        return _made(self.count, value=value, occupied=value.any())

    def count_of_stored(self, m: Module, name: str, count: data.View) -> data.View:
        return cut(m, name, count)

    def count_on_promotion(self, candidate: Value) -> data.View:
        return _made(self.count, value=(candidate + self._added)[: len(candidate)], occupied=1)

    def candidate_of(self, value: Value) -> data.View:
        return _made(self.candidate, value=value)

    def outweighs(
        self, candidate: data.View, count: data.View, arrives: Value, challenges: Value
    ) -> Value:
        """On top of the comparison, the flags rank thus: a step that does not contend, an empty
        bucket, an arrival, a challenger level with a resident, and a resident that has carried.
        """
        value, has_carried = count.value[:-1], count.value[-1]
        ours = Cat(candidate.value, challenges, arrives | challenges)
        return ours > Cat(value, 1, count.occupied, has_carried)


def outweighs(candidate: data.View, count: data.View, arrives: Value, challenges: Value) -> Value:
    """A flow that `challenges` needs the ratio or an empty bucket; one that `arrives` from the
    small part needs an empty bucket; no other step ever wins.

    The flags ride on top of the comparison, where they cost no LUT level of their own. With
    neither flag, an empty bucket's bar of all ones still holds.
    """
    return Cat(candidate.claim[1:], arrives, challenges) > Cat(count.bar, 0, count.occupied)
