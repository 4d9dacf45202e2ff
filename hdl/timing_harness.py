"""Puts a block between registers and a few pins, so that it can be routed and timed alone."""

from amaranth import Cat, Module, ResetInserter, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from flowsketch.hdl.lib.pipeline import register
from flowsketch.hdl.lib.select import LUT_INPUTS, chunks


class TimingHarness(wiring.Component):
    """Every input of the block, its reset too, is a register; every output bit reaches a pin."""

    def __init__(self, block: wiring.Component) -> None:
        self._block = block
        super().__init__({"serial_in": In(1), "shift": In(1), "serial_out": Out(1)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        reset = Signal()
        m.submodules.core = ResetInserter(reset)(self._block)
        ports = list(self._block.signature.flatten(self._block))

        inputs = Cat(reset, *(port for _, member, port in ports if member.flow is In))
        driven = Signal(len(inputs), reset_less=True)
        # The enable stops synthesis from sharing these with the block's own delay lines.
        with m.If(register(m, "shifting", self.shift)):
            m.d.sync += driven.eq(Cat(self.serial_in, driven))
        m.d.comb += inputs.eq(driven)

        given = Cat(port for _, member, port in ports if member.flow is Out)
        outputs: Value = register(m, "sampled", given)
        level = 0
        while len(outputs) > 1:
            parities = Cat(outputs[part].xor() for part in chunks(len(outputs), LUT_INPUTS))
            outputs = register(m, f"parity{level}", parities)
            level += 1
        m.d.comb += self.serial_out.eq(outputs)
        return m
