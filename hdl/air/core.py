"""The whole sketch: a sequencer, the pipeline and the result queue."""

from amaranth import Cat, Module, Signal, Value
from amaranth.lib import data

from flowsketch.hdl.air.l1 import STEP
from flowsketch.hdl.air.stages import ByteStages, PacketStages, Work
from flowsketch.hdl.lib.pipeline import Staged, register
from flowsketch.hdl.lib.sequencer import Sweep
from flowsketch.hdl.lib.swept_core import SweptCore
from flowsketch.spec.air import ROWS, AirParams, Kind, Op
from flowsketch.spec.params import Scope

# Seven RAMB18s take the place of a hundred LUTs.
_QUEUED_IN_BLOCK_RAM = 7 * 18
SWEEPS: dict[int, Sweep] = {
    Op.DUMP: Sweep(lists=True, wipes=False),
    Op.END_EPOCH: Sweep(lists=True, wipes=True),
    Op.CLEAR: Sweep(lists=False, wipes=True),
}


class AirPacketSketch(SweptCore):
    """Gives the size of each packet's flow, and lists the large flows. See `PacketStages`.

    Ports:
        i: The commands: PACKET, QUERY, DUMP, CLEAR and END_EPOCH.
        o: The results, in order. A nonstop core gives none for a PACKET, and answers a QUERY
            during a listing.
        threshold: The least size that a DUMP lists. A flow is compared with it as it leaves.
        floor: Only with `floor_register`. The size at which a flow leaves the small part. It is
            read as an epoch begins: at a reset, a CLEAR or an END_EPOCH. Zero acts as one.

    Latency:
        `latency` cycles for a PACKET or a QUERY. A listing follows during its sweep.

    When controls coincide:
        A PACKET or a QUERY may come in every cycle, whatever came before it. The other commands
        are sweeps, as in `SweptCore`.
    """

    params: AirParams
    _STAGES: type[PacketStages] = PacketStages

    def __init__(self, params: AirParams, *, nonstop: bool = False) -> None:
        super().__init__(params, nonstop=nonstop)
        self.tick_op = Op.END_EPOCH if nonstop else None
        self._stages = stages = self._STAGES(params, self._epochs)
        self.tables, self._parts, tables = stages.tables, stages.parts, params.tables
        self._queue = self._result_queue(stages.listed, _QUEUED_IN_BLOCK_RAM)
        scrubbed = [tables.small_counters, tables.l1_buckets]
        self._plan_sweeps(SWEEPS, [tables.l1_buckets] * ROWS, scrubbed=scrubbed, asks=True)
        self.hazard_window = max(self.hazard_window, stages.hazard_window)

    @property
    def logic(self) -> object:
        """A key is only so many bits to it, be they a source's or a destination's."""
        widths = self.params.key_layout.size, self.params.command_layout.size
        return self.params.values(Scope.BUILD) | {"by": widths}

    def from_header(self, m: Module, header: data.View, command: data.View) -> Value:
        if "length" in command.shape().members:
            m.d.comb += command.length.eq(header.length)
        if ledger := self.params.ledger_params:
            m.d.comb += command.tcp_flags.eq(header.tcp_flags)
            if ledger.peer:
                m.d.comb += command.peer.eq(header.key[ledger.peer])
        return super().from_header(m, header, command)

    def is_event(self, result: data.View) -> Value:
        return result.kind != Kind.PACKET

    def elaborate(self, platform: object) -> Module:
        m, params, stages = Module(), self.params, self._stages
        sequencer = self._add_sequencer(m)
        wipes = sequencer.sweep_op != Op.DUMP
        step, result, found, size, entry = stages.build(
            m,
            Work(self._starting_step(m), sequencer.command, sequencer.address, wipes),
            self.floor if params.has_floor_register else None,
            self.load,
        )
        now = step[stages.sized]
        threshold = Cat(getattr(self, name) for name in params.register_widths if name != "floor")
        answers = self._always_answers(now) | (found & (now.any_size | (size >= threshold)))
        self._queue.attach(
            m,
            self.o,
            reserves=self._always_answers(step[0]) | step[0].visit.any(),
            settles=step[stages.listed].visit.any(),
            answers=Staged(m, "answers", answers, stages.sized, reset=True)[stages.listed],
            word=register(m, "word", Cat(result[stages.listed], entry)),
        )
        return m

    def _starting_step(self, m: Module) -> data.View:
        sequencer, step = self._sequencer, Signal(STEP)
        is_packet = sequencer.command.op == Op.PACKET
        m.d.comb += [
            step.packet.eq(sequencer.single & is_packet),
            step.query.eq(sequencer.single & ~is_packet),
            step.any_size.eq(sequencer.sweep_op == Op.END_EPOCH),
            step.wipe_tagged.eq(sequencer.flush if self.nonstop else sequencer.wipe),
            Cat(step.renew_small, step.renew_candidates).eq(sequencer.scrub if self.nonstop else 0),
        ]
        for name in ("visit", "wipe", "restart", "done", "parity"):
            m.d.comb += step[name].eq(getattr(sequencer, name))
        return step

    def _always_answers(self, step: data.View) -> Value:
        return step.query | step.done | (0 if self.nonstop else step.packet)


class AirByteSketch(AirPacketSketch):
    """Counts each PACKET's `length`. It has the same stages as the core that counts packets.

    Ports:
        threshold_high: The threshold's bits from 32 up. The rest are as in `AirPacketSketch`.

    Latency:
        As in `AirPacketSketch`.

    When controls coincide:
        As in `AirPacketSketch`. The `length` of any other command is ignored.
    """

    _STAGES = ByteStages
