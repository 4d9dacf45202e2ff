"""Puts a core between registers and a few pins, so that it can be routed and timed alone."""

from amaranth import Cat, Module, ResetInserter, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from flowsketch.hdl.lib.core import Core
from flowsketch.hdl.lib.pipeline import register
from flowsketch.hdl.lib.select import LUT_INPUTS, chunks


class TimingHarness(wiring.Component):
    """Every input of the core, its reset too, is a register; every output bit reaches a pin."""

    def __init__(self, core: Core) -> None:
        self._core = core
        super().__init__({"serial_in": In(1), "shift": In(1), "serial_out": Out(1)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        core = self._core
        reset = Signal()
        m.submodules.core = ResetInserter(reset)(core)

        registers = [getattr(core, name) for name in core.params.register_widths]
        inputs = Cat(reset, core.i.valid, core.o.ready, core.i.payload, *registers)
        driven = Signal(len(inputs), reset_less=True)
        # The enable stops synthesis from sharing these with the core's own delay lines.
        with m.If(register(m, "shifting", self.shift)):
            m.d.sync += driven.eq(Cat(self.serial_in, driven))
        m.d.comb += inputs.eq(driven)

        outputs: Value = register(m, "sampled", Cat(core.i.ready, core.o.valid, core.o.payload))
        level = 0
        while len(outputs) > 1:
            parities = Cat(outputs[part].xor() for part in chunks(len(outputs), LUT_INPUTS))
            outputs = register(m, f"parity{level}", parities)
            level += 1
        m.d.comb += self.serial_out.eq(outputs)
        return m
