"""The tap's cocotb tests, on two unrelated clocks. Each one holds for any cores and parameters."""

import os
import random
from collections.abc import AsyncIterator, Iterable, Iterator, Sequence
from contextlib import asynccontextmanager
from itertools import islice, takewhile
from typing import Any

import cocotb
from cocotb.clock import Clock
from cocotb.triggers import ClockCycles, RisingEdge

from flowsketch.reference.af.model import AfModel
from flowsketch.reference.air.model import AirModel
from flowsketch.reference.fea.model import FeaModel
from flowsketch.reference.fea.rules import Rule, loading
from flowsketch.reference.gap.model import GapModel
from flowsketch.reference.parser import narrowed, parse
from flowsketch.reference.sf.model import SfModel
from flowsketch.sim.bench.bench import given_parameters
from flowsketch.sim.bench.frames import crafted, ethernet, ipv4, udp
from flowsketch.sim.bench.tap_bench import PERIOD_PS, Event, TapBench, in_lanes
from flowsketch.spec import af, air, fea, gap, sf, windows
from flowsketch.spec.probe import Outcome
from flowsketch.spec.words import fields_of, fill, to_ints

# Set to send a frame of every size up to the largest jumbo frame, which takes a million cycles.
EVERY_SIZE_VARIABLE = "FLOWSKETCH_BENCH_EVERY_SIZE"
KINDS: dict[str, Any] = {
    "air": (air.AirParams, AirModel),
    "gap": (gap.GapParams, GapModel),
    "af": (af.AfParams, AfModel),
    "sf": (sf.SfParams, SfModel),
    "fea": (fea.FeaParams, FeaModel),
}
_FCS_BYTES = 4
# Frames after which traffic stops, should a sweep of large tables still be at work.
_MOST_UNDER_LOAD = 4000
test = cocotb.test(timeout_time=30, timeout_unit="ms")


async def started(dut: Any) -> TapBench:
    """Windows and epochs end only when a test says so."""
    cores = [KINDS[name][0](**given) for name, given in given_parameters().items()]
    bench = await TapBench.started(dut, cores, lambda params: KINDS[params.name][1](params))
    for core in windowed(bench):
        await bench.configure(core, window="1s")
    if "air" in bench.cores:
        await bench.write("air_epoch_ticks", 0)
    return bench


def windowed(bench: TapBench) -> list[str]:
    return [name for name, core in bench.cores.items() if isinstance(core, windows.WindowedParams)]


def swept(bench: TapBench) -> list[str]:
    return [name for name in bench.cores if name in ("air", "fea")]


class Traffic:
    """A few skewed flows in short trains, which skip sequence numbers now and then."""

    def __init__(self, seed: str, flows: int = 40, skips: float = 0.05) -> None:
        self._rng, self._skips = random.Random(f"{seed} {cocotb.RANDOM_SEED}"), skips
        self._numbers = [0] * flows
        self._flows = self._trains()

    def frame(self, size: int = 64) -> bytes:
        """`size` counts the FCS, which the MAC removes."""
        flow = next(self._flows)
        self._numbers[flow] += 7 if self._rng.random() < self._skips else 1
        number = self._numbers[flow] % 2**16
        rtp = b"\x80\x08" + number.to_bytes(2) + bytes(4) + flow.to_bytes(4)
        # Options put the ports in the second beat of the widest bus.
        options = 10 * (flow % 2) if size > 100 else 0
        # Half declare far more than they hold, so that counts of bytes grow fast.
        total = 2**16 - 1 - number % 1000 if number % 2 else None
        # The flows differ in both ports, and in each prefix of both addresses.
        datagram, host = udp(rtp, 2000 + flow, 5004 + flow), flow * 0x05030107 % 2**32
        packet = ipv4(datagram, src=host, dst=host ^ 2, ip_id=number, options=options, total=total)
        return ethernet(0x0800, packet).ljust(size - _FCS_BYTES, b"\0")

    def frames(self, count: int, size: int = 64) -> list[bytes]:
        return [self.frame(size) for _ in range(count)]

    def _trains(self) -> Iterator[int]:
        weights = [1 / (1 + flow) for flow in range(len(self._numbers))]
        while True:
            flows = self._rng.choices(range(len(weights)), weights)
            yield from flows * self._rng.choice([1, 1, 2, 5])


