"""Turns commands into pipeline steps, with the sweeps in the cycles that packets leave free."""

from collections.abc import Mapping, Sequence

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import data
from amaranth.lib.wiring import Out

from flowsketch.hdl.lib.core import PACKET_OP
from flowsketch.hdl.lib.pipeline import register
from flowsketch.hdl.lib.select import pick
from flowsketch.hdl.lib.sequencer import Steps, Sweep
from flowsketch.hdl.lib.wiper import Wiper


class BackgroundSequencer(Steps):
    """A sweep that wipes starts a new epoch at once, by flipping `parity`. In spare cycles it then
    lists the closed epoch, is `done`, wipes that epoch's half of the doubled tables, and scrubs
    the tagged ones. A sweep that only lists visits the open epoch.

    A sweep that `flushes` wipes both halves of everything, and takes no command meanwhile. So does
    a reset, with no `done` at its end.

    Args:
        scrubbed: The length of each tagged table.
        asks: Commands of one step, other than packets, have an answer, and so need `room`.
        done_last: A sweep is `done` only after its wipe, as it stops being `busy`.

    Ports:
        accepts: A bit for each opcode, high if it would be taken now. `i.ready` is that bit.
        busy: A sweep is at work, and another must wait.
        scrub: For each tagged table, the step is to renew its word at `address`.
        flush: With `wipe`, the tagged tables are wiped too. The other ports are as in `Steps`.

    Attributes:
        epoch_cycles: The spare cycles for which a sweep that lists and wipes is `busy`.

    Latency:
        A command's step, or its `restart`, comes in the cycle after it is taken.

    When controls coincide:
        A command on offer always goes before a sweep's step, so offer only what it `accepts`.
    """

    def __init__(
        self,
        layout: data.StructLayout,
        sweeps: Mapping[int, Sweep],
        listed: Sequence[int],
        wipe_length: int,
        settle: int,
        *,
        scrubbed: Sequence[int] = (),
        asks: bool = False,
        done_last: bool = False,
    ) -> None:
        self._scrubbed, self._asks, self._done_last = scrubbed, asks, done_last
        self._wiper, self._waiter = Wiper(wipe_length, after_reset=True), Wiper(settle)
        self.reset_cycles = self.longest_pause = 2 * (wipe_length + settle + 1)
        self.epoch_cycles = sum(listed) + 1 + wipe_length + max(scrubbed, default=0) + 2 * settle
        super().__init__(
            layout,
            sweeps,
            listed,
            max(wipe_length, *listed, *scrubbed),
            accepts=Out(2 ** layout["op"].width),
            busy=Out(1, init=1),
            flush=Out(1),
            **({"scrub": Out(len(scrubbed))} if scrubbed else {}),
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        flushing, open_parity = Signal(init=1), Signal()
        op, offers = self.i.payload.op, self.i.valid & ~flushing
        m.d.comb += [
            self.accepts.eq(Cat(self._accepts(n, flushing) for n in range(len(self.accepts)))),
            self.i.ready.eq(self.accepts.bit_select(Value.cast(op), 1)),
            self.command.eq(register(m, "offered", Mux(offers, self.i.payload, 0))),
        ]
        pulses = [self.visit, self.wipe, self.flush, self.done, self.restart, self.address]
        m.d.sync += [each.eq(0) for each in [*pulses, *([self.scrub] if self._scrubbed else [])]]
        m.d.sync += [
            self.single.eq(self.i.valid & self.i.ready & ~op.matches(*self._sweeps)),
            self.parity.eq(open_parity),
        ]
        self._sweep(m, ~offers, flushing, open_parity)
        return m

    def _accepts(self, op: int, flushing: Value) -> Value:
        if op in self._sweeps:
            return ~self.busy
        return ~flushing & self.room if self._asks and op != PACKET_OP else ~flushing

    def _sweep(self, m: Module, spare: Value, flushing: Signal, open_parity: Signal) -> None:
        m.submodules.wiper = wiper = self._wiper
        m.submodules.waiter = waiter = self._waiter
        op, sweeps = self.i.payload.op, self._sweeps
        lists, wipes = (
            self._sweep_is("lists", self.sweep_op),
            self._sweep_is("wipes", self.sweep_op),
        )
        owes_done, wipes_open = Signal(), Signal(init=1)
        table = Signal(len(self._listed), init=1)
        position = Signal(range(max(2, *self._listed, *self._scrubbed)))
        m.d.comb += wiper.advance.eq(spare)

        def go_to(state: str, timer: Wiper) -> None:
            m.d.comb += timer.start.eq(1)
            m.next = state

        def end_listing() -> None:
            m.next = "done"
            if self._done_last:
                with m.If(wipes):
                    go_to("wipe", wiper)

        with m.FSM(init="wipe"):
            with m.State("idle"), m.If(self.i.valid & op.matches(*sweeps)):
                cuts, flushes = self._sweep_is("wipes", op), self._sweep_is("flushes", op)
                m.d.sync += [
                    self.busy.eq(1),
                    self.sweep_op.eq(op),
                    self.restart.eq(cuts),
                    open_parity.eq(open_parity ^ cuts),
                    Cat(flushing, wipes_open).eq(flushes.replicate(2)),
                    owes_done.eq(1),
                ]
                go_to("settle", waiter)

            # The packets before the command must have reached the RAMs.
            with m.State("settle"), m.If(waiter.ends):
                with m.If(flushing):
                    go_to("wipe", wiper)
                with m.Elif(lists):
                    m.next = "list"
                with m.Else():
                    end_listing()

            with m.State("list"), m.If(spare & self.room):
                m.d.sync += [
                    self.visit.eq(table),
                    self.address.eq(position),
                    self.parity.eq(open_parity ^ wipes),
                    position.eq(position + 1),
                ]
                with m.If(pick(table, [position == size - 1 for size in self._listed])):
                    m.d.sync += [position.eq(0), table.eq(table.rotate_left(1))]
                    with m.If(table[-1]):
                        end_listing()

            with m.State("done"), m.If(spare & self.room):
                m.d.sync += [self.done.eq(1), owes_done.eq(0)]
                has_wiped = self._done_last | self._sweep_is("flushes", self.sweep_op)
                with m.If(wipes & ~has_wiped):
                    go_to("wipe", wiper)
                with m.Else():
                    m.d.sync += self.busy.eq(0)
                    m.next = "idle"

            with m.State("wipe"), m.If(spare):
                m.d.sync += [
                    self.wipe.eq(1),
                    self.flush.eq(flushing),
                    self.address.eq(wiper.address),
                    self.parity.eq(open_parity ^ ~wipes_open),
                ]
                with m.If(wiper.ends & wipes_open):
                    m.next = "turn"
                if self._scrubbed:
                    with m.Elif(wiper.ends & ~flushing):
                        m.next = "scrub"
                with m.Elif(wiper.ends):
                    go_to("rest", waiter)

            with m.State("turn"):
                m.d.sync += wipes_open.eq(0)
                go_to("wipe", wiper)

            if self._scrubbed:
                with m.State("scrub"), m.If(spare):
                    m.d.sync += [
                        self.scrub.eq(Cat(position < length for length in self._scrubbed)),
                        self.address.eq(position),
                        position.eq(position + 1),
                    ]
                    with m.If(position == max(self._scrubbed) - 1):
                        m.d.sync += position.eq(0)
                        go_to("rest", waiter)

            # Nothing forwards these writes to the next epoch, so they must reach the RAMs first.
            with m.State("rest"), m.If(waiter.ends):
                m.d.sync += flushing.eq(0)
                with m.If(owes_done):
                    m.next = "done"
                with m.Else():
                    m.d.sync += self.busy.eq(0)
                    m.next = "idle"
