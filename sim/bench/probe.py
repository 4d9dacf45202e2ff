"""Drives the ports of a probe through cocotbext-axi."""

import logging
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from cocotbext.axi import (
    AxiLiteBus,
    AxiLiteMaster,
    AxiResp,
    AxiStreamBus,
    AxiStreamFrame,
    AxiStreamSource,
)

from flowsketch.sim.bench.streams import Sink, bursts, start
from flowsketch.spec.params import CoreParams
from flowsketch.spec.probe import ProbeParams
from flowsketch.spec.registers import operands_of, register_map
from flowsketch.spec.words import word_of


class ProbeDriver:
    """Frames go in through `source`, and `sink` takes the events. Call `start` first."""

    def __init__(self, dut: Any, params: ProbeParams) -> None:
        logging.getLogger(f"cocotb.{dut._path}").setLevel(logging.WARNING)
        self.dut, self.params, self.registers = dut, params, register_map(params)
        dut.tick.value = dut.dropped.value = 0
        self.source = AxiStreamSource(AxiStreamBus.from_prefix(dut, "s_axis"), dut.clk, dut.rst)
        self.sink = Sink(dut, "m_axis")
        self.bus = AxiLiteMaster(AxiLiteBus.from_prefix(dut, "s_axil"), dut.clk, dut.rst)

    async def start(self) -> None:
        await start(self.dut)

    def stall_in_bursts(self, seed: str) -> None:
        """On every channel. It costs time in each cycle, so stop it before a long wait."""
        for number, channel in enumerate(self._channels()):
            channel.set_pause_generator(bursts(f"{seed}/{number}"))
        self.sink.pattern = (not pause for pause in bursts(seed, 300)).__next__

    def stop_stalling(self) -> None:
        for channel in self._channels():
            channel.clear_pause_generator()
            channel.pause = False
        self.sink.stop_stalling()

    def _channels(self) -> Iterator[Any]:
        writes, reads = self.bus.write_if, self.bus.read_if
        yield from (writes.aw_channel, writes.w_channel, writes.b_channel)
        yield from (reads.ar_channel, reads.r_channel, self.source)

    async def read(self, name: str) -> int:
        register = self.registers[name]
        answer = await self.bus.read(register.address, 8 if register.bits > 32 else 4)
        assert answer.resp == AxiResp.OKAY, f"the register {name} cannot be read"
        return int.from_bytes(answer.data, "little")

    async def accepts(self, name: str, value: int) -> bool:
        answer = await self.bus.write(self.registers[name].address, value.to_bytes(4, "little"))
        assert answer.resp in (AxiResp.OKAY, AxiResp.SLVERR), f"{name} answers {answer.resp!r}"
        return answer.resp == AxiResp.OKAY

    async def write(self, name: str, value: int) -> None:
        assert await self.accepts(name, value), f"the register {name} refuses {value}"

    async def command(self, core: CoreParams, fields: Mapping[str, int]) -> None:
        """Returns once the registers have the command, which may be before the core has."""
        for word in range(-(-self.params.key_layout.size // 32)):
            await self.write(f"key{word}", fields.get("key", 0) >> 32 * word & 0xFFFFFFFF)
        if (operands := operands_of(core)).size:
            given = {name: fields.get(name, 0) for name, _ in operands}
            await self.write(f"{core.name}_operands", word_of(operands, given))
        await self.write(f"{core.name}_command", fields["op"])

    async def send(self, frames: Iterable[bytes | AxiStreamFrame]) -> None:
        for frame in frames:
            self.source.send_nowait(frame)
        await self.source.wait()
