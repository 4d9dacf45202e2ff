"""L1 of a core that counts bytes."""

from typing import Any

from amaranth import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib.wiring import In, Out

from flowsketch.hdl.air.contest import Contest
from flowsketch.hdl.air.counts import ByteCounts
from flowsketch.hdl.air.l1 import L1, Growth
from flowsketch.hdl.lib.epochs import IN_TURN, Epochs
from flowsketch.hdl.lib.pipeline import cut, register, wire
from flowsketch.hdl.lib.select import all_of, any_of, below_sum
from flowsketch.spec.air import AirParams
from flowsketch.spec.probe import LENGTH_BITS


class ByteL1(L1):
    """Adds what the small part leaves of each packet. A count wraps, and L2 counts its carries.

    Ports:
        rest: In stage `look`, the bytes to add, as `ByteSmallPart` gives them.
        value: As in `L1`, but without the carries.
        carries: The step has carried out of its flow's count.
        unplaced: The bytes of the step that found no bucket. The other ports are as in `L1`.

    Latency:
        As in `L1`.

    When controls coincide:
        As in `L1`. `small_full` must be low if `rest` is zero, as a count of zero is an empty one.
    """

    def __init__(self, params: AirParams, epochs: Epochs = IN_TURN) -> None:
        self._added = Signal(LENGTH_BITS, name="added", reset_less=True)
        ports = {"rest": In(LENGTH_BITS), "carries": Out(1), "unplaced": Out(LENGTH_BITS)}
        super().__init__(params, epochs, ByteCounts(params.l1_bits, self._added), **ports)

    def _update_counts(self, m: Module, *others: Any) -> list[Value]:
        overflows = super()._update_counts(m, *others)
        m.d.sync += [self._added.eq(self.rest), self.carries.eq(any_of(overflows))]
        return overflows

    def _raise(self, m: Module, row: int, hit: Value) -> tuple[Value, Value, Value, Value]:
        bits, old = self._params.l1_bits, self.counts[row].old
        total = wire(m, f"total{row}", old.value[:bits] + self._added)
        raised = Cat(total[:bits], total[bits] | old.value[bits], 1)
        # A flow that arrives takes only an empty bucket, so it too starts from `raised`.
        return hit, hit & total[bits], raised, raised

    def _growth(self, m: Module, contest: Contest, row: int, contends: Value) -> Growth:
        """Conservative update: a counter is raised to the least of them plus the bytes."""
        values = [table.old.value for table in self.candidates]
        own = values.pop(row)
        may_grow = cut(m, f"may_grow{row}", contends & ~self._stopped())
        lags = all_of(below_sum(own, other, self._added) for other in values)
        wins = any_of(contest.takes)
        return Growth(wins, Const(1), may_grow & lags, contest.promoted[: len(own)])

    def _gain(self, m: Module, packet: Value, contends: Value) -> Value:
        offered = register(m, "offered", Mux(contends, self._added, 0))
        m.d.comb += self.unplaced.eq(Mux(self.resident, 0, offered))
        return Mux(register(m, "stopped", self._stopped()), 0, offered)

    def _stopped(self) -> Value:
        return all_of(has_stopped(self._params, table.old.value) for table in self.candidates)


def has_stopped(params: AirParams, candidate: Value) -> Value:
    """Whether it has reached `candidate_max`, which is some ones and then only zeros."""
    zeros = (params.l1_max - params.candidate_max).bit_length()
    return candidate[zeros:].all()
