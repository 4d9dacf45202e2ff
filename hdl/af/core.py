"""The whole detector: window clock, hashes, both parts, the ledger and the result queue."""

import numpy as np
from amaranth import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import data, wiring
from numpy.typing import NDArray

from flowsketch.hdl.af.bank import Bank
from flowsketch.hdl.af.decision import Decision, decide, safe_count
from flowsketch.hdl.af.ledger import Ledger
from flowsketch.hdl.lib.core import Core, Cycles, Schedule, Timing
from flowsketch.hdl.lib.counter_rows import CounterRows
from flowsketch.hdl.lib.draws import Draws
from flowsketch.hdl.lib.hash import H3, fold, hashed
from flowsketch.hdl.lib.pipeline import Staged, register
from flowsketch.hdl.lib.result_queue import ResultQueue
from flowsketch.hdl.lib.select import chunks, pick
from flowsketch.hdl.lib.window_clock import SweepTimes, WindowClock
from flowsketch.spec.af import ROWS, AfParams
from flowsketch.spec.draws import first_state
from flowsketch.spec.hashing import Fold
from flowsketch.spec.windows import Kind, Op
from flowsketch.spec.words import Words, unpack

_STEP = data.StructLayout({"packet": 1, "ends": 1, "clear": 1, "slot": 1})


