"""Drivers and monitors for AXI4-Stream. Everything is sampled at the rising clock edge."""

import random
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import cocotb
from cocotb.clock import Clock
from cocotb.simtime import get_sim_time
from cocotb.triggers import ClockCycles, RisingEdge
from cocotb.types import LogicArray
from cocotb_bus.drivers import BusDriver
from cocotb_bus.monitors import BusMonitor

PERIOD_NS = 10
_SIGNALS = ["tdata", "tvalid", "tready"]


def cycle() -> int:
    return round(get_sim_time("ns")) // PERIOD_NS


def known(signal: Any) -> int:
    value = signal.value
    assert value.is_resolvable, f"{signal._path} is {value} in cycle {cycle()}"
    return int(value)


async def start(dut: Any) -> None:
    """Starts `clk`, and holds `rst` for two cycles."""
    dut.rst.value = 1
    Clock(dut.clk, PERIOD_NS, "ns", impl="gpi").start(start_high=False)
    await ClockCycles(dut.clk, 2)
    dut.rst.value = 0


def bursts(seed: int | str, longest: int = 60) -> Iterator[bool]:
    """Pauses from single cycles to spells that fill a queue."""
    rng = random.Random(seed)
    while True:
        yield from [False] * rng.choice([1, 2, 30, 100])
        yield from [True] * rng.choice([1, 1, 3, longest])


class Transfer(NamedTuple):
    word: int
    offered: int  # cycles
    taken: int


class Source(BusDriver):
    """A transaction is a word, or None for an idle cycle, in which the data is X or noise."""

    _signals = _SIGNALS

    def __init__(self, dut: Any, name: str, rng: random.Random) -> None:
        super().__init__(dut, name, dut.clk, case_insensitive=False)
        self._rng = rng
        self._four_state = "icarus" in cocotb.SIM_NAME.lower()
        self.go_idle()

    def go_idle(self) -> None:
        width = len(self.bus.tdata)
        self.bus.tvalid.value = 0
        noise = self._rng.getrandbits(width)
        self.bus.tdata.value = LogicArray("X" * width) if self._four_state else noise

    async def _driver_send(self, transaction: int | None, sync: bool = True) -> None:
        edge = RisingEdge(self.clock)
        if transaction is None:
            self.go_idle()
            await edge
            return
        self.bus.tdata.value, self.bus.tvalid.value = transaction, 1
        await edge
        while not known(self.bus.tready):
            await edge
        self.bus.tvalid.value = 0


class Sink:
    """Holds `tready` high in the cycles for which `pattern` says so."""

    def __init__(self, dut: Any, name: str) -> None:
        self.pattern: Callable[[], bool] = lambda: True
        self.has_refused = False
        self._ready = getattr(dut, f"{name}_tready")
        cocotb.start_soon(self._drive(RisingEdge(dut.clk)))

    async def _drive(self, edge: RisingEdge) -> None:
        while True:
            self._ready.value = ready = self.pattern()
            self.has_refused |= not ready
            await edge


class StreamMonitor(BusMonitor):
    """Reports each `Transfer`. A word on offer must stay, unchanged, until it is taken."""

    _signals = _SIGNALS

    def __init__(self, dut: Any, name: str, **options: Any) -> None:
        super().__init__(dut, name, dut.clk, reset=dut.rst, case_insensitive=False, **options)

    async def _monitor_recv(self) -> None:
        edge = RisingEdge(self.clock)
        waiting: Transfer | None = None
        while True:
            await edge
            if self.in_reset:
                waiting = None
                continue
            word = known(self.bus.tdata) if known(self.bus.tvalid) else None
            assert not waiting or word == waiting.word, (
                f"{self.name} changed or withdrew a word in cycle {cycle()}"
            )
            if word is None:
                continue
            waiting = Transfer(word, waiting.offered if waiting else cycle(), cycle())
            if known(self.bus.tready):
                self._recv(waiting)
                waiting = None
