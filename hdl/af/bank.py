"""One bank of the monitoring part: the bucket that a packet sees there, and its counts."""

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from flowsketch.hdl.lib.buckets import BucketPipeline, Copy, Move, rearranged
from flowsketch.hdl.lib.forwarding import ForwardingMemory
from flowsketch.hdl.lib.pipeline import Staged
from flowsketch.hdl.lib.rotating import ExpiringRam, HistoryRam, with_parity
from flowsketch.hdl.lib.window_clock import PHASE, SWEEP
from flowsketch.spec.af import TURNS, AfParams

# A cell as one packet sees it. It is `busy` if its flow has reached alpha in the packet's window,
# and `live` if in that window or the one before. So a window's end changes nothing in RAM.
VIEW = data.StructLayout({"matches": 1, "live": 1, "busy": 1})
# A cycle to compare fingerprints, and one to decide.
_LAG = 2


def bucket_layout(params: AfParams) -> data.StructLayout:
    owners = data.ArrayLayout(params.owner_layout, params.cells)
    return data.StructLayout({"owners": owners, "busy": data.ArrayLayout(params.cells, TURNS)})


class Bank(wiring.Component):
    """`cells` and `counts` follow the other inputs by `latency` cycles. In that cycle, `stores`
    makes a cell the packet's, and busy: that serves to admit a flow, and to note that it has
    reached alpha. A count means nothing once its cell is busy.
    """

    def __init__(self, params: AfParams) -> None:
        rows, cells = params.row_fold.size, params.cells
        self._bucket = bucket_layout(params)
        counts = data.ArrayLayout(params.counter_bits, cells)
        self.bucket_ram = HistoryRam(self._bucket["owners"].width, cells, rows)
        self.count_ram = ExpiringRam(counts, rows)
        move = Move(cells, front=cells - 1)
        self._buckets = BucketPipeline(self._bucket, rows, move, _LAG, ram=self.bucket_ram)
        self._counts = ForwardingMemory(counts.size, with_parity(rows), ram=self.count_ram)
        self.latency = max(self._buckets.decide, self._counts.latency)
        super().__init__(
            {
                "row": In(range(rows)),
                "owner": In(params.owner_layout),
                "phase": In(PHASE),
                "packet": In(1),
                "sweep": In(SWEEP),
                "cells": Out(VIEW).array(cells),
                "counts": Out(counts),
                "stores": In(cells),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.buckets = buckets = self._buckets
        m.submodules.counters = counts = self._counts
        # Stages are numbered as the bucket pipeline's.
        first = buckets.decide - self.latency
        row, owner, phase, packet = (
            Staged(m, name, getattr(self, name), first)
            for name in ("row", "owner", "phase", "packet")
        )
        counts_start = buckets.decide - counts.latency
        m.d.comb += [
            self.bucket_ram.sweep.eq(self.sweep),
            self.count_ram.sweep.eq(self.sweep),
            buckets.addr.eq(row[0]),
            buckets.valid.eq(packet[0]),
            buckets.move.stores.eq(self.stores),
            counts.addr.eq(Cat(row[counts_start], phase[counts_start].parity)),
            counts.write.eq(packet[buckets.decide]),
            self.counts.eq(counts.old),
        ]

        seen = self._look(m, owner, phase).caught_up().in_next_stage(m, "view").caught_up()
        raised = Signal.like(self.counts)
        for place, cell in enumerate(seen.cells):
            count = self.counts[place]
            m.d.comb += self.cells[place].eq(cell)
            m.d.comb += raised[place].eq(Mux(cell.matches, count + 1, count))
        m.d.comb += counts.new.eq(raised)
        self._write_back(m, owner[buckets.update], phase[buckets.update].turn)
        return m

    def _look(self, m: Module, owner: Staged, phase: Staged) -> Copy:
        look, bucket = self._buckets.look, self._buckets.snapshot
        turn = phase[look].turn
        busy = _of_turn(bucket, turn)
        live = busy | _of_turn(bucket, turn.rotate_right(1))
        own = owner[look].as_value()
        cells = [
            VIEW(Cat(live[place] & (own == held.as_value()), live[place], busy[place]))
            for place, held in enumerate(bucket.owners)
        ]
        ahead = [
            VIEW(Cat(own == owner[at].as_value(), 1, phase[at].parity == phase[look].parity))
            for at in range(look + _LAG, look, -1)
        ]
        return Copy(self._buckets, look, VIEW, cells, ahead)

    def _write_back(self, m: Module, owner: data.View, turn: Value) -> None:
        old, new = self._buckets.old, self._buckets.new
        move = self._buckets.heard(self._buckets.update)
        m.d.comb += new.owners.eq(Cat(rearranged(move, list(old.owners), owner)))
        for n in range(TURNS):
            kept = Mux(turn[n], old.busy[n] | move.stores, old.busy[n])
            m.d.comb += new.busy[n].eq(Mux(turn.rotate_left(1)[n], 0, kept))


def _of_turn(bucket: data.View, turn: Value) -> Value:
    return Mux(turn[0], bucket.busy[0], Mux(turn[1], bucket.busy[1], bucket.busy[2]))
