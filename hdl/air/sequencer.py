"""Turns commands into pipeline steps: one for a packet or a query, a sweep for the rest."""

from contextlib import AbstractContextManager

from amaranth import Module, Mux, Signal
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from flowsketch.spec.air import ROWS, AirParams, Op

# What one pipeline stage is doing. All zero is idle.
STEP = data.StructLayout(
    {
        "packet": 1,
        "query": 1,
        "visit": ROWS,  # list this row's L1 bucket
        "any_size": 1,  # with `visit`: ignore the threshold
        "wipe": 1,
        "done": 1,
    }
)


class Sequencer(wiring.Component):
    """Outputs are registers. `key` is zero unless a command is on offer outside a sweep, and
    `address` is zero outside one.

    A pause of `settle` cycles comes before and after sweeps, since neither stored keys nor wipes
    are forwarded. Reset starts a wipe, with no `done` at its end.
    """

    def __init__(self, params: AirParams, wipe_length: int, settle: int) -> None:
        self._buckets = params.tables.l1_buckets
        self._wipe_length = wipe_length
        self._settle = settle
        self.reset_cycles = wipe_length + settle + 1
        visits = ROWS * self._buckets
        self.busy_cycles: dict[int, int] = {
            Op.DUMP: settle + visits + settle + 1,
            Op.CLEAR: settle + self.reset_cycles,
            Op.END_EPOCH: settle + visits + self.reset_cycles,
        }
        super().__init__(
            {
                "i": In(stream.Signature(params.command_layout)),
                "room": In(1),
                "step": Out(STEP),
                "key": Out(params.key_layout),
                "address": Out(range(max(wipe_length, self._buckets))),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        op = self.i.payload.op
        sweep = op.matches(Op.DUMP, Op.CLEAR, Op.END_EPOCH)
        sweeping = Signal(init=1)
        lists, wipes, answers = Signal(), Signal(), Signal()
        row = Signal(ROWS, init=1)
        position = Signal(range(max(self._wipe_length, self._buckets, self._settle)))
        key = Signal(self.key.shape(), reset_less=True)

        m.d.comb += [self.i.ready.eq(~sweeping & self.room), self.key.eq(key)]
        m.d.sync += [
            self.step.eq(0),
            self.address.eq(0),
            key.eq(Mux(self.i.valid & ~sweeping, self.i.payload.key, 0)),
        ]

        def count_to(length: int) -> AbstractContextManager[None]:
            last = position == length - 1
            m.d.sync += position.eq(Mux(last, 0, position + 1))
            return m.If(last)

        with m.FSM(init="wipe"):
            with m.State("run"), m.If(self.i.valid & self.room):
                m.d.sync += [
                    self.step.packet.eq(op == Op.PACKET),
                    self.step.query.eq((op != Op.PACKET) & ~sweep),
                    lists.eq(op != Op.CLEAR),
                    wipes.eq(op != Op.DUMP),
                ]
                with m.If(sweep):
                    m.d.sync += [sweeping.eq(1), answers.eq(1)]
                    m.next = "settle"

            with m.State("settle"), count_to(self._settle):
                with m.If(lists):
                    m.next = "list"
                with m.Else():
                    m.next = "wipe"

            with m.State("list"), m.If(self.room):
                m.d.sync += [
                    self.step.visit.eq(row),
                    self.step.any_size.eq(wipes),
                    self.address.eq(position),
                ]
                with count_to(self._buckets):
                    m.d.sync += row.eq(row.rotate_left(1))
                    with m.If(row[-1] & wipes):
                        m.next = "wipe"
                    with m.Elif(row[-1]):
                        m.next = "finish"

            with m.State("wipe"):
                m.d.sync += [self.step.wipe.eq(1), self.address.eq(position)]
                with count_to(self._wipe_length):
                    m.next = "finish"

            with m.State("finish"), count_to(self._settle):
                m.next = "done"

            with m.State("done"), m.If(self.room):
                m.d.sync += [self.step.done.eq(answers), sweeping.eq(0)]
                m.next = "run"
        return m
