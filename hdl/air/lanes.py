"""Several sketches side by side, which are added up only when asked."""

from collections.abc import Sequence

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import data, wiring

from flowsketch.hdl.air.core import SWEEPS
from flowsketch.hdl.air.lane import EPOCHS, Lane
from flowsketch.hdl.air.lanes_intake import SWEEP_PERIOD, LanesIntake, LanesSchedule, Phase, longest
from flowsketch.hdl.lib.background import BackgroundSequencer
from flowsketch.hdl.lib.core import Core, Schedule
from flowsketch.hdl.lib.pipeline import Staged, register, replica
from flowsketch.hdl.lib.select import any_of, chunks, pick
from flowsketch.hdl.lib.streams import StreamFifo
from flowsketch.hdl.lib.swept_core import times_of
from flowsketch.spec.air import ROWS, SIZE_BITS, AirParams, Kind, Op, Source

# A lane's share of a flow.
_PART = data.StructLayout({"size": SIZE_BITS, "source": Source, "clipped": 1})
# From a command's being taken to stage 0: the intake, the sequencer, and two for the orders.
_ENTRY = 4
# From a lane's answer to a visit until its flow can be looked up: a FIFO between two registers.
_TURN_AROUND = 4


class AirLanes(Core):
    """Takes a packet for each lane in every cycle. No lane ever waits for another.

    A QUERY goes to all lanes, and their answers are added. One sequencer sweeps them all, in the
    cycles without a packet. It lists them in turn: in each step one lane visits a bucket, while the
    others look up a flow that an earlier visit found. That flow is listed unless an earlier lane
    holds it too.

    | stage    | what happens                                                                   |
    |----------|--------------------------------------------------------------------------------|
    | 0        | The lanes' keys are chosen: from `i`, or that of a flow that a visit found.     |
    | `joined` | The answers are back, and the visited lane's own has waited for them.           |
    | `summed` | The flow's total is known.                                                      |

    Ports:
        i: The commands. A PACKET counts the key of each lane that is `present`, and has no result.
        o: The results, in order.
        threshold: The least total that a DUMP lists.
        floor: Only with `floor_register`. Each lane's, as in `AirPacketSketch`.

    Attributes:
        epoch_cycles: The cycles without a packet that it takes to end an epoch.
        shortest_epoch: An END_EPOCH so many cycles after the last never waits, whatever the
            traffic, provided that the results are read.

    Latency:
        `latency` cycles for a QUERY. A listing follows during its sweep, whose DONE comes last.

    When controls coincide:
        A PACKET or a QUERY may come in every cycle, and any lanes may have the same flow. After
        END_EPOCH or CLEAR, packets count in the new epoch at once. They go on while results are
        not read. `LanesIntake` says when `i.ready` is low.
    """

    params: AirParams
    rate_window = 4 * SWEEP_PERIOD

    def __init__(self, params: AirParams) -> None:
        super().__init__(params)
        self._lanes = [Lane(params.lane, self.load.shape()) for _ in range(params.lanes)]
        self.tables = {
            f"lane{number}_{name}": table
            for number, lane in enumerate(self._lanes)
            for name, table in lane.tables.items()
        }
        self._joined = self._lanes[0].latency
        self._summed = self._joined + 2 + (params.lanes - 1).bit_length()
        self._queue = self._result_queue(_ENTRY - 1 + self._summed)
        self.hazard_window, wipe_length, settle = times_of(self.tables.values(), EPOCHS)

        # After its rows, a lane's turn has steps that visit nothing, for its last flows' look-ups.
        self._lag = self._joined + _TURN_AROUND
        listed = [*[params.tables.l1_buckets] * ROWS, self._lag] * params.lanes
        # At the end come steps that do nothing, so that no work is in flight at the DONE.
        listed.append(_ENTRY + self._summed)
        orders = data.StructLayout({"op": Op})
        self._sequencer = sequencer = BackgroundSequencer(
            orders, SWEEPS, listed, wipe_length, settle, done_last=True
        )
        self.epoch_cycles = sequencer.epoch_cycles
        # A reset wipes both epochs, with a cycle between them.
        self.reset_cycles = 2 * wipe_length + 1 + settle

        wait, listing, done = Phase(settle, False), Phase(sum(listed), True), Phase(1, True)
        wiping = [Phase(wipe_length, True), wait]
        self._phases = {
            op: [wait, *[listing] * sweep.lists, *wiping * sweep.wipes, done]
            for op, sweep in SWEEPS.items()
        }
        self.shortest_epoch = longest(self._phases[Op.END_EPOCH]) + SWEEP_PERIOD
        # That of a DUMP that has had to wait for an epoch's end.
        self.longest_pause = self.epoch_cycles + sum(p.cycles for p in self._phases[Op.DUMP]) + 1

    def schedule(self) -> Schedule:
        return LanesSchedule(self.params, self._phases, self.latency)

    def elaborate(self, platform: object) -> Module:
        m, lanes = Module(), self._lanes
        m.submodules.intake = intake = LanesIntake(self.params)
        m.submodules.sequencer = sequencer = self._sequencer
        wiring.connect(m, wiring.flipped(self.i), intake.i)
        m.d.comb += [
            intake.busy.eq(sequencer.busy),
            intake.room.eq(self._queue.room),
            sequencer.room.eq(self._queue.room),
            sequencer.i.valid.eq(intake.valid),
            sequencer.i.payload.op.eq(intake.command.op),
        ]
        for number, lane in enumerate(lanes):
            m.submodules[f"lane{number}"] = lane
            if self.params.has_floor_register:
                m.d.comb += lane.floor.eq(self.floor)

        command = Staged(m, "command", intake.command, 1 - _ENTRY)
        asks = sequencer.single & (sequencer.command.op != Op.PACKET)
        lists = Staged(m, "lists", sequencer.visit[:-1].any(), -2, reset=True)
        steps, own = self._give_orders(m, command, asks, lists[-1])
        heard = [lane.result for lane in lanes]
        result, is_listed = self._add_up(m, steps, heard, Staged(m, "own", own)[self._joined])
        now = steps[self._summed]
        self._queue.attach(
            m,
            self.o,
            reserves=asks | lists[-2] | sequencer.done,
            settles=lists[self._summed],
            answers=now.query | now.done | (now.dumped.any() & is_listed),
            word=register(m, "word", result),
        )
        for name, _ in self.load.shape():
            m.d.sync += self.load[name].eq(sum(lane.load[name] for lane in lanes))
        return m

    def _give_orders(
        self, m: Module, command: Staged, asked: Value, lists: Value
    ) -> tuple[Staged, Value]:
        """Drives the lanes. Returns the steps, in which `dumped` is the lane whose flow the others
        look up, and that lane's share of the flow in stage 0.

        The sequencer's outputs are of stage -2, as is `asked`. `lists` comes a cycle later.
        """
        sequencer, found = self._sequencer, self._found_flows(m)

        def order(name: str, value: Value) -> Staged:
            return Staged(m, name, value, -2, reset=True)

        turns = [sequencer.visit[each] for each in chunks(len(sequencer.visit) - 1, ROWS + 1)]
        turn = order("turn", Cat(each.any() for each in turns))[-1]
        dumped = Mux(found.o.valid, turn, 0)
        flow = data.View(self.params.result_layout, register(m, "recalled", found.o.payload))
        counted = order("counted", Mux(sequencer.single & ~asked, command[-2].present, 0))
        asks = order("asks", asked)

        fields = {"query": 1, "dumped": len(turns), "any_size": 1, "done": 1}
        step = Signal(data.StructLayout(fields))
        m.d.comb += [
            found.o.ready.eq(lists),
            step.query.eq(asks[0]),
            step.dumped.eq(register(m, "dumped", dumped, reset=True)),
            step.any_size.eq(order("any_size", sequencer.sweep_op == Op.END_EPOCH)[0]),
            step.done.eq(order("done", sequencer.done)[0]),
        ]
        for name in ("wipe", "flush", "restart", "parity"):
            to_all = order(name, getattr(sequencer, name))[0]
            m.d.comb += [getattr(lane, name).eq(to_all) for lane in self._lanes]
        address = Staged(m, "address", sequencer.address, -2)[0]
        for n, (lane, field) in enumerate(zip(self._lanes, self.params.key_fields, strict=True)):
            recalls = register(m, f"recalls{n}", dumped.any() & ~turn[n], reset=True)
            chosen = [counted[0][n], replica(m, f"asks{n}", asks[-1]), recalls]
            m.d.comb += [
                lane.packet.eq(counted[0][n]),
                lane.query.eq(step.query | recalls),
                lane.visit.eq(order(f"visit{n}", turns[n][:ROWS])[0]),
                lane.key.eq(pick(chosen, [command[0][field], command[0].key, flow.key])),
                lane.address.eq(Mux(recalls, 0, address)),
            ]
        return Staged(m, "step", step, reset=True), _part_of(flow)

    def _found_flows(self, m: Module) -> StreamFifo:
        """They wait for a step of the listing. Each has left within `_lag` steps of its visit."""
        places = 2 ** (self._lag - 1).bit_length() + 1
        m.submodules.found = found = StreamFifo(self.params.result_layout.size, places)
        finders = Cat(lane.found for lane in self._lanes)
        flow = pick(finders, [lane.result for lane in self._lanes])
        m.d.comb += [
            found.i.valid.eq(register(m, "has_found", finders.any(), reset=True)),
            found.i.payload.eq(register(m, "flow", flow)),
        ]
        return found

    def _add_up(
        self, m: Module, steps: Staged, heard: Sequence[data.View], own: Value
    ) -> tuple[data.View, Value]:
        """In stage `summed`: the result, and whether a dumped flow is to be listed."""
        dumped, start, last = steps[self._joined].dumped, self._joined + 1, self._summed - 1
        parts = [
            data.View(_PART, register(m, f"part{n}", Mux(dumped[n], own, _part_of(each))))
            for n, each in enumerate(heard)
        ]
        sizes = [part.size for part in parts]
        while len(sizes) > 1:
            pairs = enumerate(zip(sizes[::2], sizes[1::2], strict=True))
            sizes = [register(m, f"sum_of{len(sizes)}_{n}", a + b) for n, (a, b) in pairs]
        overflows = sizes[0][SIZE_BITS:].any()

        furthest: Value | Source = Source.SMALL
        for source in (Source.CANDIDATE, Source.L1, Source.L2):
            furthest = Mux(any_of(part.source == source for part in parts), source, furthest)
        later = steps[start].dumped
        held_earlier = any_of(
            (part.source >= Source.L1) & later[n + 1 :].any() for n, part in enumerate(parts[:-1])
        )
        key = Staged(m, "named", Mux(dumped[0], heard[1].key, heard[0].key), self._joined)
        clipped = Staged(m, "clipped", any_of(part.clipped for part in parts), start)

        result, now = Signal(self.params.result_layout, reset_less=True), steps[last]
        m.d.sync += [
            result.key.eq(key[last]),
            result.size.eq(Mux(overflows, 2**SIZE_BITS - 1, sizes[0])),
            result.source.eq(Staged(m, "source", furthest, start)[last]),
            result.kind.eq(Mux(now.query, Kind.QUERY, Kind.FLOW)),
            result.clipped.eq(clipped[last] | overflows),
        ]
        with m.If(now.done):
            m.d.sync += result.eq(self.params.result_layout.const({"kind": Kind.DONE}))
        is_first = Staged(m, "is_first", ~held_earlier, start)[self._summed]
        is_large = register(m, "is_large", now.any_size | (sizes[0] >= self.threshold))
        return result, is_first & is_large


def _part_of(result: data.View) -> Value:
    return Cat(result[name] for name, _ in _PART)
