"""The whole sketch: flow table, sampling, counter rows, label collection and the dump."""

from amaranth import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import data

from flowsketch.hdl.fea.rows import SignedRows
from flowsketch.hdl.fea.table import FlowTable
from flowsketch.hdl.lib.draws import Draws
from flowsketch.hdl.lib.forwarding import ForwardingMemory
from flowsketch.hdl.lib.hash import KeyHashes, fold, hash_latency, or_address
from flowsketch.hdl.lib.pipeline import Staged, register
from flowsketch.hdl.lib.select import pick
from flowsketch.hdl.lib.sequencer import Sweep
from flowsketch.hdl.lib.swept_core import SweptCore
from flowsketch.spec.draws import first_state
from flowsketch.spec.fea import HOP_BITS, ROWS, VALUE_BITS, FeaParams, Kind, Match, Op
from flowsketch.spec.hashing import Fold

# What one pipeline stage is doing. A sweep visits the rows, and then the entries.
_STEP = data.StructLayout(
    {"packet": 1, "rule": 1, "visit": ROWS + 1, "wipe": 1, "restart": 1, "done": 1, "parity": 1}
)
# From the choice of a row's counter to knowing whether it is large.
_WEIGHING_STAGES = 3
_SWEEPS: dict[int, Sweep] = {
    Op.DUMP: Sweep(lists=True, wipes=False),
    Op.CLEAR: Sweep(lists=False, wipes=True),
    Op.END_EPOCH: Sweep(lists=True, wipes=True),
    Op.FLUSH: Sweep(lists=False, wipes=True, flushes=True),
}


