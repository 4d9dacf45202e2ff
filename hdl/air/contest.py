"""The eviction test, which is the tight loop of the core.

All comparisons run side by side on carry chains. Everything here is one LUT after them. A bucket's
new contents are then two LUTs after them, and reach the step behind through a third.
"""

from collections.abc import Sequence

from amaranth import Cat, Module, Signal, Value, ValueLike
from amaranth.lib import data

from flowsketch.hdl.air.counts import Counts
from flowsketch.hdl.lib.pipeline import cut, lone_lut, wire
from flowsketch.hdl.lib.select import Ranking, any_of


class Contest:
    """Weighs a flow's least candidate counter against the least count in its buckets.

    It is combinational. The victim is the bucket with the least count, the first of them on a tie.

    Args:
        arrives: The packet has just filled the flow's small counters. It wins only an empty bucket.
        challenges: The flow's small counters were already full, and no bucket holds it.

    Attributes:
        takes: For each row, whether the flow moves into its bucket there.
        promoted: The count that a challenger would start from.
        demoted: What the evicted flow's candidate counters would be set to.
    """

    def __init__(
        self,
        m: Module,
        arithmetic: Counts,
        counts: Sequence[data.View],
        candidates: Sequence[data.View],
        *,
        arrives: Value,
        challenges: Value,
    ) -> None:
        self._m = m
        self._by_count = Ranking([count.value for count in counts]).wired(m, "above")
        self.by_candidate = Ranking([candidate.value for candidate in candidates])
        self._takes = []
        for row, count in enumerate(counts):
            tests = Cat(arithmetic.outweighs(c, count, arrives, challenges) for c in candidates)
            outweighed = wire(m, f"outweighed{row}", tests).all()
            self._takes.append(self._by_count.is_first_least(row) & outweighed)
        self.takes = self._copy_of_takes("takes")

        promotions = [
            wire(m, f"promoted{row}", arithmetic.count_on_promotion(candidate.value))
            for row, candidate in enumerate(candidates)
        ]
        self.promoted = cut(m, "promoted", self.by_candidate.of_least(promotions))
        demotions = [
            wire(m, f"demoted{row}", arithmetic.candidate_of(count.value))
            for row, count in enumerate(counts)
        ]
        self.demoted = self.of_victim("demoted", demotions)

    def won(self, name: str) -> Value:
        """Whether the flow takes a bucket. Each call makes LUTs of its own, because one set for
        all users would make their wires too long.
        """
        return any_of(self._copy_of_takes(name))

    def _copy_of_takes(self, name: str) -> list[Signal]:
        return [lone_lut(self._m, f"{name}{row}", each) for row, each in enumerate(self._takes)]

    def of_victim(self, name: str, values: Sequence[ValueLike]) -> Signal:
        """The entry for the row whose bucket would be taken."""
        return cut(self._m, name, self._by_count.of_least(values))