class AfDetector(Core):
    """Takes a packet every cycle while windows last `shortest_window` cycles or more.

    A NAME follows its packet by `latency` cycles. A window's reports come during the next one.
    """

    params: AfParams
    tick_op = Op.TICK

    def __init__(self, params: AfParams) -> None:
        super().__init__(params)
        self._rows = rows = CounterRows(ROWS, params.counter_fold.size, params.counter_bits)
        self._banks = banks = [Bank(params) for _ in range(params.banks)]
        self._ledger = ledger = Ledger(params)
        erased = {f"counters{row}": ram for row, ram in enumerate(rows.rams)}
        for number, bank in enumerate(banks):
            erased |= {f"buckets{number}": bank.bucket_ram, f"counts{number}": bank.count_ram}
        self.tables = {"runs": ledger.runs} | {
            f"{name}_{number}": plane
            for name, ram in {**erased, "entries": ledger.entry_ram}.items()
            for number, plane in enumerate(ram.planes)
        }

        # Stage 0 is the input register.
        self._located = H3.LATENCY + 2
        self._decide = self._located + max(rows.latency, banks[0].latency)
        self._post = self._decide + 3
        self._answer = self._post + ledger.latency
        flight = self._answer + 2
        self.latency = flight + ResultQueue.LATENCY
        self._queue = ResultQueue(params.result_layout, flight)
        self.hazard_window = max(table.latency for table in self.tables.values()) + 6

        # The walk gives way to each NAME, of which a window has at most one for each place.
        self._clock = WindowClock(
            lead=self._post + ledger.posting_cycles,
            wipe_length=max(ram.wipe_length for ram in erased.values()),
            walk_length=2 * params.places + 1,
        )
        self.shortest_window = self.reset_cycles = self._clock.period
        self.longest_pause = 2 * self._clock.period

    def deferred(self, results: Words) -> NDArray[np.bool_]:
        return unpack(self.params.result_layout, results, "kind") != Kind.NAME

    def schedule(self) -> Schedule:
        sweeps, params = SweepTimes(self._clock), self.params

        def timing(commands: Words, taken: Cycles, results: Words, causes: Cycles) -> Timing:
            kinds = unpack(params.result_layout, results, "kind")
            clears = np.flatnonzero(unpack(params.command_layout, commands, "op") == Op.CLEAR)
            ready = sweeps.advance(taken, causes[kinds == Kind.DONE], clears)
            swept = kinds != Kind.NAME
            earliest = np.where(swept, ready[causes], taken[causes]) + self.latency
            return Timing(ready, earliest, earliest + swept * self._clock.period)

        return timing

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.clock = clock = self._clock
        m.submodules.identification = self._rows
        m.submodules.ledger = ledger = self._ledger
        m.submodules.queue = queue = self._queue
        wiring.connect(m, queue.o, wiring.flipped(self.o))

        op, taken = self.i.payload.op, self.i.valid & self.i.ready
        m.d.comb += [
            self.i.ready.eq(clock.ready & queue.room),
            clock.packet.eq(taken & op.matches(Op.PACKET, Op.LAST_PACKET)),
            clock.tick.eq(taken & op.matches(Op.TICK, Op.LAST_PACKET)),
            clock.clear.eq(taken & (op == Op.CLEAR)),
            clock.length.eq(self.window),
            clock.walking.eq(ledger.walking),
            ledger.sweep.eq(clock.sweep),
            ledger.beta.eq(self.beta),
        ]
        # Every cycle with room reserves a slot in the queue, for a NAME or else for the walk.
        starting = _STEP(Cat(clock.packet, clock.ends, clock.clear, queue.room))
        step = Staged(m, "step", starting, -1, reset=True)
        key = Staged(m, "key", self.i.payload.key, -1)
        phase = Staged(m, "phase", clock.phase, -1)

        rows, home = self._locate(m, key[0], step, phase)
        decision = self._decision(m, step, home[self._decide])
        names, place = self._post_to_ledger(m, decision, step, rows)
        m.d.comb += [
            ledger.parity.eq(phase[self._post].parity),
            ledger.may_report.eq(step[self._post].slot & ~names[self._post]),
        ]

        at = self._answer
        answers = names[at] | ledger.reports | ledger.done
        m.d.comb += [
            queue.reserve.eq(step[0].slot),
            queue.push.eq(register(m, "push", answers, reset=True)),
            queue.cancel.eq(register(m, "cancel", step[at].slot & ~answers, reset=True)),
            queue.word.eq(self._result(m, step[at], names[at], key[at], place[at])),
        ]
        return m

    def _locate(
        self, m: Module, key: Value, step: Staged, phase: Staged
    ) -> tuple[list[Staged], Staged]:
        """Starts every read. Returns the packet's row in each bank, and its home bank, one-hot."""
        params, hashes, identification = self.params, self.params.hashes, self._rows
        start = self._decide - identification.latency
        for number, matrix in enumerate(hashes.rows):
            index = fold(hashed(m, f"counter{number}", matrix, key), params.counter_fold)
            staged = Staged(m, f"index{number}", index, H3.LATENCY)
            m.d.comb += identification.index[number].eq(staged[start])
        m.d.comb += identification.parity.eq(phase[start].parity)
        m.d.comb += identification.sweep.eq(self._clock.sweep)

        folded, last = H3.LATENCY + 1, params.row_fold.size - 1
        row = register(m, "row", fold(hashed(m, "row", hashes.row, key), params.row_fold))
        own_bank = fold(hashed(m, "bank", hashes.bank, key), Fold(params.banks))
        fingerprint = hashed(m, "fingerprint", hashes.fingerprint, key)
        owner = Staged(m, "owner", params.owner_layout(Cat(fingerprint, own_bank)), H3.LATENCY)
        home = Cat(owner[folded].home == number for number in range(params.banks))
        nearby = [row]
        if params.banks > 1:
            above, below = Mux(row == last, 0, row + 1), Mux(row == 0, last, row - 1)
            nearby = [Mux(home[-1], above, row), row, Mux(home[0], below, row)]

        rows = [Staged(m, f"row{n}", each[: len(row)], folded) for n, each in enumerate(nearby)]
        for number, bank in enumerate(self._banks):
            m.submodules[f"bank{number}"] = bank
            start = self._decide - bank.latency
            m.d.comb += [
                bank.row.eq(rows[number][start]),
                bank.owner.eq(owner[start]),
                bank.phase.eq(phase[start]),
                bank.packet.eq(step[start].packet),
                bank.sweep.eq(self._clock.sweep),
            ]
        return rows, Staged(m, "home", home, folded)

    def _decision(self, m: Module, step: Staged, home: Value) -> Decision:
        params = self.params
        m.submodules.draws = draws = Draws(first_state(params.name, params.seed))
        m.d.comb += [draws.step.eq(step[0].packet), draws.restart.eq(step[0].clear)]
        decision = decide(
            m,
            self._banks,
            self._rows.old,
            home=home,
            one_short=register(m, "one_short", (self.alpha - 1)[: params.counter_bits]),
            safe=Staged(m, "safe", safe_count(params, draws.state), 1)[self._decide],
        )
        m.d.comb += self._rows.count.eq(step[self._decide].packet & ~decision.monitored)
        for bank, own in zip(self._banks, chunks(len(decision.stores), params.cells), strict=True):
            m.d.comb += bank.stores.eq(decision.stores[own])
        return decision

    def _post_to_ledger(
        self, m: Module, decision: Decision, step: Staged, rows: list[Staged]
    ) -> tuple[Staged, Staged]:
        """Returns whether the packet names its flow, and that flow's place."""
        params, ledger, after = self.params, self._ledger, self._decide + 1
        stored, matched = (
            register(m, "stored", decision.stores),
            register(m, "matched", decision.matches),
        )
        chosen, packet = stored | matched, step[after].packet
        row = pick(
            [chosen[own].any() for own in chunks(len(chosen), params.cells)],
            [r[after] for r in rows],
        )
        offset = pick(chosen, [Const(n) for n in range(len(chosen))])
        in_row = register(m, "chosen_row", row) * len(chosen) + register(m, "chosen_offset", offset)
        place = Staged(m, "place", in_row[: len(ledger.place)], after + 1)

        names = Staged(m, "names", packet & stored.any(), after, reset=True)
        hits = Staged(m, "hits", packet & matched.any(), after)[self._post]
        m.d.comb += [
            ledger.place.eq(place[self._post]),
            ledger.posting.counts.eq(hits | names[self._post]),
            ledger.posting.admits.eq(~hits),
            ledger.posting.makes_busy.eq(names[self._post]),
            ledger.estimate.eq(Staged(m, "estimate", self._rows.estimate, after + 1)[self._post]),
        ]
        return names, place

    def _result(
        self, m: Module, step: data.View, names: Value, key: Value, place: Value
    ) -> data.View:
        ledger, window = self._ledger, Signal(self.params.window_bits)
        with m.If(step.clear):
            m.d.sync += window.eq(0)
        with m.Elif(step.ends):
            m.d.sync += window.eq(window + 1)

        result = Signal(self.params.result_layout, reset_less=True)
        m.d.sync += result.eq(0)
        with m.If(names):
            m.d.sync += [result.key.eq(key), result.window.eq(window), result.place.eq(place)]
        with m.Elif(ledger.done):
            m.d.sync += [result.window.eq(ledger.report.window), result.kind.eq(Kind.DONE)]
        with m.Else():
            m.d.sync += [result.eq(ledger.report), result.kind.eq(Kind.REPORT)]
        return result
