"""The whole detector: hashes, the identification and monitoring parts, and their ledger."""

from amaranth import Cat, Module, Mux, Value
from amaranth.lib import data

from flowsketch.hdl.af.bank import Bank
from flowsketch.hdl.af.decision import Decision, decide, safe_count
from flowsketch.hdl.lib.counter_rows import CounterRows
from flowsketch.hdl.lib.draws import Draws
from flowsketch.hdl.lib.hash import KeyHashes, fold, hash_latency
from flowsketch.hdl.lib.ledger import Ledger, raised
from flowsketch.hdl.lib.pipeline import Staged, register
from flowsketch.hdl.lib.rotating import ExpiringRam, Planes
from flowsketch.hdl.lib.select import chunks
from flowsketch.hdl.lib.windowed_core import CellUse, WindowedCore
from flowsketch.spec.af import AfParams
from flowsketch.spec.draws import first_state
from flowsketch.spec.hashing import Fold
from flowsketch.spec.windows import ROWS

# After the hashes: a packet's own row, and then its row in every bank.
_LOCATING = 2
_JUDGING = 1


class _BusyRuns(Ledger):
    """A ledger whose runs are of windows in which a flow reached alpha.

    Ports:
        report: As in `Ledger`, with the closed window's count in `packets`. All the other ports are
            as there.

    Latency:
        As in `Ledger`, with one cycle to judge a place.

    When controls coincide:
        As in `Ledger`. A flow that was admitted in the closed window starts a new run, even if its
        cell had one.
    """

    def __init__(self, params: AfParams) -> None:
        super().__init__(params, judging=_JUDGING)

    def _judge(self, m: Module, visits: Value, entry: data.View, record: data.View) -> data.View:
        m.d.comb += self.report.packets.eq(Staged(m, "packets", entry.packets)[_JUDGING + 1])
        run = Mux(entry.busy, Mux(entry.admitted, 1, raised(record.run)), 0)
        return record.shape()(register(m, "run", run))


class AfDetector(WindowedCore):
    """Reports the flows that have been busy in each of the last `beta` windows.

    Ports:
        i: The commands: PACKET, TICK, CLEAR and LAST_PACKET.
        o: The results: NAME, REPORT and DONE.
        window: The number of packets in a window. With zero, only commands end one.
        alpha: The number of packets that makes a window busy for a flow, from 1.
        beta: The number of busy windows in a row that earns a report.

    Latency:
        A NAME follows its packet by `latency` cycles. A window's REPORTs, and then its DONE, come
        from a sweep that starts when the window ends and lasts `shortest_window` cycles. A slow
        reader delays them all.

    When controls coincide:
        Packets may come in any order, in every cycle. A LAST_PACKET that also fills the window ends
        only that one window. A NAME goes before a report that is ready in the same cycle, so NAMEs
        may pass the reports of an earlier window. If a window ends before the last one's sweep
        does, `i.ready` is low until that sweep is over.
    """

    params: AfParams

    def __init__(self, params: AfParams, *, nonstop: bool = False) -> None:
        size = params.counter_fold.size
        self._counter_rams = [ExpiringRam(params.counter_bits, size) for _ in range(ROWS)]
        self._rows = CounterRows(self._counter_rams)
        self._banks = [Bank(params) for _ in range(params.banks)]
        erased: dict[str, Planes] = {f"counters{n}": r for n, r in enumerate(self._counter_rams)}
        for number, bank in enumerate(self._banks):
            erased |= {f"buckets{number}": bank.cells.ram, f"counts{number}": bank.count_ram}
        self._hashed = hash_latency(params.mixer)
        deciding = self._hashed + _LOCATING + max(self._rows.latency, self._banks[0].latency)
        super().__init__(params, _BusyRuns(params), erased, deciding, nonstop=nonstop)

    def _follow(self, m: Module, key: Value, step: Staged, phase: Staged) -> CellUse:
        m.submodules.identification = identification = self._rows
        start, hashed = self._decide - identification.latency, KeyHashes(m, self.params.mixer, key)
        for number, matrix in enumerate(self.params.hashes.rows):
            index = fold(hashed(f"counter{number}", matrix), self.params.counter_fold)
            staged = Staged(m, f"index{number}", index, self._hashed)
            m.d.comb += identification.addr[number].eq(Cat(staged[start], phase[start].parity))
            m.d.comb += self._counter_rams[number].sweep.eq(self._clock.sweep)

        rows, home = self._locate(m, hashed, step, phase)
        decision = self._decision(m, step, home[self._decide])
        self._count_load(m, step[self._decide + 1].packet, decision)
        m.d.comb += self._ledger.least_run.eq(self.beta)
        estimate = Staged(m, "estimate", raised(identification.least), self._decide + 1)
        return CellUse(decision.matches, decision.stores, rows, estimate)

    def _count_load(self, m: Module, packet: Value, decision: Decision) -> None:
        """`packet` is of the stage after the decision."""
        promoted = packet & register(m, "was_promoted", decision.promoted)
        had_room = register(m, "had_room", decision.has_room).any()
        m.d.sync += [
            self.load.unmonitored.eq(packet & ~register(m, "had_cell", decision.matches).any()),
            self.load.admitted.eq(promoted & had_room),
            self.load.crowded.eq(promoted & ~had_room),
        ]

    def _locate(
        self, m: Module, hashed: KeyHashes, step: Staged, phase: Staged
    ) -> tuple[list[Staged], Staged]:
        """Starts the banks' reads. Returns the packet's row in each, and its own bank, one-hot."""
        params, hashes = self.params, self.params.hashes
        last, folded = params.row_fold.size - 1, self._hashed + 1
        row = register(m, "row", fold(hashed("row", hashes.row), params.row_fold))
        own_bank = fold(hashed("bank", hashes.bank), Fold(params.banks))
        fingerprint = hashed("fingerprint", hashes.fingerprint)
        owner = Staged(m, "owner", Cat(fingerprint, own_bank), self._hashed)
        home = Cat(owner[folded][len(fingerprint) :] == number for number in range(params.banks))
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
            one_short=(self.alpha - 1)[: params.counter_bits],
            safe=Staged(m, "safe", safe_count(params, draws.state), 1)[self._decide - 1],
        )
        m.d.comb += self._rows.count.eq(step[self._decide].packet & ~decision.monitored)
        for bank, own in zip(self._banks, chunks(len(decision.stores), params.cells), strict=True):
            m.d.comb += bank.stores.eq(decision.stores[own])
        return decision
