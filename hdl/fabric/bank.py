"""A register map behind AXI4-Lite."""

from collections.abc import Mapping

from amaranth import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Member, Out

from flowsketch.hdl.lib.axi import OKAY, SLAVE_ERROR, AxiLite
from flowsketch.hdl.lib.pipeline import register
from flowsketch.hdl.lib.select import any_of, pick
from flowsketch.spec.registers import Access, Register


def _port(entry: Register) -> Member:
    if entry.access is Access.COMMAND:
        return Out(stream.Signature(entry.bits))
    return In(1) if entry.access is Access.COUNTER else Out(entry.bits, init=entry.reset)


class RegisterBank(wiring.Component):
    """A setting is an output, a command a stream, and a counter counts the cycles with its input.

    The answer is SLVERR, and nothing changes, if the address has no register or is not writable,
    if the value does not fit, or if the last command has not yet been taken.
    """

    def __init__(self, registers: Mapping[str, Register]) -> None:
        self._registers = registers
        ports = {n: _port(r) for n, r in registers.items() if r.access is not Access.CONSTANT}
        super().__init__({"s_axil": In(AxiLite()), **ports})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        self._write(m)
        self._read(m)
        return m

    def _write(self, m: Module) -> None:
        # A request waits a cycle for its ready, which gives time to decode it.
        accepts, strobes, value = self.s_axil.awready, self.s_axil.wstrb, self.s_axil.wdata
        offered = self.s_axil.awvalid & self.s_axil.wvalid & ~self.s_axil.bvalid & ~accepts
        m.d.sync += accepts.eq(offered)
        m.d.comb += self.s_axil.wready.eq(accepts)
        mask = Cat(strobe.replicate(8) for strobe in strobes)

        allowed = []
        for name, entry in self._registers.items():
            if entry.access not in (Access.SETTING, Access.COMMAND):
                continue
            port = getattr(self, name)
            allows = (self.s_axil.awaddr[2:] == entry.address // 4) & ~(value & mask)[
                entry.bits :
            ].any()
            if entry.access is Access.COMMAND:
                allows &= ~port.valid & strobes[0]
            allowed.append(writes := register(m, f"writes_{name}", offered & allows, reset=True))
            if entry.access is Access.SETTING:
                with m.If(writes):
                    m.d.sync += port.eq(port & ~mask | value & mask)
                continue
            with m.If(writes):
                m.d.sync += [port.payload.eq(value), port.valid.eq(1)]
            with m.Elif(port.ready):
                m.d.sync += port.valid.eq(0)

        with m.If(accepts):
            m.d.sync += self.s_axil.bvalid.eq(1)
            m.d.sync += self.s_axil.bresp.eq(Mux(any_of(allowed), OKAY, SLAVE_ERROR))
        with m.Elif(self.s_axil.bready):
            m.d.sync += self.s_axil.bvalid.eq(0)

    def _read(self, m: Module) -> None:
        accepts = self.s_axil.arready
        m.d.sync += accepts.eq(self.s_axil.arvalid & ~self.s_axil.rvalid & ~accepts)
        held = Signal(32)  # the high word of the counter whose low word was read last
        words: dict[int, Value] = {}
        highs: dict[int, Value] = {}
        for name, entry in self._registers.items():
            if entry.access is Access.COUNTER:
                count = _counter(m, name, getattr(self, name))
                words[entry.address], highs[entry.address] = count[:32], count[32:]
                words[entry.address + 4] = held
            elif entry.access is Access.COMMAND:
                words[entry.address] = getattr(self, name).valid
            else:
                constant = entry.access is Access.CONSTANT
                words[entry.address] = Const(entry.reset) if constant else getattr(self, name)

        chosen = {
            at: register(m, f"reads{at:03x}", self.s_axil.araddr[2:] == at // 4) for at in words
        }
        with m.If(accepts):
            m.d.sync += [
                self.s_axil.rvalid.eq(1),
                self.s_axil.rdata.eq(pick(list(chosen.values()), list(words.values()))),
                self.s_axil.rresp.eq(Mux(any_of(chosen.values()), OKAY, SLAVE_ERROR)),
            ]
            with m.If(any_of(chosen[at] for at in highs)):
                m.d.sync += held.eq(pick([chosen[at] for at in highs], list(highs.values())))
        with m.Elif(self.s_axil.rready):
            m.d.sync += self.s_axil.rvalid.eq(0)


def _counter(m: Module, name: str, counts: Value) -> Signal:
    """Sixty-four bits outlast the hardware."""
    count = Signal(64, name=f"{name}_count")
    with m.If(register(m, f"{name}_counts", counts, reset=True)):
        m.d.sync += count.eq(count + 1)
    return count
