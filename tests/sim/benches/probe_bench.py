import logging
import random
from collections import Counter
from dataclasses import replace

import cocotb
import numpy as np
from cocotb.triggers import ClockCycles, RisingEdge
from cocotbext.axi import (
    AxiLiteBus,
    AxiLiteMaster,
    AxiResp,
    AxiStreamBus,
    AxiStreamSink,
    AxiStreamSource,
)
from reading import decoded

from flowsketch.host.cores import CORES
from flowsketch.reference.fea.rules import Rule, loading
from flowsketch.reference.gap.interface import commands_for
from flowsketch.sim.bench.bench import given_parameters
from flowsketch.sim.bench.frames import crafted, ethernet, ipv4, udp
from flowsketch.sim.bench.streams import bursts, start
from flowsketch.spec import air, fea, gap, windows
from flowsketch.spec.flow import keys_of
from flowsketch.spec.probe import Outcome, ProbeParams
from flowsketch.spec.registers import Access, register_map
from flowsketch.spec.words import fields_of, fill, pack, to_ints

PARAMS = {name: CORES[name].params(**given) for name, given in given_parameters().items()}
REGISTERS = register_map(ProbeParams(tuple(PARAMS.values())))
test = cocotb.test(timeout_time=2, timeout_unit="ms")


