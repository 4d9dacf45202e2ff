"""The whole detector: hashes, the filter, the record table's cells and their ledger."""

from amaranth import Cat, Const, Module, Mux, Value

from flowsketch.hdl.lib.cells import Cells, first_vacant
from flowsketch.hdl.lib.hash import H3, fold, hashed
from flowsketch.hdl.lib.pipeline import Staged, wire
from flowsketch.hdl.lib.rotating import Planes
from flowsketch.hdl.lib.select import all_of
from flowsketch.hdl.lib.windowed_core import CellUse, WindowedCore
from flowsketch.hdl.sf.filter import Filter
from flowsketch.hdl.sf.records import SteadyRuns
from flowsketch.spec.sf import HISTORY, SfParams
from flowsketch.support.errors import InputError

_INDEXED = H3.LATENCY + 1


class SfDetector(WindowedCore):
    """Reports the flows that have held a steady rate for `gamma` windows or more.

    Every packet counts in the filter, so the filter's verdict does not depend on the table.

    Ports:
        i: The commands: PACKET, TICK, CLEAR and LAST_PACKET.
        o: The results: NAME, REPORT and DONE.
        window: The number of packets in a window. With zero, only commands end one.
        tolerance: The most that (max - min) / (max + min) may be, in thousandths.
        gamma: The number of steady windows in a row that earns a report. Under 3, it acts as 3.
        min_packets: The fewest packets that a steady window may have.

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

    params: SfParams

    def __init__(self, params: SfParams, *, nonstop: bool = False) -> None:
        if params.rule == "published":
            raise InputError("sf.rule=published exists only as a model: use --engine model")
        self._filter, self._runs = Filter(params), SteadyRuns(params)
        self._cells = Cells(params.fingerprint_bits, params.cells, params.row_fold.size)
        erased: dict[str, Planes] = {"buckets0": self._cells.ram}
        for number, rams in enumerate(self._filter.rams):
            erased |= {f"filter{number}row{row}": ram for row, ram in enumerate(rams)}
        deciding = _INDEXED + self._filter.latency
        super().__init__(params, self._runs, erased, deciding, nonstop=nonstop)
        self.tables |= {f"victims{parity}": ram for parity, ram in enumerate(self._runs.victims)}

    def _follow(self, m: Module, key: Value, step: Staged, phase: Staged) -> CellUse:
        m.submodules.cells = cells = self._cells
        params, runs, sweep = self.params, self._runs, self._clock.sweep
        row = fold(hashed(m, "row", params.hashes.row, key), params.row_fold)
        rows = Staged(m, "row", row, H3.LATENCY)
        fingerprint = hashed(m, "fingerprint", params.hashes.fingerprint, key)
        start, victim_read = self._decide - cells.latency, self._decide - runs.victim_latency
        m.d.comb += [
            cells.row.eq(rows[start]),
            cells.owner.eq(Staged(m, "owner", fingerprint, H3.LATENCY)[start]),
            cells.phase.eq(phase[start]),
            cells.packet.eq(step[start].packet),
            cells.sweep.eq(sweep),
            runs.bucket.eq(rows[victim_read]),
            runs.bucket_parity.eq(phase[victim_read].parity),
            runs.tolerance.eq(self.tolerance),
            runs.min_packets.eq(self.min_packets),
            runs.least_run.eq(Mux(self.gamma < HISTORY, HISTORY, self.gamma)),
        ]

        views = cells.views
        matches = wire(m, "matches", Cat(view.matches for view in views))
        busy = Cat(view.busy for view in views)
        victim = Cat(runs.victim == cell for cell in range(params.cells))
        offered = Mux(all_of(view.live for view in views), victim, first_vacant(views))
        admits = Mux(self._passes(m, key, step) & ~matches.any(), offered, 0)
        m.d.comb += cells.stores.eq((matches | admits) & ~busy)
        return CellUse(matches, cells.stores, [rows], Staged(m, "one", Const(1), self._post))

    def _passes(self, m: Module, key: Value, step: Staged) -> Value:
        m.submodules.filter = filters = self._filter
        for number, matrix in enumerate(self.params.hashes.rows):
            index = fold(hashed(m, f"counter{number}", matrix, key), self.params.counter_fold)
            staged = Staged(m, f"index{number}", index, H3.LATENCY)
            m.d.comb += filters.index[number].eq(staged[_INDEXED])
        m.d.comb += [
            filters.packet.eq(step[_INDEXED].packet),
            filters.ends.eq(step[_INDEXED].ends),
            filters.clear.eq(step[_INDEXED].clear),
            filters.sweep.eq(self._clock.sweep),
            filters.tolerance.eq(self.tolerance),
            filters.min_packets.eq(self.min_packets),
        ]
        return filters.passes