@asynccontextmanager
async def under_load(bench: TapBench, traffic: Traffic, **pace: Any) -> AsyncIterator[None]:
    """The shortest frames come at line rate meanwhile."""
    going = True
    frames = takewhile(lambda _: going, iter(traffic.frame, None))
    sending = cocotb.start_soon(bench.send(islice(frames, _MOST_UNDER_LOAD), **pace))
    await bench.cycles(30)
    yield
    going = False
    await sending


async def list_everything(bench: TapBench, cores: Iterable[str] | None = None) -> None:
    await bench.settle()
    for core in bench.cores if cores is None else cores:
        if core in swept(bench):
            await bench.command(core, air.Op.END_EPOCH)
        elif core in windowed(bench):
            await bench.command(core, windows.Op.TICK)
        await bench.settle()


def is_among(some: Sequence[Event], events: Sequence[Event]) -> bool:
    """In the same order."""
    rest = iter(events)
    return all(event in rest for event in some)


@test
async def every_frame_size_at_line_rate(dut: Any) -> None:
    bench, traffic = await started(dut), Traffic("sizes")
    beat = bench.params.width // 8
    sizes = [*range(64, 270), *range(1514, 1524), 9017, 9018]
    if os.environ.get(EVERY_SIZE_VARIABLE):
        sizes = list(range(64, 9019))
    await bench.send(map(traffic.frame, sizes))
    # The most frames for `clk`, and then those that waste most of their last beat.
    await bench.send(traffic.frames(600), bunch=12)
    for size in (65 + _FCS_BYTES, 2 * max(64, beat) + 1 + _FCS_BYTES):
        await bench.send(traffic.frames(100, size), bunch=4)
    await bench.send(frame for frame, _ in crafted())
    await list_everything(bench)
    await bench.check()
    outcomes = [parse(frame, bench.params.key_layout)["outcome"] for frame in bench.frames]
    for outcome in Outcome:
        assert await bench.read(outcome.name.lower()) == outcomes.count(outcome), outcome.name


@test
async def epochs_and_windows_end_under_full_load(dut: Any) -> None:
    bench, traffic = await started(dut), Traffic("epochs")
    key = parse(Traffic("", flows=1).frame(), bench.params.key_layout)["key"]
    ends = air.Op.END_EPOCH
    # A word that one epoch leaves, and the next does not touch, would show in the one after that.
    lone = Traffic("lone", flows=1)
    for op, flows in zip(
        (ends, ends, air.Op.CLEAR, ends, ends), (traffic, lone, lone, traffic, traffic), strict=True
    ):
        async with under_load(bench, flows):
            await bench.cycles(200)
            for core in swept(bench):
                await bench.command(core, op)
            if "air" in bench.cores:
                await bench.command(
                    "air", air.Op.QUERY, narrowed(key, bench.cores["air"].key_layout)
                )
            for core in windowed(bench):
                await bench.command(core, windows.Op.TICK)
            for core in swept(bench):
                await bench.until(f"{core}_busy", 0)
    await list_everything(bench)
    await bench.check()


