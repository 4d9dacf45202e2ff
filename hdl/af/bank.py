"""One bank of the monitoring part: the bucket that a packet sees there, and its counts."""

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import data, wiring
from amaranth.lib.wiring import Out

from flowsketch.hdl.lib.cells import Cells
from flowsketch.hdl.lib.forwarding import ForwardingMemory
from flowsketch.hdl.lib.pipeline import Staged
from flowsketch.hdl.lib.rotating import ExpiringRam, with_parity
from flowsketch.spec.af import AfParams


class Bank(wiring.Component):
    """`Cells`, with a packet count for each cell that starts from zero in every window.

    Ports:
        row, owner, phase, packet, sweep, views: As in `Cells`.
        stores: As in `Cells`. It serves both to admit a flow, and to note that one has reached
            alpha.
        counts: Each cell's packets in this window, before this one. A packet adds one to the cell
            that it matches. A count means nothing once its cell is busy, and may then wrap.

    Latency:
        `views` and `counts` follow `row`, `owner`, `phase` and `packet` by `latency` cycles.
        `stores` is given in that same cycle.

    When controls coincide:
        As in `Cells`. A store does not change the cell's count.
    """

    def __init__(self, params: AfParams) -> None:
        rows, counts = params.row_fold.size, data.ArrayLayout(params.counter_bits, params.cells)
        self.cells = Cells(params.owner_bits, params.cells, rows)
        self.count_ram = ExpiringRam(counts, rows)
        self._counts = ForwardingMemory(counts.size, with_parity(rows), ram=self.count_ram)
        self.latency = max(self.cells.latency, self._counts.latency)
        super().__init__({**self.cells.signature.members, "counts": Out(counts)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.owners = cells = self.cells
        m.submodules.counters = counts = self._counts
        given = {n: Staged(m, n, getattr(self, n)) for n in ("row", "owner", "phase", "packet")}
        for name, staged in given.items():
            m.d.comb += getattr(cells, name).eq(staged[self.latency - cells.latency])
        start = self.latency - counts.latency
        m.d.comb += [
            cells.sweep.eq(self.sweep),
            cells.stores.eq(self.stores),
            self.count_ram.sweep.eq(self.sweep),
            counts.addr.eq(Cat(given["row"][start], given["phase"][start].parity)),
            counts.write.eq(given["packet"][self.latency]),
            self.counts.eq(counts.old),
        ]
        raised = Signal.like(self.counts)
        for place, view in enumerate(cells.views):
            count = self.counts[place]
            m.d.comb += self.views[place].eq(view)
            m.d.comb += raised[place].eq(Mux(view.matches, count + 1, count))
        m.d.comb += counts.new.eq(raised)
        return m
