"""The whole sketch: sequencer, hashes, small part, L1, L2 and the result queue."""

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import data, wiring

from flowsketch.hdl.air.l1 import L1, STEP
from flowsketch.hdl.air.l2 import L2
from flowsketch.hdl.air.small import SmallPart
from flowsketch.hdl.lib.core import Core, Cycles
from flowsketch.hdl.lib.hash import H3, factored, fold, or_address
from flowsketch.hdl.lib.pipeline import Staged, register
from flowsketch.hdl.lib.result_queue import ResultQueue
from flowsketch.hdl.lib.sequencer import Sequencer, Sweep
from flowsketch.spec.air import ROWS, AirParams, Kind, Op, Source
from flowsketch.spec.words import Words

# Seven RAMB18s take the place of a hundred LUTs.
_QUEUED_IN_BLOCK_RAM = 7 * 18
_SWEEPS: dict[int, Sweep] = {
    Op.DUMP: Sweep(lists=True, wipes=False),
    Op.END_EPOCH: Sweep(lists=True, wipes=True),
    Op.CLEAR: Sweep(lists=False, wipes=True),
}


class AirSketch(Core):
    """Takes a PACKET or a QUERY every cycle, whatever came before it.

    The other commands sweep the tables, and hold `i.ready` low meanwhile (see `pauses`). A flow
    listed by a sweep is compared with `threshold` as it leaves.
    """

    params: AirParams

    def __init__(self, params: AirParams) -> None:
        super().__init__(params)
        self._small, self._l1, self._l2 = small, l1, l2 = SmallPart(params), L1(params), L2(params)
        self.tables = {"l2": l2.sizes.ram}
        for row in range(ROWS):
            self.tables |= {
                f"small{row}": small.rows[row].ram,
                f"keys{row}": l1.keys.rows[row],
                f"counts{row}": l1.counts[row].ram,
                f"links{row}": l1.links[row].ram,
                f"candidates{row}": l1.candidates[row].ram,
            }

        # Stage 0 is the sequencer's output. L1 reads while the small part is still at work.
        self._indexed = H3.LATENCY + 1
        self._verdict = self._indexed + max(small.latency, l1.look)
        self._placed = self._verdict - l1.look + l1.latency + 1
        self._sized = self._placed + l2.latency + 1
        flight = self._sized + ResultQueue.ENTRY_AND_EXIT
        self.latency = flight + ResultQueue.LATENCY
        self._queue = ResultQueue(params.result_layout, flight, _QUEUED_IN_BLOCK_RAM)

        wipe_length = max(table.wipe_length for table in self.tables.values())
        # A read, its forwarding, the update and the write.
        self.hazard_window = max(table.latency for table in self.tables.values()) + 4
        self._sequencer = Sequencer(
            params.command_layout,
            _SWEEPS,
            [params.tables.l1_buckets] * ROWS,
            wipe_length,
            self.hazard_window + 2,
        )
        self.reset_cycles = self._sequencer.reset_cycles
        self.longest_pause = self._sequencer.longest_pause

    def is_event(self, result: data.View) -> Value:
        return result.kind != Kind.PACKET

    def pauses(self, commands: Words) -> Cycles:
        return self._sequencer.pauses(commands)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        params = self.params
        m.submodules.sequencer = sequencer = self._sequencer
        m.submodules.small = small = self._small
        m.submodules.l1 = l1 = self._l1
        m.submodules.l2 = l2 = self._l2
        wiring.connect(m, wiring.flipped(self.i), sequencer.i)

        is_packet, any_size = sequencer.command.op == Op.PACKET, sequencer.sweep_op == Op.END_EPOCH
        singles = Cat(sequencer.single & is_packet, sequencer.single & ~is_packet)
        starting = STEP(Cat(singles, sequencer.visit, any_size, sequencer.wipe, sequencer.done))
        step = Staged(m, "step", starting, reset=True)
        key = Staged(m, "key", sequencer.command.key)
        address = Staged(m, "address", sequencer.address)
        small_start, l1_start = self._verdict - small.latency, self._verdict - l1.look

        parts = [("small", small.index, small_start), ("l1", l1.index, l1_start)]
        for row, shared in enumerate(factored(m, params.factors, key[0])):
            for (name, part, start), onto in zip(parts, params.folds, strict=True):
                index = or_address(fold(shared, onto), address[H3.LATENCY])
                m.d.comb += part[row].eq(Staged(m, f"{name}_index{row}", index, H3.LATENCY)[start])

        m.d.comb += [
            small.packet.eq(step[small_start].packet),
            small.wipe.eq(step[small_start].wipe),
            l1.step.eq(step[l1_start]),
            l1.key.eq(key[l1_start]),
            l1.small_full.eq(small.full),
            l1.small_one_short.eq(small.one_short),
        ]

        left_l1 = self._placed - 1
        wipe_place = address[left_l1][: len(l2.place)]
        m.d.comb += [
            l2.place.eq(register(m, "l2_place", Mux(step[left_l1].wipe, wipe_place, l1.l2_place))),
            l2.resident.eq(register(m, "l2_resident", l1.in_l2)),
            l2.packet.eq(step[self._placed].packet),
            l2.wipe.eq(step[self._placed].wipe),
        ]

        result = self._result(m, step, left_l1)
        now = step[self._sized]
        resident = Staged(m, "resident", l1.resident, left_l1)[self._sized]
        listed = now.visit.any() & resident & (now.any_size | (result.size >= self.threshold))
        word = Signal.like(result)
        m.d.comb += word.eq(result)
        with m.If((result.source == Source.L2) & result.size[: params.l2_bits].all()):
            m.d.comb += word.clipped.eq(1)
        m.d.comb += sequencer.room.eq(self._queue.room)
        self._queue.attach(
            m,
            self.o,
            reserves=_always_answers(step[0]) | step[0].visit.any(),
            settles=now.visit.any(),
            answers=_always_answers(now) | listed,
            word=register(m, "word", word),
        )
        return m

    def _result(self, m: Module, step: Staged, left_l1: int) -> Signal:
        """The flow's size from whichever part holds it, in stage `_sized`."""
        params, small, l1, l2 = self.params, self._small, self._l1, self._l2
        last = self._sized - 1

        at_verdict = step[self._verdict]
        outgrown = small.full | (small.one_short & at_verdict.packet) | at_verdict.visit.any()
        in_small = Staged(m, "in_small", ~outgrown | at_verdict.done, self._verdict)
        small_size = Staged(m, "small_size", small.least + at_verdict.packet, self._verdict)
        in_l1 = Staged(m, "in_l1", l1.resident, left_l1)[last]
        in_l2 = Staged(m, "in_l2", l1.in_l2, left_l1)[last]
        l1_value = register(m, "l1_value", l1.value)
        l1_size = Staged(m, "l1_size", l1_value + (params.floor - 1), left_l1 + 1)[last - 1]
        below_l2 = Mux(in_small[last - 1], small_size[last - 1], l1_size)
        below_l2 = register(m, "below_l2", Mux(step[last - 1].done, 0, below_l2))

        result = Signal(params.result_layout, reset_less=True)
        now = step[last]
        source = Mux(in_l2, Source.L2, Mux(in_l1, Source.L1, Source.CANDIDATE))
        asked = Mux(now.query, Kind.QUERY, Mux(now.done, Kind.DONE, Kind.FLOW))
        m.d.sync += [
            result.key.eq(Staged(m, "named", l1.named, left_l1)[last]),
            # The extra low bit is a carry in.
            result.size.eq((Cat(l2.grew, below_l2) + Cat(1, l2.count))[1:]),
            result.source.eq(Mux(in_small[last], Source.SMALL, source)),
            result.kind.eq(Mux(now.packet, Kind.PACKET, asked)),
            result.clipped.eq(l2.homeless),
        ]
        return result


def _always_answers(step: data.View) -> Value:
    return step.packet | step.query | step.done