@test
async def rules_change_under_full_load_and_outlive_an_epoch(dut: Any) -> None:
    bench, traffic = await started(dut), Traffic("rules")
    if not (params := bench.cores.get("fea")):
        return
    key = parse(Traffic("", flows=1).frame(), params.key_layout)["key"]
    rules = loading([Rule(key, 2**params.key_layout.size - 1, 2)], params)
    async with under_load(bench, traffic):
        for word in to_ints(rules.commands):
            fields = fields_of(params.command_layout, word)
            await bench.command("fea", **fields)
        for _ in range(2):
            await bench.cycles(100)
            await bench.command("fea", fea.Op.END_EPOCH)
    await bench.settle()
    await bench.command("fea", fea.Op.FLUSH)
    await bench.settle()
    await bench.send(traffic.frames(50))
    await list_everything(bench)
    await bench.check()
    assert [event["kind"] for event in bench.events["fea"]].count(fea.Kind.ENTRY) in (1, 2)


@test
async def a_dump_in_mid_epoch_lists_only_what_was_true_meanwhile(dut: Any) -> None:
    bench, traffic = await started(dut), Traffic("dump", flows=200)
    if not (params := bench.cores.get("air")):
        return
    await bench.configure("air", threshold=1)
    dump = fill(params.command_layout, [{"op": air.Op.DUMP}])
    spans = []
    async with under_load(bench, traffic, load=0.7):
        for _ in range(min(25, max(2, 1000 // params.tables.l1_buckets))):
            first = await bench.command("air", air.Op.DUMP)
            await bench.until("air_busy", 0)
            spans.append((first, await bench.read("air_packets")))
    await bench.settle()

    packets, events = bench.packets("air"), iter(bench.events["air"])
    for first, last in spans:
        model = bench.model_after("air", packets[:first])
        states = [model.process(dump).results[:-1]]
        for at in range(first, last):
            model.process(packets[at : at + 1])
            states.append(model.process(dump).results[:-1])
        seen = [[fields_of(params.result_layout, word) for word in to_ints(s)] for s in states]
        listed = list(takewhile(lambda event: event["kind"] != air.Kind.DONE, events))
        for event in listed:
            assert any(event in state for state in seen), f"{event} was never true"
        keys = [event["key"] for event in listed]
        for key in set.intersection(*({flow["key"] for flow in state} for state in seen)):
            assert keys.count(key) == 1, f"flow {key:#x} stayed, but is not listed once"
    # The dumps have changed nothing.
    bench.events["air"].clear()
    await bench.command("air", air.Op.DUMP)
    await bench.settle()
    final = to_ints(bench.model_after("air", packets).process(dump).results)
    bench.compare("air", [fields_of(params.result_layout, word) for word in final])


@test
async def counting_goes_on_while_nobody_reads(dut: Any) -> None:
    bench, traffic = await started(dut), Traffic("reader", flows=100, skips=0.5)
    for core in windowed(bench):
        await bench.configure(core, window=_shortest_window(bench.cores[core]))
    bench.set_reading(False)
    await bench.send(traffic.frames(1500))
    async with under_load(bench, traffic):
        for core in swept(bench):
            await bench.command(core, air.Op.END_EPOCH)
        await bench.cycles(2500)
    await bench.cycles(200)
    lost = {core: await bench.read(f"{core}_lost_events") for core in bench.cores}
    bench.set_reading(True)
    await bench.check(cores=[])

    for core, params in bench.cores.items():
        given, wanted = bench.events[core], bench.wanted(core)
        assert await bench.read(f"{core}_packets") == len(bench.packets(core)), core
        lost_in_all = await bench.read(f"{core}_lost_events")
        assert len(given) + lost_in_all == len(wanted), f"{core} lost events without counting them"
        lanes = list(zip(in_lanes(params, given), in_lanes(params, wanted), strict=True))
        assert all(is_among(*lane) for lane in lanes), f"{core} gave events that the model lacks"
        if core in swept(bench):
            assert lanes[1][0] == lanes[1][1], f"{core}'s listing did not wait for its reader"
        if core in windowed(bench):
            assert await bench.read(f"{core}_late_windows") == 0, f"{core} waited for its reader"
        if core == "gap":
            assert lost[core] > 0 or len(wanted) < 64


def _shortest_window(params: windows.WindowedParams) -> int:
    """In packets, and a little more than is needed."""
    return max(2 * params.places, params.counter_fold.size) + 100


@test
async def a_clear_or_a_short_window_holds_up_no_other_core(dut: Any) -> None:
    bench, traffic = await started(dut), Traffic("others")
    for core in windowed(bench):
        await bench.write(f"{core}_window", 3)
    async with under_load(bench, traffic):
        await bench.cycles(600)
        position = await bench.command("gap", gap.Op.CLEAR) if "gap" in bench.cores else 0
        await bench.cycles(600)
    await list_everything(bench, swept(bench))
    await bench.check(swept(bench))
    for core in windowed(bench):
        assert await bench.read(f"{core}_packets") == len(bench.frames)
        assert await bench.read(f"{core}_late_windows") > 0
    if "gap" in bench.cores:
        missed = await bench.read("gap_missed")
        assert missed > 0 and missed + await bench.read("gap_packets") == len(bench.frames)
        bench.compare("gap", bench.wanted("gap", range(position, position + missed)))

    for core in windowed(bench):
        await bench.configure(core, window="1s")
        # A window that is overdue ends now. The sweep of large tables would outlast the load.
        await bench.send(traffic.frames(10))
        await bench.settle()
        bench.events[core].clear()
        async with under_load(bench, traffic):
            await bench.command(core, windows.Op.CLEAR)
            await bench.cycles(50)
        await bench.settle()
        counts = [await bench.read(f"{core}_{name}") for name in ("missed", "packets")]
        assert counts[0] > 0 and sum(counts) == len(bench.frames) == await bench.read("frames")


async def _tick(dut: Any, count: int) -> None:
    await RisingEdge(dut.clk)
    dut.tick.value = 1
    await ClockCycles(dut.clk, count)
    dut.tick.value = 0


@test
async def no_tick_is_lost_under_full_load(dut: Any) -> None:
    bench = await started(dut)
    async with under_load(bench, Traffic("ticks")):
        await _tick(dut, 3)
        await bench.cycles(500)
    await bench.check(cores=[])
    for core in windowed(bench):
        done = [e["window"] for e in bench.events[core] if e["kind"] == windows.Kind.DONE]
        assert done == [0, 1, 2]
        assert await bench.read(f"{core}_late_windows") == 2


@test
async def ticks_end_an_epoch_as_often_as_is_set(dut: Any) -> None:
    bench, traffic = await started(dut), Traffic("timed epochs")
    if "air" not in bench.cores:
        return
    for length in (1, 3):
        await bench.write("air_epoch_ticks", length)
        for number in range(1, 2 * length + 1):
            async with under_load(bench, traffic):
                before = await bench.read("air_packets")
                await _tick(dut, 1)
                await bench.cycles(100)
            if number % length == 0:
                cut = await bench.note_command("air", {"op": air.Op.END_EPOCH})
                assert before <= cut < before + 100, "the epoch did not end at its tick"
            await bench.settle()
    assert await bench.read("air_late_epochs") == 0
    # The second end is due during the first one's sweep, and waits for it.
    await _tick(dut, 3)
    await bench.cycles(10)
    await _tick(dut, 3)
    await bench.settle()
    for _ in range(2):
        await bench.note_command("air", {"op": air.Op.END_EPOCH})
    assert await bench.read("air_late_epochs") == 1
    await bench.check(["air"])


@test
async def a_slow_or_stopped_clock_drops_whole_frames_and_counts_them(dut: Any) -> None:
    bench, traffic = await started(dut), Traffic("slow")
    bench.clock.stop()
    frames = traffic.frames(100, 140)
    await bench.mac.send(frames)
    bench.clock.start()
    await bench.settle()
    taken, dropped = [await bench.read(name) for name in ("frames", "dropped")]
    assert 0 < taken <= 32 and taken + dropped == len(frames)
    # The frames that found room are whole, and so are those after the loss.
    bench.frames += frames[:taken]
    await bench.send(traffic.frames(100, 140))
    await list_everything(bench)
    for core in bench.cores:
        bench.compare(core, bench.wanted(core))

    bench.clock.stop()
    Clock(dut.clk, 2 * PERIOD_PS * 512 // bench.params.width, "ps", impl="gpi").start()
    async with under_load(bench, traffic):
        await bench.until("dropped", dropped + 1, or_more=True)
        # There is a frame for every cycle now, and still the host gets its turn.
        assert await bench.command(next(iter(bench.cores)), 0) < _MOST_UNDER_LOAD // 3
    await ClockCycles(dut.clk, 100)
    taken, dropped, packets = [await bench.read(n) for n in ("frames", "dropped", "packets")]
    assert taken + dropped == bench.mac.sent and packets == taken


@test
async def the_macs_side_stops_or_is_reset_alone(dut: Any) -> None:
    bench, traffic = await started(dut), Traffic("rx_rst")
    mac, cut = bench.mac, 0

    async def first_part() -> tuple[bytes, bytes]:
        """What is left of this frame would pass for another."""
        await bench.send(traffic.frames(5))
        first, rest = traffic.frame(128 + _FCS_BYTES), traffic.frame(200)
        await mac.beats(first, last=False)
        return first, rest

    async def reset(cycles: int) -> None:
        dut.rx_rst.value = 1
        await ClockCycles(dut.rx_clk, cycles)
        dut.rx_rst.value = 0

    for cycles in (1, 2, 9):
        # The MAC goes on through the reset.
        _, rest = await first_part()
        await reset(cycles)
        await mac.beats(rest)
        await mac.beats(following := traffic.frame())
        bench.frames.append(following)
        mac.go_idle()
        # The MAC is reset too, and never ends its frame.
        await first_part()
        mac.go_idle()
        await reset(cycles)
        cut += 2

    first, rest = await first_part()
    mac.go_idle()
    mac.clock.stop()
    await list_everything(bench)
    mac.clock.start(start_high=False)
    await RisingEdge(dut.rx_clk)
    await mac.beats(rest)
    bench.frames.append(first + rest)
    # The frames that have ended are not lost to a reset straight after them.
    mac.go_idle()
    await reset(1)
    await bench.send(traffic.frames(20))
    await list_everything(bench)
    await bench.check()
    assert await bench.read("cut_frames") == cut


@test
async def the_cores_side_is_reset_alone(dut: Any) -> None:
    bench, traffic = await started(dut), Traffic("rst")
    for rx_runs in (True, False):
        async with under_load(bench, traffic):
            for core in swept(bench):
                await bench.command(core, air.Op.END_EPOCH)
            await RisingEdge(dut.clk)
            dut.rst.value = 1
            if not rx_runs:
                bench.mac.clock.stop()
            await RisingEdge(dut.clk)
            dut.rst.value = 0
            before, sent = bench.frames, bench.mac.sent
            bench.forget()
            await RisingEdge(dut.clk)
            if not rx_runs:
                await bench.until("ready", 1)
                bench.mac.clock.start(start_high=False)
            await bench.until("ready", 1)
            await bench.cycles(100)
        await bench.send(traffic.frames(50))
        await bench.settle()
        taken, dropped = [await bench.read(name) for name in ("frames", "dropped")]
        # Some of the frames that were on their way as the reset came are counted too.
        assert 0 <= taken + dropped - (bench.mac.sent - sent) <= 32
        assert dropped > 0 or not rx_runs
        bench.frames = (before + bench.frames)[-taken:]
        await list_everything(bench, swept(bench))
        for core in bench.cores.keys() - windowed(bench):
            bench.compare(core, bench.wanted(core))
        for core in bench.cores:
            assert await bench.read(f"{core}_missed") == 0
