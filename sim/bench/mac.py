"""Plays the receiving side of a MAC, which has a clock of its own and cannot be held up."""

from collections.abc import Iterable
from math import ceil
from typing import Any

from cocotb.clock import Clock
from cocotb.triggers import RisingEdge, Timer

# Just over 322.27 MHz.
RX_PERIOD_PS = 3102
# The FCS, the preamble and the gap between frames.
OVERHEAD_BYTES = 4 + 8 + 12
# What 100 Gb/s brings in one cycle of a 512-bit bus. A narrower bus gets a link to match.
_LOAD = 100 * RX_PERIOD_PS / 1000 / 512


class Mac:
    """Drives a tap's `rx_clk`, `rx_rst` and `s_axis`. `sent` counts the frames that have ended."""

    def __init__(self, dut: Any) -> None:
        self._dut, self._lanes = dut, len(dut.s_axis_tkeep)
        self.clock = Clock(dut.rx_clk, RX_PERIOD_PS, "ps", impl="gpi")
        self.sent = 0
        for name in ("tvalid", "tlast", "tuser", "tkeep", "tdata"):
            getattr(dut, f"s_axis_{name}").value = 0

    async def send(self, frames: Iterable[bytes], *, load: float = 1, bunch: int = 1) -> None:
        """At `load` times line rate, as far as the bus allows. With `bunch`, so many frames are
        held back and then given without a pause, as a MAC's own FIFO may do.
        """
        await RisingEdge(self._dut.rx_clk)
        wire = now = 0.0  # in cycles
        for number, frame in enumerate(frames):
            if number % bunch == 0 and wire > now:
                self._dut.s_axis_tvalid.value = 0
                now += await self._wait(ceil(wire - now))
            now += await self.beats(frame)
            wire += (len(frame) + OVERHEAD_BYTES) / (self._lanes * _LOAD * load)
        self._dut.s_axis_tvalid.value = 0

    async def beats(self, octets: bytes, *, last: bool = True) -> int:
        """Gives a frame, or a part of one, and leaves `tvalid` high. Returns the cycles taken."""
        dut, lanes = self._dut, self._lanes
        count = ceil(len(octets) / lanes)
        dut.s_axis_tvalid.value = 1
        at = 0
        while at < count:
            beat, ends = octets[at * lanes : (at + 1) * lanes], at == count - 1
            dut.s_axis_tdata.value = int.from_bytes(beat.ljust(lanes, b"\xa5"), "little")
            dut.s_axis_tkeep.value = 2 ** len(beat) - 1
            dut.s_axis_tlast.value = ends and last
            # A long frame's filling is one beat over and over, which needs no Python.
            same = octets[at * lanes : (count - 1) * lanes] == beat * (count - 1 - at)
            at += await self._wait(count - 1 - at if same and not ends else 1)
        self.sent += last
        return count

    def go_idle(self) -> None:
        self._dut.s_axis_tvalid.value = 0

    async def _wait(self, cycles: int) -> int:
        if cycles > 1:
            await Timer((cycles - 1) * RX_PERIOD_PS + RX_PERIOD_PS // 4, "ps")
        await RisingEdge(self._dut.rx_clk)
        return cycles
