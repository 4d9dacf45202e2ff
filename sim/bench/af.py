"""AF-Detector's cocotb tests. They expect a dozen or so cells, narrow counters and a high decay."""

from collections import deque
from dataclasses import replace
from itertools import product
from typing import Any

import cocotb

from flowsketch.hdl.af import AfDetector
from flowsketch.hdl.af.bank import bucket_layout
from flowsketch.reference.af import algorithm, stress
from flowsketch.reference.af.model import AfModel
from flowsketch.reference.model import Answers
from flowsketch.sim.bench.bench import Bench, Command, given_parameters
from flowsketch.sim.bench.streams import cycle
from flowsketch.spec.af import ROWS, TURNS, AfParams
from flowsketch.spec.windows import Kind, Op
from flowsketch.spec.words import Words, fields_of

TICK: Command = {"op": Op.TICK}
CLEAR: Command = {"op": Op.CLEAR}
EVENTS = ("promotion", "replacement", "window end")


class _WatchedModel(AfModel):
    """Notes the distance in cycles from each event to those just before it."""

    def __init__(self, params: AfParams, met: set[tuple[str, str, int]]) -> None:
        super().__init__(params)
        self._met = met
        self._recent: deque[tuple[str, int]] = deque(maxlen=32)

    def process(self, commands: Words) -> Answers:
        tally, window = self.detector.tally.copy(), self.window
        answers = super().process(commands)
        rose = self.detector.tally > tally
        promoted = rose[algorithm.AT_HOME] or rose[algorithm.NEXT_DOOR]
        happened = (promoted, rose[algorithm.REPLACED], self.window > window)
        for event in (name for name, now in zip(EVENTS, happened, strict=True) if now):
            self._met |= {(earlier, event, cycle() - when) for earlier, when in self._recent}
            self._recent.append((event, cycle()))
        return answers


class AfBench(Bench[AfModel]):
    def __init__(self, dut: Any, seed: str) -> None:
        self.params = AfParams(**given_parameters())
        self.met: set[tuple[str, str, int]] = set()
        core = AfDetector(self.params)
        self.period = core.shortest_window
        super().__init__(dut, core, lambda: _WatchedModel(self.params, self.met), seed)

    async def start_over(self, **registers: int | str) -> None:
        await self.drain()
        self.params = self.model.params = replace(self.params, **registers)  # type: ignore[arg-type]
        self.set_registers(self.params.register_values)
        await self.send([CLEAR])
        await self.drain()
        self.results.clear()

    def keys(self, count: int) -> list[int]:
        return [self.rng.getrandbits(self.params.key_layout.size) for _ in range(count)]

    def crowd(self, keys: list[int], length: int, ends: float = 0) -> list[Command]:
        """Packets in trains or not, of which a share `ends` give way to a window's end."""
        commands: list[Command] = []
        key = keys[0]
        for _ in range(length):
            key = key if self.rng.random() < 0.3 else self.rng.choice(keys)
            ending = self.rng.choice([Op.TICK, Op.LAST_PACKET])
            commands.append({"key": key, "op": ending if self.rng.random() < ends else Op.PACKET})
        return commands

    def of_kind(self, kind: Kind) -> list[dict[str, int]]:
        return [result for result in self.results if result["kind"] == kind]

    def interpret(self, rams: dict[str, list[int]]) -> dict[str, list[int]]:
        params, window = self.params, self.model.window
        parity, turn = window % 2, window % TURNS
        banks = range(params.banks)
        spare = [f"entries_{1 - parity}", *(f"counters{r}_{2 - parity}" for r in range(ROWS))]
        spare += [f"buckets{b}_{1 + (turn + 1) % TURNS}" for b in banks]
        spare += [f"counts{b}_{2 - parity}" for b in banks]
        for name in spare:
            assert not any(rams[name]), f"{name} is not ready for the next window"

        def unexpired(name: str) -> list[int]:
            words = zip(rams[f"{name}_0"], rams[f"{name}_{1 + parity}"], strict=True)
            return [word * mark for word, mark in words]

        tables: dict[str, list[int]] = {"owners": [], "packets": [], "runs": []}
        owner_bits = bucket_layout(params)["owners"].width // params.cells
        places = product(range(params.row_fold.size), banks, range(params.cells))
        for place, (row, bank, cell) in enumerate(places):
            busy, was_busy = (
                rams[f"buckets{bank}_{1 + (turn - ago) % TURNS}"][row] >> cell & 1 for ago in (0, 1)
            )
            owner = rams[f"buckets{bank}_0"][row] >> cell * owner_bits & 2**owner_bits - 1
            entry = fields_of(params.entry_layout, rams[f"entries_{parity}"][place])
            count = unexpired(f"counts{bank}")[row] >> cell * params.counter_bits
            assert entry["busy"] == busy, f"the ledger and the bucket differ on place {place}"
            assert busy or count % 2**params.counter_bits == entry["packets"], f"at place {place}"
            tables["owners"].append(owner if busy or was_busy else algorithm.NOWHERE)
            tables["packets"].append(entry["packets"])
            tables["runs"].append(0 if entry["admitted"] else rams["runs"][place])
        return tables | {"counters": [n for r in range(ROWS) for n in unexpired(f"counters{r}")]}


