"""L1 of a core that counts bytes."""

from typing import Any

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib.wiring import In, Out

from flowsketch.hdl.air.contest import Contest
from flowsketch.hdl.air.counts import ByteCounts
from flowsketch.hdl.air.l1 import L1
from flowsketch.hdl.air.words import BEHIND, for_each_nearest
from flowsketch.hdl.lib.epochs import IN_TURN, Epochs
from flowsketch.hdl.lib.pipeline import lone_lut, register
from flowsketch.hdl.lib.select import any_of
from flowsketch.spec.air import AirParams
from flowsketch.spec.probe import LENGTH_BITS


class ByteL1(L1):
    """Adds what the small part leaves of each packet. A count wraps, and L2 counts its carries.

    Ports:
        rest: In stage `verdict`, the bytes to add, as `ByteSmallPart` gives them.
        value: As in `L1`, but without the carries.
        carries: The step has carried out of its flow's count.
        unplaced: The bytes of the step that found no bucket. The other ports are as in `L1`.

    Latency:
        As in `L1`.

    When controls coincide:
        As in `L1`. `small_full` must be low if `rest` is zero, as a count of zero is an empty one.
    """

    # A candidate counter carries its sum with the step's bytes, made a stage before `look`.
    _NOTICE = 1

    def __init__(self, params: AirParams, epochs: Epochs = IN_TURN) -> None:
        self._behind = Signal(LENGTH_BITS, name="behind")
        self._added = Signal(LENGTH_BITS, name="added", reset_less=True)
        ports = {"rest": In(LENGTH_BITS), "carries": Out(1), "unplaced": Out(LENGTH_BITS)}
        super().__init__(params, epochs, ByteCounts(params.l1_bits, self._behind), **ports)

    def _update_counts(self, m: Module, *others: Any) -> list[Value]:
        overflows = super()._update_counts(m, *others)
        m.d.comb += self._behind.eq(self.rest)
        m.d.sync += [self._added.eq(self.rest), self.carries.eq(any_of(overflows))]
        return overflows

    def _raise(self, m: Module, row: int, hit: Value) -> tuple[Value, Value, Value, Value]:
        bits, counts = self._params.l1_bits, self.counts[row]
        total = register(m, f"total{row}", counts.coming.value[:bits] + self._added)
        raised = Cat(total[:bits], total[bits] | counts.old.value[bits], 1)
        # A flow that arrives takes only an empty bucket, so it too starts from `raised`.
        return hit, hit & total[bits], raised, raised

    def _update_candidates(
        self, m: Module, contest: Contest, sets_back: list[list[Value]], will_contend: Value
    ) -> Value:
        """Conservative update: a counter is raised to the least of them plus the bytes.

        That has too many outcomes for a decision of one LUT, so it takes a second, narrow one.
        """
        arithmetic, coming = self._arithmetic, [table.coming for table in self.candidates]
        stops = Cat(has_stopped(self._params, each.value) for each in coming)
        stopped = register(m, "stops", stops).all()
        takes = Cat(contest.takes_and(f"wins{row}", row, 1) for row in range(len(coming)))
        sums = [
            register(m, f"grown{row}", arithmetic.candidate_of(each.sum))
            for row, each in enumerate(coming)
        ]
        grown, demoted = lone_lut(m, "grown", contest.by_candidate.of_least(sums)), contest.demoted
        for row, table in enumerate(self.candidates):
            others = (each for each in coming if each is not table.coming)
            lags = register(m, f"lags{row}", Cat(table.coming.value < each.sum for each in others))
            may_grow = register(m, f"may_grow{row}", for_each_nearest(table, will_contend))
            would_grow = Cat(may & lags.all() & ~stopped for may in may_grow)
            would_grow = lone_lut(m, f"would_grow{row}", would_grow)
            grows = lone_lut(m, f"grows{row}", Mux(takes.any(), 0, would_grow))
            is_set = lone_lut(m, f"is_set{row}", Cat((takes & s).any() for s in sets_back[row]))

            coming_word, later = (
                lone_lut(
                    m, f"candidate{n}_{row}", Mux(is_set[n], demoted, Mux(grows[n], grown, kept))
                )
                for n, kept in zip(BEHIND, (table.upcoming, table.fetched), strict=True)
            )
            m.d.comb += [
                table.new.eq(Mux(is_set[0], demoted, grown)),
                table.write.eq(is_set[0] | grows[0]),
                table.coming.eq(coming_word),
                table.next_upcoming.eq(arithmetic.candidate_of(later[: len(table.fetched)])),
            ]

        contends, adding = (
            register(m, "did_contend", will_contend),
            register(m, "adding", self._added),
        )
        offered = register(m, "offered", Mux(contends, adding, 0))
        m.d.comb += self.unplaced.eq(Mux(self.resident, 0, offered))
        return Mux(register(m, "stopped", stopped), 0, offered)


def has_stopped(params: AirParams, candidate: Value) -> Value:
    """Whether it has reached `candidate_max`, which is some ones and then only zeros."""
    zeros = (params.l1_max - params.candidate_max).bit_length()
    return candidate[zeros:].all()
