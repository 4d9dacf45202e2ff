"""A cocotb test of a design of your own, with flowsketch's scoreboard on the core inside it.

flowsketch verilog gap --set gap.memory_kb=1 --set gap.cells=5 --out rtl
python examples/own_bench/loss_counter_bench.py rtl/flowsketch_gap.v
"""

import random
import sys
from pathlib import Path
from typing import Any

import cocotb
from cocotb_tools.check_results import get_results
from cocotb_tools.runner import get_runner

from flowsketch.hdl.gap import GapFilter
from flowsketch.reference.gap.model import GapModel
from flowsketch.sim.bench.scoreboard import CoreScoreboard
from flowsketch.sim.bench.streams import Source, set_period, start
from flowsketch.spec.flow import Flow
from flowsketch.spec.gap import GapParams

# Those of the export, and the values that the wrapper ties the registers to.
PARAMS = GapParams(memory_kb=1, cells=5, t1=2, t2=30)


@cocotb.test()
async def every_skipped_number_is_counted(dut: Any) -> None:
    rng = random.Random(1)
    set_period(6.4)
    source = Source(dut, "packets", rng)
    await start(dut)
    scoreboard = CoreScoreboard(dut.gap, GapFilter(PARAMS), GapModel(PARAMS))

    flows = [Flow("10.0.0.1", "10.0.0.2", port, 5004, 17) for port in (4000, 4002, 4004)]
    numbers = [number for number in range(200) if number % 50 not in (20, 21, 22)]
    for number in numbers:
        for flow in flows:
            await source.send(flow.key(PARAMS.key_layout) | number << PARAMS.key_layout.size)
        # None is an idle cycle.
        await source.send_all([None] * rng.randrange(3))
    await scoreboard.drain()

    assert scoreboard.results == 4 * len(flows)
    assert dut.skipped.value == (200 - len(numbers)) * len(flows)


if __name__ == "__main__":
    here, runner = Path(__file__), get_runner("icarus")
    sources = [here.with_name("loss_counter.v"), sys.argv[1]]
    runner.build(sources=sources, hdl_toplevel="loss_counter", always=True)
    _, failures = get_results(runner.test(here.stem, "loss_counter"))
    sys.exit(failures > 0)