@cocotb.test()
async def a_lone_flow_is_exact_at_every_distance(dut: Any) -> None:
    bench = await AfBench.started(dut, "lone")
    await bench.start_over(window="1s", alpha=4, beta=2)
    most = 2**bench.params.packets_bits - 1
    sizes = [4, 5, 3, 4, most + 2, 0, 4]
    for distance in bench.distances:
        # The key of all zeros has the fingerprint that an empty cell holds.
        packet = {"key": bench.keys(1)[0] * (distance % 2)}
        for size in sizes:
            await bench.send([*bench.spaced([packet] * size, distance), TICK])
        await bench.finish()
        reports = [(r["since"], r["window"], r["packets"]) for r in bench.of_kind(Kind.REPORT)]
        assert reports == [(0, 1, 5), (3, 4, most)]
        assert [r["window"] for r in bench.of_kind(Kind.NAME)] == [0, 1, 3, 4, 6]
        await bench.start_over()


@cocotb.test()
async def promotions_replacements_and_ends_meet_at_every_distance(dut: Any) -> None:
    bench = await AfBench.started(dut, "distance")
    wanted = set(product(EVENTS, EVENTS, bench.distances))
    keys, reach = bench.keys(3 * bench.params.places), len(bench.distances)

    def burst() -> list[Command]:
        commands = list(bench.with_idles(bench.crowd(keys, 2 * reach), bench.rng.random() / 2))
        return commands[: bench.rng.randint(0, 2 * reach)]

    for round_ in range(600):
        if round_ % 30 == 0:
            await bench.finish()
            await bench.start_over(window="1s", alpha=1 + round_ // 30 % 2, beta=1)
        # The pause lets the last sweep finish, so that no end holds up what follows it.
        await bench.send([*burst(), *[None] * bench.period, *burst(), TICK])
        if round_ % 5 == 0:
            await bench.send([*[None] * (round_ // 5 % reach), TICK])
        if wanted <= bench.met and round_ > 60:
            break
    await bench.finish()
    assert wanted <= bench.met, f"never met: {sorted(wanted - bench.met)}"


@cocotb.test()
async def a_crowd_meets_every_case(dut: Any) -> None:
    bench = await AfBench.started(dut, "crowd")
    tally = bench.model.detector.tally * 0
    for round_ in range(8):
        alpha = [2**bench.params.counter_bits - 1, 2, 3, 4][round_ % 4]
        await bench.start_over(window=bench.rng.randint(40, 150), alpha=alpha, beta=1 + round_ % 3)
        keys = bench.keys(4 * round_) + stress.rivals(bench.params, bench.rng, 4 + 2 * round_)
        commands = bench.crowd(keys, 700, ends=round_ % 2 / 50)
        await bench.send(bench.with_idles(commands, share=round_ % 3 / 5))
        await bench.finish()
        tally += bench.model.detector.tally
    tally[algorithm.NEXT_DOOR] += bench.params.banks == 1
    assert tally.all(), f"cases met: {tally}"


@cocotb.test()
async def only_a_short_window_holds_up_the_input(dut: Any) -> None:
    bench = await AfBench.started(dut, "rate")
    keys = bench.keys(bench.params.places)
    for window in (bench.period, bench.period - 1, 2, 1):
        await bench.start_over(window=window, alpha=1, beta=1)
        started = cycle()
        await bench.send(bench.crowd(keys, 6 * window))
        assert (cycle() - started == 6 * window) == (window == bench.period)
        await bench.finish()
        assert len(bench.of_kind(Kind.REPORT)) >= len(bench.of_kind(Kind.DONE)) == 6


@cocotb.test()
async def window_numbers_wrap_and_runs_saturate(dut: Any) -> None:
    bench = await AfBench.started(dut, "wrap")
    numbers = 2**bench.params.window_bits
    await bench.start_over(window=3, alpha=3, beta=numbers - 1)
    await bench.send([{"key": 5}] * 3 * 3 * numbers)
    await bench.finish()
    windows = [result["window"] for result in bench.of_kind(Kind.REPORT)]
    assert windows == [window % numbers for window in range(numbers - 2, 3 * numbers)]


@cocotb.test()
async def back_pressure_loses_nothing(dut: Any) -> None:
    bench = await AfBench.started(dut, "back-pressure")
    await bench.start_over(window=90, alpha=1, beta=1)
    bench.stall_in_bursts(longest=20 * bench.core.latency)
    keys = bench.keys(2 * bench.params.places)
    for _ in range(4):
        await bench.send([*bench.with_idles(bench.crowd(keys, 400, 0.03), 0.1), TICK, CLEAR])
    await bench.send(bench.crowd(keys, 100))
    await bench.finish()
    assert bench.scoreboard.held_commands and bench.scoreboard.held_results
    assert bench.seen("kind") == set(Kind)


@cocotb.test()
async def reset_in_mid_stream_clears_everything(dut: Any) -> None:
    bench = await AfBench.started(dut, "reset")
    await bench.start_over(window=80, alpha=2, beta=1)
    keys = bench.keys(10)
    for interrupted in ([TICK], [TICK, *[None] * 30], [TICK, TICK], [TICK, CLEAR, None]):
        await bench.send([*bench.crowd(keys, 200), *interrupted])
        assert bench.scoreboard.owed, "nothing was in flight"
        await bench.reset()
        await bench.finish()
    await bench.reset()
    await bench.send(bench.crowd(keys, 200))
    await bench.finish()