class Probe:
    def __init__(self, dut):
        logging.getLogger("cocotb").setLevel(logging.WARNING)
        self.dut, clocking = dut, (dut.clk, dut.rst)
        dut.tick.value = dut.dropped.value = 0
        self.source = AxiStreamSource(AxiStreamBus.from_prefix(dut, "s_axis"), *clocking)
        self.sink = AxiStreamSink(AxiStreamBus.from_prefix(dut, "m_axis"), *clocking, byte_lanes=1)
        self.bus = AxiLiteMaster(AxiLiteBus.from_prefix(dut, "s_axil"), *clocking)
        writes, reads = self.bus.write_if, self.bus.read_if
        channels = [writes.aw_channel, writes.w_channel, writes.b_channel]
        channels += [reads.ar_channel, reads.r_channel, self.source, self.sink]
        for seed, channel in enumerate(channels):
            channel.set_pause_generator(bursts(seed))

    async def read(self, name):
        answer = await self.bus.read(REGISTERS[name].address, 4 + 4 * (REGISTERS[name].bits > 32))
        assert answer.resp == AxiResp.OKAY
        return int.from_bytes(answer.data, "little")

    async def write(self, name, value):
        return (await self.bus.write(REGISTERS[name].address, value.to_bytes(4, "little"))).resp

    async def write_key(self, key):
        for word in range(-(-PARAMS["air"].key_layout.size // 32)):
            await self.write(f"key{word}", key >> 32 * word & 0xFFFFFFFF)

    async def send(self, frames):
        for frame in frames:
            self.source.send_nowait(frame)
        await self.source.wait()

    async def events(self, core=None):
        """Once they have stopped coming: the words of each core, or the fields of one's."""
        words = {name: [] for name in PARAMS}
        while True:
            await ClockCycles(self.dut.clk, 400)
            if self.sink.empty():
                break
            while not self.sink.empty():
                event = self.sink.recv_nowait()
                (name,) = (name for name, params in PARAMS.items() if params.core_id == event.tid)
                words[name].append(event.tdata[0])
        return [fields_of(PARAMS[core].result_layout, w) for w in words[core]] if core else words


async def started(dut):
    probe = Probe(dut)
    await start(dut)
    return probe


def frame(src=1, ip_id=0):
    return ethernet(0x0800, ipv4(udp(), src=src, ip_id=ip_id))


@test
async def registers_reset_hold_and_refuse(dut):
    probe = await started(dut)
    assert (await probe.bus.read(0, 4)).data == b"KSLF"
    for name, entry in REGISTERS.items():
        assert await probe.read(name) == entry.reset, name
    settings = [entry for entry in REGISTERS.values() if entry.access is Access.SETTING]
    values = {e.name: 0x9E3779B9 * e.address % 2**e.bits | 1 for e in settings}
    for name, value in values.items():
        assert await probe.write(name, value) == AxiResp.OKAY
    for name, value in (("version", 2), ("frames", 1), ("gap_t1", 2**12), ("air_command", 8)):
        assert await probe.write(name, value) == AxiResp.SLVERR
    assert {name: await probe.read(name) for name in values} == values
    assert (await probe.bus.read(0xFFC, 4)).resp == AxiResp.SLVERR
    await probe.bus.write(REGISTERS["key0"].address + 2, b"\xab")
    assert await probe.read("key0") == values["key0"] & ~0xFF0000 | 0xAB0000


@test
async def every_frame_is_counted_and_every_event_is_the_models(dut):
    probe, rng = await started(dut), random.Random(1)
    numbers, frames = Counter(), []
    for src in rng.choices(range(12), k=900):
        numbers[src] += rng.choice([1, 1, 3, 7])
        frames.append((frame(src, numbers[src]), Outcome.PACKETS))
    frames += crafted()
    rng.shuffle(frames)
    params = PARAMS | {"gap": replace(PARAMS["gap"], t1=3)}
    await probe.write("gap_t1", 3)
    await probe.send(each for each, _ in frames)
    events = await probe.events()

    packets = decoded([each for each, outcome in frames if outcome == Outcome.PACKETS])
    keys = keys_of(packets, params["af"].key_layout)
    commands = {
        name: pack(p.command_layout, len(keys), {"key": keys}) for name, p in params.items()
    }
    commands["gap"] = commands_for(params["gap"], packets[~packets["ipv6"]])
    dump = fill(params["air"].command_layout, [{"op": air.Op.DUMP}])
    await probe.write("air_command", air.Op.DUMP)
    events["air"] += (await probe.events())["air"]
    for name, own in commands.items():
        assert await probe.read(f"{name}_packets") == len(own)
        model = CORES[name].model(params[name])
        wanted = model.process(own).results
        wanted = to_ints(model.process(dump).results if name == "air" else wanted)
        order = sorted if name in ("af", "sf") else list
        assert order(events[name]) == order(wanted) and len(wanted) > 10, name
    outcomes = Counter(outcome for _, outcome in frames)
    assert {o: await probe.read(o.name.lower()) for o in outcomes} == outcomes
    assert await probe.read("frames") == len(frames)


@test
async def query_and_clear(dut):
    probe = await started(dut)
    await probe.send([frame(9, 0), frame(9, 1)])
    await probe.events()
    (key,) = to_ints(keys_of(decoded([frame(9)]), PARAMS["air"].key_layout))
    await probe.write_key(key)
    answers = []
    for op in (air.Op.QUERY, air.Op.CLEAR, air.Op.QUERY):
        assert await probe.write("air_command", op) == AxiResp.OKAY
        answers += [(event["kind"], event["size"]) for event in await probe.events("air")]
    assert answers == [(air.Kind.QUERY, 2), (air.Kind.DONE, 0), (air.Kind.QUERY, 0)]
    await probe.write("gap_command", gap.Op.CLEAR)
    await probe.send([frame(9, 10), frame(9, 16)])
    assert [event["size"] for event in await probe.events("gap")] == [6]


@test
async def a_rule_is_loaded_through_the_registers(dut):
    probe, params = await started(dut), PARAMS["fea"]
    layout, key_bits = params.command_layout, params.key_layout.size
    (key,) = to_ints(keys_of(decoded([frame(9)]), params.key_layout))
    loaded = loading([Rule(1, 1, 1), Rule(key, 2**key_bits - 1, 2)], params)
    await ClockCycles(dut.clk, 400)
    for command in to_ints(loaded.commands):
        fields = fields_of(layout, command)
        await probe.write_key(fields["key"])
        await probe.write("fea_operands", command >> layout["value"].offset)
        assert await probe.write("fea_command", fields["op"]) == AxiResp.OKAY
    await probe.send([frame(9), frame(9), frame(3), frame(4), frame(9)])
    await probe.events()
    await probe.write("fea_command", fea.Op.DUMP)
    entries = [event for event in await probe.events("fea") if event["kind"] == fea.Kind.ENTRY]
    assert {loaded.rules[entry["place"]]: entry["value"] for entry in entries} == {0: 1, 1: 3}


@test
async def a_command_waits_for_its_core_and_a_second_is_refused(dut):
    probe = await started(dut)
    probe.sink.clear_pause_generator()
    probe.sink.pause = True
    taken = 0
    await ClockCycles(dut.clk, 400)
    while await probe.write("air_command", air.Op.QUERY) == AxiResp.OKAY:
        taken += 1
    assert await probe.read("air_command") == 1
    probe.sink.pause = False
    assert len(await probe.events("air")) == taken > 20
    assert await probe.read("air_command") == 0


@test
async def no_tick_is_lost_and_the_timer_keeps_time(dut):
    probe = await started(dut)
    dut.tick.value = dut.dropped.value = 1
    await ClockCycles(dut.clk, 5)
    dut.tick.value = dut.dropped.value = 0
    done = [(event["kind"], event["window"]) for event in await probe.events("af")]
    assert done == [(windows.Kind.DONE, window) for window in range(5)]
    assert await probe.read("dropped") == 5

    probe.sink.clear_pause_generator()
    probe.sink.pause = False
    await probe.write("tick_cycles", 333)
    beats = []
    for _ in range(2000):
        await RisingEdge(dut.clk)
        beats.append(bool(dut.m_axis_tvalid.value) and dut.m_axis_tid.value == PARAMS["af"].core_id)
    assert set(np.diff(np.flatnonzero(beats))) == {333}
