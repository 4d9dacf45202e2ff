"""The end-of-window test of the record table, and each bucket's least steady cell."""

from amaranth import Module, Mux, Signal, Value
from amaranth.lib import data
from amaranth.lib.wiring import In, Out

from flowsketch.hdl.lib.ledger import Ledger, raised
from flowsketch.hdl.lib.pipeline import Staged, register
from flowsketch.hdl.lib.ram import TiledRam
from flowsketch.hdl.sf.tolerance import TEST_CYCLES, is_steady
from flowsketch.spec.sf import STANDING_BITS, SfParams

# One stage compares the count with the run's extremes, and the next chooses the new ones.
_BEFORE_TEST = 2
_JUDGING = _BEFORE_TEST + TEST_CYCLES + 1


class SteadyRuns(Ledger):
    """A ledger whose runs are of steady windows. Its walk also picks each bucket's victim.

    The victim is the cell with the shortest run, the first of them on a tie.

    Ports:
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
        super().__init__(
            params,
            _JUDGING,
            tolerance=In(widths["tolerance"]),
            min_packets=In(widths["min_packets"]),
            bucket=In(range(buckets)),
            bucket_parity=In(1),
            victim=Out(params.victim_bits),
        )

    def _judge(self, m: Module, visits: Value, entry: data.View, record: data.View) -> data.View:
        count = Staged(m, "count", entry.packets)
        before = Staged(m, "old", record)
        above = register(m, "above", count[0] > record.max)
        below = register(m, "below", count[0] < record.min)
        high = Staged(m, "high", Mux(above, count[1], before[1].max), 1)
        low = Staged(m, "low", Mux(below, count[1], before[1].min), 1)

        last = _JUDGING - 1
        enough = register(m, "enough", count[0] >= register(m, "least", self.min_packets))
        whole = register(m, "whole", entry.busy & ~count[0].all())
        qualifies = Staged(m, "qualifies", enough & whole, 1)[last]
        has_run = Staged(m, "has_run", ~entry.admitted & record.run.any())[last]
        longer = Staged(m, "longer", raised(before[1].run), 1)[last]
        continues = has_run & is_steady(m, high[_BEFORE_TEST], low[_BEFORE_TEST], self.tolerance)

        new = Signal(record.shape(), reset_less=True)
        with m.If(~qualifies):
            m.d.sync += new.eq(0)
        with m.Elif(continues):
            m.d.sync += [new.run.eq(longer), new.min.eq(low[last]), new.max.eq(high[last])]
        with m.Else():
            m.d.sync += [new.run.eq(1), new.min.eq(count[last]), new.max.eq(count[last])]
        m.d.comb += self.report.min.eq(register(m, "least_reported", new.min))
        m.d.comb += self.report.max.eq(register(m, "most_reported", new.max))
        self._choose_victims(m, Staged(m, "judged", visits, reset=True)[_JUDGING + 1], new.run)
        return new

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