class FeaSketch(SweptCore):
    """Counts packets in a flow table, samples the rest into a sketch, and labels the large flows.

    | stage      | what happens                                                        |
    |------------|---------------------------------------------------------------------|
    | 0          | The step leaves the sequencer, and enters the flow table.           |
    | `matched`  | The best entry is known, and whether the packet is recorded.        |
    | `counted`  | The entry's count is raised.                                        |
    | `labelled` | The bit array says whether the flow has had this label.             |
    | `answer`   | The result is known.                                                |

    Ports:
        i: The commands: PACKET, MASK, SHIFT, RULE, DUMP, CLEAR, END_EPOCH and FLUSH.
        o: The results, in order. In a nonstop core, a new epoch's LABELs come during the last
            one's listing, so a LABEL's `value` is the number of epochs that have ended.
        label_threshold: The sampled size that earns a label.
        least_element: The least virtual element that is labelled.

    Latency:
        `latency` cycles for a LABEL. A listing follows during its sweep.

    When controls coincide:
        A PACKET, or a change to the table, may come in every cycle. The other commands are sweeps,
        as in `SweptCore`.
    """

    params: FeaParams

    def __init__(self, params: FeaParams, *, nonstop: bool = False) -> None:
        super().__init__(params, nonstop=nonstop)
        epochs = self._epochs
        self._table, self._rows = table, rows = FlowTable(params), SignedRows(params, epochs)
        self._counts = ForwardingMemory(params.entry_bits, epochs.depth(params.entries))
        self._bits = ForwardingMemory(1, epochs.depth(params.bit_fold.size))
        self.tables = {"counts": self._counts.ram, "bits": self._bits.ram}
        self.tables |= {f"row{number}": row.ram for number, row in enumerate(rows.rows)}
        for number, way in enumerate(table.ways):
            self.tables |= {f"shifts{number}": way.shifts, f"entries{number}": way.entries}

        self._matched = table.latency + 1
        self._counted = self._matched + self._counts.latency
        self._labelled = self._matched + _WEIGHING_STAGES
        self._answer = max(self._counted, self._labelled) + 1
        self._hash_latency = hash_latency(params.mixer)
        # The rows' hashes are the first that are needed.
        self._keyed = self._matched - rows.latency - 1 - self._hash_latency
        self._queue = self._result_queue(self._answer)
        listed = [params.counter_fold.size] * ROWS + [params.entries]
        self._plan_sweeps(_SWEEPS, listed, lasting=params.slots)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        sequencer = self._add_sequencer(m)

        packet, rule = (
            sequencer.single & (sequencer.command.op == op) for op in (Op.PACKET, Op.RULE)
        )
        others = (getattr(sequencer, name) for name in list(_STEP.members)[2:])
        starting = _STEP(Cat(packet, rule, *others))
        step = Staged(m, "step", starting, reset=True)
        command = Staged(m, "command", sequencer.command)
        address = Staged(m, "address", sequencer.address)
        halvings = Staged(m, "halvings", command[0].hops + command[0].onward)

        place, hit, exact = self._match(m, step, command, address)
        sampled = self._sampled(m, step, halvings)
        records = Staged(
            m, "records", step[self._matched].packet & sampled & ~exact, self._matched, reset=True
        )
        hashes = KeyHashes(m, self.params.mixer, command[self._keyed].key)
        self._record(m, hashes, step, command, address, records)
        element, labels = self._collect(m, hashes, step, command, address, records)

        at, result = self._answer, Signal(self.params.result_layout, reset_less=True)
        value = self._value(m, step, records[self._answer - 1])
        epoch = Signal(VALUE_BITS)
        if self.nonstop:
            m.d.sync += epoch.eq(epoch + step[at].restart)
        m.d.sync += result.eq(0)
        with m.If(step[at].packet):
            m.d.sync += [
                result.key.eq(command[at].key),
                result.place.eq(Mux(hit[at], place[at], 0)),
                result.element.eq(element[at]),
                result.halvings.eq(halvings[at]),
                result.in_table.eq(hit[at]),
                result.value.eq(epoch),
            ]
        with m.Else():
            kind = pick(Cat(step[at].visit, step[at].done), [Const(k) for k in list(Kind)[1:]])
            m.d.sync += [result.value.eq(value), result.place.eq(address[at]), result.kind.eq(kind)]

        def may_answer(stage: int) -> Value:
            return step[stage].packet | step[stage].visit.any() | step[stage].done

        m.d.sync += [
            self.load.recorded.eq(records[at]),
            self.load.labels.eq(step[at].packet & labels[at]),
        ]
        answers = step[at].packet & labels[at] | step[at].visit.any() & value.any() | step[at].done
        self._queue.attach(
            m, self.o, reserves=may_answer(0), settles=may_answer(at), answers=answers, word=result
        )
        return m

    def _match(
        self, m: Module, step: Staged, command: Staged, address: Staged
    ) -> tuple[Staged, Staged, Value]:
        """The entry's place, whether there is one, and whether the packet is matched exactly."""
        m.submodules.table = table = self._table
        m.submodules.counts = counts = self._counts
        sequencer, found, best = self._sequencer, table.latency, table.best
        m.d.comb += [
            table.command.eq(command[0]),
            table.valid.eq(sequencer.single),
            table.flush.eq(sequencer.wipe & (sequencer.sweep_op == Op.FLUSH)),
            table.address.eq(address[0]),
        ]
        now, given = step[found], command[found].match
        looks = now.packet & (given == Match.LOOK_UP)
        hit = Staged(m, "hit", (looks | now.rule) & best.priority.any(), found)
        exact = register(m, "exact", (given == Match.EXACT) | hit[found] & best.exact)
        chosen = Mux(now.packet | now.rule, best.place, address[found])[: len(best.place)]
        place = Staged(m, "place", chosen, found)

        now = step[self._counted]
        m.d.comb += [
            counts.addr.eq(self._epochs.address(place[self._matched], step[self._matched].parity)),
            counts.new.eq(Mux(now.rule, 0, counts.old + 1)),
            counts.write.eq(hit[self._counted] & (now.rule | ~counts.old.all())),
            counts.wipe.eq(now.wipe),
        ]
        return place, hit, exact

    def _draw(self, m: Module, name: str, step: Staged, stage: int) -> Value:
        """The draw of the packet in `stage`."""
        m.submodules[name] = draws = Draws(first_state(f"fea/{name}", self.params.seed))
        m.d.comb += [
            draws.step.eq(step[stage - 1].packet),
            draws.restart.eq(step[stage - 1].restart),
        ]
        return draws.state

    def _sampled(self, m: Module, step: Staged, halvings: Staged) -> Value:
        at = self._matched - 1
        tossed = register(m, "tossed", Cat(halvings[at - 1] > n for n in range(2**HOP_BITS)))
        return register(m, "sampled", ~(self._draw(m, "sampling", step, at) & tossed).any())

    def _index(self, m: Module, name: str, hashed: Value, onto: Fold, address: Value) -> Value:
        """A cycle after the hash, which is zero in a sweep, and after the sweep's address."""
        return register(m, f"{name}_index", or_address(fold(hashed, onto), address))

    def _record(
        self,
        m: Module,
        hashes: KeyHashes,
        step: Staged,
        command: Staged,
        address: Staged,
        records: Staged,
    ) -> None:
        m.submodules.rows = rows = self._rows
        params, at = self.params, self._matched
        start, signed = self._keyed + self._hash_latency, at - self._hash_latency
        for row, (matrix, sign) in enumerate(zip(*params.hashes[:2], strict=True)):
            hashed = hashes(f"row{row}", matrix)
            index = self._index(m, f"row{row}", hashed, params.counter_fold, address[start])
            m.d.comb += rows.index[row].eq(self._epochs.address(index, step[start + 1].parity))
            downward = hashes.later(f"sign{row}", sign, command[signed].key, signed - self._keyed)
            m.d.comb += rows.downward[row].eq(downward)
        m.d.comb += [
            rows.records.eq(records[at]),
            rows.wipe.eq(step[at].wipe),
            rows.restart.eq(step[at].restart),
            rows.threshold.eq(self.label_threshold),
        ]

    def _collect(
        self,
        m: Module,
        hashes: KeyHashes,
        step: Staged,
        command: Staged,
        address: Staged,
        records: Staged,
    ) -> tuple[Staged, Staged]:
        """The packet's virtual element, and whether it is to be labelled."""
        m.submodules.bits = bits = self._bits
        params, at = self.params, self._labelled
        start = at - bits.latency - 1
        drawn = start - self._hash_latency - 2
        draw = self._draw(m, "elements", step, drawn)
        lowest = register(m, "lowest", Cat(bit & ~draw[:n].any() for n, bit in enumerate(draw)))
        zeros = pick(lowest, [Const(n) for n in range(len(draw))])
        element = Staged(m, "element", Mux(step[drawn + 1].packet, zeros, 0), drawn + 1)

        given = Cat(command[drawn + 2].key, element[drawn + 2])
        hashed = hashes.later("bit", params.hashes.bit, given, drawn + 2 - self._keyed)
        index = self._index(m, "bit", hashed, params.bit_fold, address[start])
        rare = element[at - 1] >= register(m, "least_element_held", self.least_element)
        offers = register(m, "rare", records[at - 1] & rare) & self._rows.large
        m.d.comb += [
            bits.addr.eq(self._epochs.address(index, step[start + 1].parity)),
            bits.new.eq(1),
            bits.write.eq(offers),
            bits.wipe.eq(step[at].wipe),
        ]
        return element, Staged(m, "labels", offers & ~bits.old, at)

    def _value(self, m: Module, step: Staged, records: Value) -> Value:
        """What a sweep has to tell, in stage `_answer`."""
        at = self._answer - 1
        recorded = self._recorded(m, step[at], records)
        seen = enumerate(self._rows.seen)
        counters = [Staged(m, f"seen{row}", each, self._matched + 1)[at] for row, each in seen]
        values = [*counters, Staged(m, "count", self._counts.old, self._counted)[at], recorded]
        extended = [Cat(v, (v[-1] & v.shape().signed).replicate(VALUE_BITS)) for v in values]
        chosen = pick(Cat(step[at].visit, step[at].done), extended)
        return register(m, "value", chosen[:VALUE_BITS])

    def _recorded(self, m: Module, step: data.View, records: Value) -> Value:
        """The packets in the sketch. A DONE tells of the time before its own sweep's restart."""
        count, closed, restarted = Signal(VALUE_BITS), Signal(VALUE_BITS), Signal()
        with m.If(step.done):
            m.d.sync += restarted.eq(0)
        with m.Elif(step.restart):
            m.d.sync += restarted.eq(1)
        with m.Elif(records & ~count.all()):
            m.d.sync += count.eq(count + 1)

        if self.nonstop:
            with m.If(step.restart):
                m.d.sync += [closed.eq(count), count.eq(0)]
            return Mux(restarted, closed, count)
        # No packet comes between a wipe and its DONE, so one count will do. A reset has no DONE.
        with m.If(step.done & restarted):
            m.d.sync += count.eq(0)
        with m.If(records):
            m.d.sync += restarted.eq(0)
        return count
