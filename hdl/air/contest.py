"""The eviction test, which is the tight loop of the core.

All comparisons run side by side on carry chains, a cycle before the step decides, and end in the
flip-flops of their own slices. The decision is one LUT after those. The step behind has its words
one LUT after that, and its own comparisons take the rest of the cycle.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from amaranth import Cat, Module, Mux, Signal, Value, ValueLike

from flowsketch.hdl.air.counts import Counts
from flowsketch.hdl.air.words import BEHIND, Words
from flowsketch.hdl.lib.pipeline import lone_lut, register
from flowsketch.hdl.lib.select import Ranking, all_of, any_of


class Ring(NamedTuple):
    """How each of three values stands to the next, and the last to the first. That finds all the
    least of them from three flags each, where a `Ranking` needs four.
    """

    above: Value
    level: Value

    @classmethod
    def of(cls, m: Module, values: Sequence[Value]) -> "Ring":
        """In the next cycle."""
        pairs = list(pairwise([*values, values[0]]))
        above = register(m, "ahead", Cat(a > b for a, b in pairs))
        return cls(above, register(m, "level", Cat(a == b for a, b in pairs)))

    def later(self, m: Module) -> "Ring":
        return Ring(register(m, "was_ahead", self.above), register(m, "was_level", self.level))

    def is_least(self, row: int) -> Value:
        return ~self.above[row] & (self.above[row - 1] | self.level[row - 1])

    def of_least(self, values: Sequence[ValueLike]) -> Value:
        chosen = Value.cast(values[-1])
        for row, value in enumerate(values[:-1]):
            chosen = Mux(~self.above[row] & self.above[row - 1], value, chosen)
        return chosen


class Contest:
    """Weighs a flow's least candidate counter against the least count in its buckets.

    It compares the `coming` words. Like its flags, they are of the step that decides in the next
    cycle. The victim is the bucket with the least count, the first of them on a tie.

    Args:
        contends: The flow's small counters are full, and no bucket holds it.
        arrives: This very packet has filled them. It wins only an empty bucket.

    Attributes:
        takes: For each row, whether the flow moves into its bucket there.
        displaces: For this step and the two behind it, the rows in which the flow moves into that
            step's bucket.
        promoted: The count that a challenger would start from.
        demoted: What the evicted flow's candidate counters would be set to.
    """

    def __init__(
        self,
        m: Module,
        arithmetic: Counts,
        count_rows: Sequence[Words],
        candidate_rows: Sequence[Words],
        *,
        contends: Value,
        arrives: Value,
    ) -> None:
        counts, candidates = ([row.coming for row in each] for each in (count_rows, candidate_rows))
        self._m, rows = m, range(len(counts))
        self._by_count = Ranking([count.value for count in counts]).delayed(m, "above")
        self.by_candidate = Ring.of(m, [each.value for each in candidates])
        tests = []
        for row, count in enumerate(counts):
            # Spelt so, it is the register's reset, and takes no lane of a chain.
            barred = lone_lut(m, f"barred{row}", ~contends | arrives & count.occupied)
            tests.append(Mux(barred, 0, Cat(arithmetic.outweighs(c, count) for c in candidates)))
        self._outweighed = [register(m, f"outweighed{row}", tests[row]) for row in rows]
        self.takes = [self.takes_and(f"takes{row}", row, 1) for row in rows]
        self.displaces = [self.takes] + [
            [
                self.takes_and(f"displaces{n}_{row}", row, count_rows[row].follows[n - 1])
                for row in rows
            ]
            for n in BEHIND
        ]

        promotions = [
            register(m, f"promoted{row}", arithmetic.count_on_promotion(candidate))
            for row, candidate in enumerate(candidates)
        ]
        self.promoted = lone_lut(m, "promoted", self.by_candidate.of_least(promotions))
        demotions = [
            register(m, f"demoted{row}", arithmetic.candidate_of(count.value))
            for row, count in enumerate(counts)
        ]
        self.demoted = self.of_victim("demoted", demotions)

    def takes_and(self, name: str, row: int, condition: ValueLike) -> Signal:
        takes = self._by_count.is_first_least(row) & self._outweighed[row].all()
        return lone_lut(self._m, name, takes & condition)

    def is_enough(self, row: int) -> Value:
        """Whether this row's candidate counter would win, if it were the least."""
        return any_of(tests[row] for tests in self._outweighed)

    def others_are_enough(self, row: int) -> Signal:
        others = (self.is_enough(other) for other in range(len(self.takes)) if other != row)
        return lone_lut(self._m, f"enough_beside{row}", all_of(others))

    def of_victim(self, name: str, values: Sequence[ValueLike]) -> Signal:
        """The entry for the row whose bucket would be taken."""
        return lone_lut(self._m, name, self._by_count.of_least(values))
