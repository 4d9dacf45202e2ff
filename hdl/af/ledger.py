"""Whole packet counts and runs, behind the loop; and the check and report of a closed window."""

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from flowsketch.hdl.lib.forwarding import ForwardingMemory
from flowsketch.hdl.lib.pipeline import Staged, register
from flowsketch.hdl.lib.ram import TiledRam
from flowsketch.hdl.lib.rotating import PingPongRam, with_parity
from flowsketch.hdl.lib.window_clock import SWEEP
from flowsketch.spec.af import AfParams

# What a packet did to the cell at its place. All zero if it has none.
POSTING = data.StructLayout({"counts": 1, "admits": 1, "makes_busy": 1})


class Ledger(wiring.Component):
    """Packets post to the open window's entries, while a walk takes the closed window's.

    The walk moves on one place in each cycle with `may_report`, and once more for the window's
    end. `latency` cycles later, `reports` or `done` says whether that step has a result.
    """

    def __init__(self, params: AfParams) -> None:
        self._params = params
        self.entry_ram = PingPongRam(params.entry_layout, params.places)
        self._entries = ForwardingMemory(
            params.entry_layout, with_parity(params.places), ram=self.entry_ram
        )
        self.runs = TiledRam(params.window_bits, params.places)
        # From a packet's posting to the write that ends it.
        self.posting_cycles = self._entries.latency + 3
        self._read = 1 + max(self.entry_ram.latency, self.runs.latency)
        self.latency = self._read + 3
        super().__init__(
            {
                "place": In(range(params.places)),
                "parity": In(1),
                "posting": In(POSTING),
                "estimate": In(params.counter_bits),
                "sweep": In(SWEEP),
                "beta": In(params.register_widths["beta"]),
                "may_report": In(1),
                "walking": Out(1),
                "reports": Out(1),
                "done": Out(1),
                "report": Out(params.result_layout),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.entries = self._entries
        m.submodules.runs = self.runs
        m.d.comb += self.entry_ram.sweep.eq(self.sweep)
        self._post(m)
        self._check(m, *self._walk(m))
        return m

    def _post(self, m: Module) -> None:
        entries = self._entries
        posting = Staged(m, "posting", self.posting)[entries.latency]
        estimate = Staged(m, "estimate", self.estimate)[entries.latency]
        old, new = entries.old, entries.new
        raised = Mux(old.packets.all(), old.packets, old.packets + 1)
        m.d.comb += [
            entries.addr.eq(Cat(self.place, self.parity)),
            entries.write.eq(posting.counts),
            new.packets.eq(Mux(posting.admits, estimate, raised)),
            new.busy.eq(old.busy | posting.makes_busy),
            new.admitted.eq(old.admitted | posting.admits),
        ]

    def _walk(self, m: Module) -> tuple[Staged, Staged, Staged]:
        place, ending = Signal.like(self.place), Signal()
        steps = self.walking & self.may_report
        with m.If(self.sweep.start):
            m.d.sync += [self.walking.eq(1), place.eq(0), ending.eq(0)]
        with m.Elif(steps):
            m.d.sync += [
                self.walking.eq(~ending),
                place.eq(place + 1),
                ending.eq(place == self._params.places - 1),
            ]
        visits = Staged(m, "visits", steps & ~ending, reset=True)
        visited = Staged(m, "visited", place)
        m.d.comb += [
            self.entry_ram.take.eq(visits[1]),
            self.entry_ram.take_addr.eq(visited[1]),
            self.runs.r_addr.eq(visited[1]),
        ]
        return visits, visited, Staged(m, "ends", steps & ending, reset=True)

    def _check(self, m: Module, visits: Staged, visited: Staged, ends: Staged) -> None:
        read, runs = self._read, self.runs
        clearing = Staged(m, "clearing", self.sweep.clearing)
        entry = Staged(m, "entry", self.entry_ram.taken, 1 + self.entry_ram.latency)
        before = Staged(m, "before", runs.r_data, 1 + runs.latency)[read + 1]
        busy = entry[read + 1].busy & ~clearing[read + 1]
        longer = Mux(entry[read + 1].admitted, 1, Mux(before.all(), before, before + 1))
        run = register(m, "run", Mux(busy, longer, 0)[: len(before)])
        checked = read + 2
        m.d.comb += [
            runs.w_addr.eq(visited[checked]),
            runs.w_data.eq(run),
            runs.w_en.eq(visits[checked]),
        ]

        window, following = Signal.like(run), Signal.like(run, init=1)
        with m.If(ends[checked] & clearing[checked]):
            m.d.sync += [window.eq(0), following.eq(1)]
        with m.Elif(ends[checked]):
            m.d.sync += [window.eq(following), following.eq(following + 1)]
        beta = register(m, "beta_held", self.beta)
        m.d.sync += [
            self.reports.eq(visits[checked] & register(m, "was_busy", busy) & (run >= beta)),
            self.done.eq(ends[checked] & ~clearing[checked]),
        ]
        m.d.comb += [
            self.report.window.eq(register(m, "closed", window)),
            self.report.since.eq(register(m, "since", (following - run)[: len(run)])),
            self.report.packets.eq(entry[self.latency].packets),
            self.report.place.eq(visited[self.latency]),
        ]
