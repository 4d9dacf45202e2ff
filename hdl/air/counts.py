"""L1's counts and candidate counters, each carried with its side of the eviction test.

A challenger wins when `5 * (candidate + 1) > 6 * count`, that is `(5 * candidate + 4) // 2 >=
3 * count`. With both sides ready in registers the test is a plain comparison. These offsets
also let a single two-input adder make every new value.
"""

from amaranth import Cat, Const, Value
from amaranth.lib import data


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
        count: Its `bar` is `3 * value`.
        candidate: Its `claim` is `(5 * value + 4) // 2`, which must reach a count's `bar`.
    """

    def __init__(self, bits: int) -> None:
        self.count = data.StructLayout({"value": bits, "bar": bits + 2, "occupied": 1})
        self.candidate = data.StructLayout({"value": bits, "claim": bits + 2})

    def count_of(self, value: Value) -> data.View:
        return _made(self.count, value=value, bar=value + (value << 1), occupied=value.any())

    def count_after_hit(self, count: data.View) -> data.View:
        return _made(self.count, value=count.value + 1, bar=count.bar + 3, occupied=1)

    def is_full(self, count: data.View) -> Value:
        return (count.value + 1)[-1]

    def count_on_promotion(self, candidate: data.View) -> data.View:
        """`candidate + 1`, as a count."""
        value = candidate.value
        return _made(self.count, value=value + 1, bar=Cat(1, 1, value) - value, occupied=1)

    def candidate_of(self, value: Value) -> data.View:
        return _made(self.candidate, value=value, claim=_sum_plus_one(Cat(1, 1, value), value)[1:])

    def candidate_after_miss(self, candidate: data.View) -> data.View:
        claim = (Cat(candidate.value[0], candidate.claim) + 5)[1:]
        return _made(self.candidate, value=candidate.value + 1, claim=claim)

    def outweighs(self, candidate: data.View, count: data.View) -> Value:
        """Any counter outweighs an empty bucket."""
        return candidate.claim >= count.bar


class ByteCounts(Counts):
    """Counts of bytes are too wide to carry a multiple of each along. So a challenger wins when
    its counter, without this packet, is over the count.

    Args:
        behind: The bytes of the step behind the one whose words are given.

    Attributes:
        count: The top bit of its `value` is set for good by its first carry.
        candidate: Its `sum` is its `value` plus the bytes of the step that holds it.
    """

    def __init__(self, bits: int, behind: Value) -> None:
        self.count = data.StructLayout({"value": bits + 1, "occupied": 1})
        self.candidate = data.StructLayout({"value": bits, "sum": bits})
        self._behind = behind

    def count_of(self, value: Value) -> data.View:
        return _made(self.count, value=value, occupied=value.any())

    def count_on_promotion(self, candidate: data.View) -> data.View:
        return _made(self.count, value=candidate.sum, occupied=1)

    def candidate_of(self, value: Value) -> data.View:
        return _made(self.candidate, value=value, sum=value + self._behind)

    def outweighs(self, candidate: data.View, count: data.View) -> Value:
        """A tie is a win only against an empty bucket."""
        return Cat(1, candidate.value) > Cat(count.occupied, count.value)
