"""Plays captures through a tap at line rate, and leaves their counters and events in files."""

import json
import os
from pathlib import Path

import cocotb

from flowsketch.host.capture.ethernet import ethernet_frames
from flowsketch.host.cores import CORES
from flowsketch.sim.bench.bench import given_parameters
from flowsketch.sim.bench.frames import padded
from flowsketch.sim.bench.tap_bench import TapBench
from flowsketch.spec import air
from flowsketch.spec.registers import Access

OUTPUTS = json.loads(os.environ["TAP_CAPTURES"])


@cocotb.test()
@cocotb.parametrize(capture=list(OUTPUTS))
async def play(dut, capture):
    cores = [CORES[name].params(**given) for name, given in given_parameters().items()]
    bench = await TapBench.started(dut, cores, lambda params: CORES[params.name].model(params))
    await bench.send(map(padded, ethernet_frames(capture, print)))
    await bench.settle()
    await bench.command("air", air.Op.DUMP)
    await bench.check()
    names = [name for name, entry in bench.registers.items() if entry.access is Access.COUNTER]
    counters = {name: await bench.read(name) for name in names}
    Path(OUTPUTS[capture]).write_text(json.dumps({"counters": counters, "events": bench.events}))
