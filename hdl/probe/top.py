"""Joins the parser, the cores and the register bank."""

from collections.abc import Sequence

from amaranth import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In

from flowsketch.hdl.fabric.bank import RegisterBank
from flowsketch.hdl.frontend.parser import HeaderParser, frame_ports
from flowsketch.hdl.lib.axi import join, lite_ports, stream_ports
from flowsketch.hdl.lib.core import Core
from flowsketch.hdl.lib.pipeline import register, wire
from flowsketch.hdl.lib.select import all_of, any_of, pick
from flowsketch.spec.probe import CORE_ID_BITS, Outcome, ProbeParams
from flowsketch.spec.registers import register_map


class Probe(wiring.Component):
    """Frames go in on `s_axis`, and the cores' events come out on `m_axis`, one to a beat.

    All cores take a packet in the same cycle, so one that pauses holds up the others. A cycle
    with `tick` ends the window of every core that has windows. `dropped` is only counted.
    """

    def __init__(self, cores: Sequence[Core], width: int = 64) -> None:
        self.params = params = ProbeParams(tuple(core.params for core in cores), width)
        self._cores = cores
        self._parser = HeaderParser(width, params.key_layout)
        self._registers = register_map(params)
        self._bank = RegisterBank(self._registers)
        event_bits = 8 * max(params.event_bytes.values())
        super().__init__(
            {
                **frame_ports(width),
                **stream_ports("m_axis", tdata=event_bits, tid=CORE_ID_BITS),
                **lite_ports("s_axil"),
                "tick": In(1),
                "dropped": In(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.parser = parser = self._parser
        m.submodules.registers = bank = self._bank
        join(m, self, "s_axis", parser, "s_axis")
        join(m, self, "s_axil", bank, "s_axil")

        taken, header = parser.o.valid & parser.o.ready, parser.o.payload
        m.d.comb += [bank.frames.eq(taken), bank.dropped.eq(self.dropped)]
        for outcome in Outcome:
            m.d.comb += getattr(bank, outcome.name.lower()).eq(taken & (header.outcome == outcome))

        ticks = register(m, "ticks", self.tick | self._timer(m), reset=True)
        free = [self._feed(m, core, taken, ticks) for core in self._cores]
        m.d.comb += parser.o.ready.eq(all_of(free))
        self._merge_events(m)
        return m

    def _timer(self, m: Module) -> Value:
        period, elapsed = self._bank.tick_cycles, Signal(32, init=1)
        due = elapsed >= period
        m.d.sync += elapsed.eq(Mux(due, 1, elapsed + 1))
        return due & period.any()

    def _feed(self, m: Module, core: Core, taken: Value, ticks: Value) -> Value:
        """Returns whether the core can take a packet. Commands and ticks go before packets."""
        name, bank, header = core.params.name, self._bank, self._parser.o.payload
        m.submodules[name] = core
        for setting in core.params.register_widths:
            m.d.comb += getattr(core, setting).eq(getattr(bank, f"{name}_{setting}"))

        command, own = getattr(bank, f"{name}_command"), Signal(core.params.command_layout)
        key = Cat(getattr(bank, entry) for entry in self._registers if entry.startswith("key"))
        operands = getattr(bank, f"{name}_operands", Const(0))
        unused = Const(0, own.shape()["op"].offset - len(key))
        m.d.comb += [
            own.eq(Cat(key, unused, command.payload, operands)),
            command.ready.eq(core.i.ready),
        ]
        interrupts = command.valid
        if core.tick_op is not None:
            owed = Signal(16, name=f"{name}_ticks_owed")
            ticking = Signal(name=f"{name}_ticking")
            served = ticking & ~command.valid & core.i.ready
            with m.If(ticks & ~served & ~owed.all()):
                m.d.sync += [owed.eq(owed + 1), ticking.eq(1)]
            with m.Elif(served & ~ticks):
                m.d.sync += [owed.eq(owed - 1), ticking.eq(owed != 1)]
            with m.If(~command.valid):
                m.d.comb += own.op.eq(core.tick_op)
            interrupts |= ticking

        packet = Signal(core.params.command_layout, name=f"{name}_packet")
        usable = core.from_header(m, header, packet) & (header.outcome == Outcome.PACKETS)
        m.d.comb += [
            core.i.payload.eq(Mux(interrupts, own, packet)),
            core.i.valid.eq(interrupts | (taken & usable)),
            getattr(bank, f"{name}_packets").eq(taken & usable),
        ]
        return core.i.ready & ~interrupts

    def _merge_events(self, m: Module) -> None:
        """A core that must wait for the others soon stops their packets too, so none starves."""
        has_room = ~self.m_axis_tvalid | self.m_axis_tready
        chosen: list[Value] = []
        for core in self._cores:
            is_event = core.is_event(core.o.payload)
            its_turn = ~any_of(chosen)
            m.d.comb += core.o.ready.eq(~is_event | (its_turn & has_room))
            chosen.append(wire(m, f"{core.params.name}_chosen", core.o.valid & is_event & its_turn))
        word = Signal.like(self.m_axis_tdata, reset_less=True)
        m.d.comb += self.m_axis_tdata.eq(word)
        with m.If(has_room):
            m.d.sync += [
                self.m_axis_tvalid.eq(any_of(chosen)),
                word.eq(pick(chosen, [core.o.payload for core in self._cores])),
                self.m_axis_tid.eq(pick(chosen, [Const(c.params.core_id) for c in self._cores])),
            ]
