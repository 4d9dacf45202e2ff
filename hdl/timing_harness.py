"""Puts a block between registers and a few pins, so that it can be routed and timed alone."""

from amaranth import Cat, ClockDomain, Const, Module, ResetInserter, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from flowsketch.hdl.lib.pipeline import register
from flowsketch.hdl.lib.select import LUT_INPUTS, chunks

# So many of the harness's registers share an enable, which must not be what limits the clock.
_ENABLED_TOGETHER = 48


class TimingHarness(wiring.Component):
    """Every input of the block, its reset too, is a register; every output bit reaches a pin.

    A block's `port_domains` may pair the start of some inputs' names with another domain.

    Ports:
        serial_in: Is shifted into the block's inputs.
        shift: Enables that.
        serial_out: The parity of the block's outputs.
        *_clk: The clock of each other domain.

    Latency:
        It has no meaning here: the harness is only ever timed.

    When controls coincide:
        The block decides.
    """

    def __init__(self, block: wiring.Component) -> None:
        self._block = block
        self._domains = dict(getattr(block, "port_domains", ()))
        clocks = {f"{domain}_clk": In(1) for domain in self._domains.values()}
        super().__init__({"serial_in": In(1), "shift": In(1), "serial_out": Out(1), **clocks})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        reset = Signal()
        m.submodules.core = ResetInserter(reset)(self._block)
        inputs = {"sync": [reset]}
        for name in dict.fromkeys(self._domains.values()):
            m.domains += (domain := ClockDomain(name))
            m.d.comb += domain.clk.eq(getattr(self, f"{name}_clk"))
            inputs[name] = [domain.rst]

        ports = list(self._block.signature.flatten(self._block))
        for path, member, port in ports:
            if member.flow is In and not isinstance(port, Const):
                found = (each for start, each in self._domains.items() if path[0].startswith(start))
                inputs[next(found, "sync")].append(port)
        for name, own in inputs.items():
            self._drive(m, name, Cat(own))

        given = Cat(port for _, member, port in ports if member.flow is Out)
        outputs: Value = register(m, "sampled", given)
        level = 0
        while len(outputs) > 1:
            parities = Cat(outputs[part].xor() for part in chunks(len(outputs), LUT_INPUTS))
            outputs = register(m, f"parity{level}", parities)
            level += 1
        m.d.comb += self.serial_out.eq(outputs)
        return m

    def _drive(self, m: Module, domain: str, inputs: Value) -> None:
        driven = Signal(len(inputs), name=f"driven_{domain}", reset_less=True)
        parts = chunks(len(driven), _ENABLED_TOGETHER)
        # The enable stops synthesis from sharing these with the block's own delay lines.
        shifting = Signal(len(parts), name=f"shifting_{domain}", reset_less=True)
        m.d[domain] += shifting.eq(Cat(self.shift, shifting))
        for part, enable in zip(parts, shifting, strict=True):
            with m.If(enable):
                m.d[domain] += driven[part].eq(Cat(self.serial_in, driven)[part])
        m.d.comb += inputs.eq(driven)
