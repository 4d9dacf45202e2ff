"""The end-of-window test of the record table, and each bucket's least steady cell."""

from itertools import combinations
from typing import NamedTuple

from amaranth import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import data
from amaranth.lib.wiring import In, Out

from flowsketch.hdl.lib.ledger import Ledger, raised
from flowsketch.hdl.lib.pipeline import Staged, register
from flowsketch.hdl.lib.ram import TiledRam
from flowsketch.hdl.sf.tolerance import TEST_CYCLES, is_steady
from flowsketch.spec.sf import STANDING_BITS, SfParams

# One stage compares the count with the run's extremes, and the next chooses the new ones.
_BEFORE_TEST = 2
_TESTED = _BEFORE_TEST + TEST_CYCLES


class _Run(NamedTuple):
    """One that may end with the closed window, in stage `_TESTED`."""

    holds: Value
    length: Value | int
    low: Value
    high: Value


class SteadyRuns(Ledger):
    """A ledger whose runs are of steady windows. Its walk also picks each bucket's victim.

    A new run reaches back over as many of the cell's recent windows as are steady with the closed
    one. The victim is the cell with the shortest run, the first of them on a tie.

    Ports:
        estimates: With a posting that `admits` a flow, its sizes in the recent windows.
        tolerance: The most that (max - min) / (max + min) may be over a run, in thousandths.
        min_packets: The fewest packets that a window of a run may have.
        bucket: The bucket whose victim a packet asks for.
        bucket_parity: The parity of that packet's window.
        victim: The number of the cell. It was chosen at the end of the window before last, since
            the last window's walk may still be under way.
        report: As in `Ledger`, with the run's least and greatest counts in `min` and `max`. All the
            other ports are as there.

    Latency:
        `victim` follows `bucket` and `bucket_parity` by `victim_latency` cycles. The rest is as in
        `Ledger`.

    When controls coincide:
        As in `Ledger`. A victim may be asked for in every cycle of a walk, because the walk writes
        the other parity's victims.
    """

    def __init__(self, params: SfParams) -> None:
        self._cells, buckets, widths = params.cells, params.row_fold.size, params.register_widths
        self.victims = [TiledRam(params.victim_bits, buckets) for _ in range(2)]
        self.victim_latency = self.victims[0].latency + 1
        self._recent = params.recent
        super().__init__(
            params,
            # A stage to find the recent sizes, if cells have any, and one to choose the run.
            bool(self._recent) + _TESTED + 1,
            first_count=In(params.packets_bits),
            estimates=In(data.ArrayLayout(params.counter_bits, len(params.recent))),
            tolerance=In(widths["tolerance"]),
            min_packets=In(widths["min_packets"]),
            bucket=In(range(buckets)),
            bucket_parity=In(1),
            victim=Out(params.victim_bits),
        )

    def _post(self, m: Module) -> None:
        super()._post(m)
        if not self._recent:
            return
        entries = self._entries
        admits = Staged(m, "admits", self.posting.admits)[entries.latency]
        estimates = Staged(m, "estimates", self.estimates)[entries.latency]
        for ago, name in enumerate(self._recent):
            m.d.comb += entries.new[name].eq(Mux(admits, estimates[ago], entries.old[name]))

    def _judge(self, m: Module, visits: Value, entry: data.View, record: data.View) -> data.View:
        recent = [
            Staged(m, name, register(m, f"{name}_size", _own(entry, record, name)))
            for name in self._recent
        ]
        if recent:
            visits = register(m, "recalled_visits", visits, reset=True)
            entry = register(m, "recalled_entry", entry)
            record = register(m, "recalled_record", record)
        count, before = Staged(m, "count", entry.packets), Staged(m, "old", record)
        least = register(m, "least", self.min_packets)
        enough = register(m, "enough", count[0] >= least)
        whole = register(m, "whole", entry.busy & ~count[0].all())
        qualifies = Staged(m, "qualifies", enough & whole, 1)[_TESTED]

        above = register(m, "above", count[0] > record.max)
        below = register(m, "below", count[0] < record.min)
        low, high = Mux(below, count[1], before[1].min), Mux(above, count[1], before[1].max)
        has_run = register(m, "has_run", ~entry.admitted & record.run.any())
        longer = Staged(m, "longer", raised(before[1].run), 1)[_TESTED]
        longest_first = [
            self._tested(m, "continued", longer, low, high, has_run),
            *(self._recalled(m, [count, *recent[:n]], least) for n in range(len(recent), 0, -1)),
            _Run(Const(1), 1, count[_TESTED], count[_TESTED]),
        ]

        new = Signal(record.shape(), reset_less=True)
        for name, size in zip(self._recent, [count, *recent], strict=False):
            m.d.sync += new[name].eq(size[_TESTED])
        with m.If(~qualifies):
            m.d.sync += new.eq(0)
        for run in longest_first:
            with m.Elif(run.holds):
                m.d.sync += [new.run.eq(run.length), new.min.eq(run.low), new.max.eq(run.high)]
        m.d.comb += self.report.min.eq(register(m, "least_reported", new.min))
        m.d.comb += self.report.max.eq(register(m, "most_reported", new.max))
        self._choose_victims(m, Staged(m, "judged", visits, reset=True)[_TESTED + 2], new.run)
        return new

    def _recalled(self, m: Module, sizes: list[Staged], least: Value) -> _Run:
        """The run of just the windows that had these sizes."""
        name, pairs = f"last{len(sizes)}", list(combinations(sizes, 2))
        above = register(m, f"{name}_above", Cat(a[0] > b[0] for a, b in pairs))
        low, high = sizes[-1][1], sizes[-1][1]
        for size in reversed(sizes[:-1]):
            above_later = Cat(above[n] for n, (first, _) in enumerate(pairs) if first is size)
            low, high = Mux(above_later.any(), low, size[1]), Mux(above_later.all(), size[1], high)
        enough = Cat(size[0].any() & (size[0] >= least) for size in sizes[1:])
        enough = register(m, f"{name}_enough", enough).all()
        return self._tested(m, name, len(sizes), low, high, enough)

    def _tested(
        self, m: Module, name: str, length: Value | int, low: Value, high: Value, may_hold: Value
    ) -> _Run:
        """`low`, `high` and `may_hold` are of stage 1."""
        lows, highs = Staged(m, f"{name}_low", low, 1), Staged(m, f"{name}_high", high, 1)
        m.submodules[f"{name}_test"] = test = Module()
        steady = is_steady(test, highs[_BEFORE_TEST], lows[_BEFORE_TEST], self.tolerance)
        holds = Staged(m, f"{name}_may_hold", may_hold, 1)[_TESTED] & steady
        return _Run(holds, length, lows[_TESTED], highs[_TESTED])

    def _choose_victims(self, m: Module, visits: Value, run: Value) -> None:
        """`visits` comes a cycle after `run`."""
        capped = Mux(run[STANDING_BITS:].any(), -1, run)[:STANDING_BITS]
        standing = register(m, "standing", capped)
        weakest, chosen = Signal.like(standing), Signal.like(self.victim)
        cell, bucket, complete = Signal.like(self.victim), Signal.like(self.bucket), Signal()
        m.d.sync += complete.eq(visits & (cell == self._cells - 1))
        with m.If(visits):
            m.d.sync += cell.eq(Mux(cell == self._cells - 1, 0, cell + 1))
            with m.If((cell == 0) | (standing < weakest)):
                m.d.sync += [weakest.eq(standing), chosen.eq(cell)]
        with m.If(self.sweep.start):
            m.d.sync += bucket.eq(0)
        with m.Elif(complete):
            m.d.sync += bucket.eq(bucket + 1)

        for parity, ram in enumerate(self.victims):
            m.submodules[f"victims{parity}"] = ram
            m.d.comb += [
                ram.r_addr.eq(self.bucket),
                ram.w_addr.eq(bucket),
                ram.w_data.eq(chosen),
                ram.w_en.eq(complete & self.sweep.parities[parity]),
            ]
        even, odd = (ram.r_data for ram in self.victims)
        parity = Staged(m, "bucket_parity", self.bucket_parity)[self.victim_latency - 1]
        m.d.sync += self.victim.eq(Mux(parity, odd, even))


def _own(entry: data.View, record: data.View, name: str) -> Value:
    """The record is another flow's if this one has just been admitted."""
    return Mux(entry.admitted, entry[name], record[name])[: len(record[name])]
