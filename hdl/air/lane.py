"""One of several sketches that share a sequencer, with the wires that lead to it and back."""

from dataclasses import astuple

from amaranth import Const, Module, Signal
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from flowsketch.hdl.air.l1 import STEP
from flowsketch.hdl.air.stages import KeptEpochs, PacketStages, Work
from flowsketch.hdl.lib.pipeline import Staged, replica
from flowsketch.spec.air import ROWS, AirParams

EPOCHS = KeptEpochs(overlap=True)
# Registers on the way to a lane, and on the way back. The lanes fill a die.
_WIRE_OUT, _WIRE_BACK = 3, 2


class Lane(wiring.Component):
    """A sketch with room for two epochs, which does as it is told in every cycle.

    Args:
        load: The layout of the load counters' gains.

    Ports:
        packet, query: The step counts its flow, or only looks it up.
        key: That flow's. In any other step it is zero.
        visit, wipe, flush, restart, address, parity: As `BackgroundSequencer` gives them. With a
            `key`, `address` is zero.
        floor: Only with a floor register. It is read at a `restart` or a `flush`.
        result: The flow's share in this lane. For a visit, it is that of the bucket's flow.
        found: The step was a visit, and its bucket has a flow.
        load: What the load counters gain.

    Latency:
        `result` and `found` follow their step by `latency` cycles, and `load` by one more at most.

    When controls coincide:
        A step may have only one of `packet`, `query`, `wipe` and one bit of `visit`. Steps of the
        two parities may come in any order, and never affect each other.
    """

    def __init__(self, params: AirParams, load: data.StructLayout) -> None:
        self._params, self._stages = params, PacketStages(params, EPOCHS)
        self.tables, self._parts = self._stages.tables, self._stages.parts
        self.latency = _WIRE_OUT + self._stages.sized + _WIRE_BACK
        super().__init__(
            {
                **dict.fromkeys(("packet", "query", "wipe", "flush", "restart", "parity"), In(1)),
                "visit": In(ROWS),
                "key": In(params.key_layout),
                "address": In(range(max(astuple(params.tables)))),
                **({"floor": In(params.small_bits)} if params.has_floor_register else {}),
                "result": Out(params.result_layout),
                "found": Out(1),
                "load": Out(load),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m, params, sized = Module(), self._params, self._stages.sized

        def own(name: str) -> Signal:
            return Staged(m, f"sent_{name}", getattr(self, name), reset=True)[_WIRE_OUT]

        def shared(name: str) -> Signal:
            """Synthesis would give all the lanes one line of registers for it."""
            copy = replica(m, f"own_{name}", getattr(self, name))
            return Staged(m, f"sent_{name}", copy, 1)[_WIRE_OUT]

        step, command = Signal(STEP), Signal(params.command_layout)
        m.d.comb += [
            *(step[name].eq(own(name)) for name in ("packet", "query", "visit")),
            *(step[name].eq(shared(name)) for name in ("wipe", "restart", "parity")),
            step.wipe_tagged.eq(shared("flush")),
            command.key.eq(Staged(m, "sent_key", self.key)[_WIRE_OUT]),
        ]
        load = Signal.like(self.load)
        work = Work(step, command, shared("address"), wipes=Const(0))
        floor = shared("floor") if params.has_floor_register else None
        outcome = self._stages.build(m, work, floor, load)
        m.d.comb += [
            self.result.eq(outcome.result[sized + _WIRE_BACK]),
            self.found.eq(Staged(m, "found", outcome.found, reset=True)[_WIRE_BACK]),
            self.load.eq(Staged(m, "load", load, reset=True)[_WIRE_BACK]),
        ]
        return m
