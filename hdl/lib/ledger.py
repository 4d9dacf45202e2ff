"""Whole packet counts and runs, behind the loop; and the check and report of a closed window."""

from abc import ABC, abstractmethod

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Member, Out

from flowsketch.hdl.lib.forwarding import ForwardingMemory
from flowsketch.hdl.lib.pipeline import Staged, register
from flowsketch.hdl.lib.ram import TiledRam
from flowsketch.hdl.lib.rotating import PingPongRam, with_parity
from flowsketch.hdl.lib.window_clock import SWEEP
from flowsketch.spec.windows import WindowedParams

# What a packet did to the cell at its place. All zero if it has none.
POSTING = data.StructLayout({"counts": 1, "admits": 1, "makes_busy": 1})
# After an entry is read: its update, the write port's register, and the way out to a bank.
_WRITE_STAGES = 3
# The stage of a walk's step in which its place is presented to the RAMs.
_ADDRESSED = 1


class Ledger(wiring.Component, ABC):
    """Packets post to the open window's entries, while a walk takes the closed window's.

    A place is the number of a cell. Each has an entry for the open window, another for the closed
    one, and a record of its run. The walk judges each closed entry against its record.

    Ports:
        place: The cell that a packet posts to.
        parity: The parity of that packet's window.
        posting: What the packet did to the cell. It has no effect without `counts`.
        first_count: What the count starts from if the posting `admits` a flow.
        sweep: The `WindowClock`'s orders. Its `start` begins a walk.
        least_run: The shortest run of windows that is reported. Zero acts as one.
        may_report: Lets the walk take a step: one for each place, and then one for the window's
            end.
        walking: High from the cycle after `start` until the walk's last step has come out.
        reports: A step has found a run that is long enough, and `report` describes it.
        done: The last step has come out, and `report.window` is the window that was walked.
        report: The result, without its `key` and `kind`.

    Latency:
        `reports` or `done` follows a step's `may_report` by `latency` cycles. A posting is in RAM
        within `posting_cycles`, and the walk of its window must not start sooner.

    When controls coincide:
        Postings and the walk use different planes of RAM, so both may go on in every cycle.
        Postings to one place may be any distance apart. `start` wins over `may_report`, and must
        not come while `walking`. A clearing sweep zeroes every entry and record, gives neither
        `reports` nor `done`, and numbers the windows from 0 again.
    """

    def __init__(self, params: WindowedParams, judging: int, **ports: Member) -> None:
        self._params = params
        self.entry_ram = PingPongRam(params.entry_layout, params.places)
        self._entries = ForwardingMemory(
            params.entry_layout, with_parity(params.places), ram=self.entry_ram
        )
        self.records = TiledRam(params.record_layout, params.places)
        # From a packet's posting to the write that ends it.
        self.posting_cycles = self._entries.latency + _WRITE_STAGES
        self._read = _ADDRESSED + max(self.entry_ram.latency, self.records.latency)
        self._judged = self._read + 1 + judging
        self.latency = self._judged + 1
        super().__init__(
            {
                "place": In(range(params.places)),
                "parity": In(1),
                "posting": In(POSTING),
                "first_count": In(params.counter_bits),
                "sweep": In(SWEEP),
                "least_run": In(16),
                "may_report": In(1),
                "walking": Out(1),
                "reports": Out(1),
                "done": Out(1),
                "report": Out(params.result_layout),
                **ports,
            }
        )

    @abstractmethod
    def _judge(self, m: Module, visits: Value, entry: data.View, record: data.View) -> data.View:
        """The place's new record, `judging` cycles later. It also drives the core's own figures in
        `report`, a cycle after that. An entry of zeros must leave a record of zeros.
        """

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.entries = self._entries
        m.submodules.records = self.records
        m.d.comb += self.entry_ram.sweep.eq(self.sweep)
        self._post(m)
        self._check(m, *self._walk(m))
        return m

    def _post(self, m: Module) -> None:
        entries = self._entries
        posting = Staged(m, "posting", self.posting)[entries.latency]
        first_count = Staged(m, "first_count", self.first_count)[entries.latency]
        old, new = entries.old, entries.new
        m.d.comb += [
            entries.addr.eq(Cat(self.place, self.parity)),
            entries.write.eq(posting.counts),
            new.packets.eq(Mux(posting.admits, first_count, raised(old.packets))),
            new.busy.eq(old.busy | posting.makes_busy),
            new.admitted.eq(old.admitted | posting.admits),
        ]

    def _walk(self, m: Module) -> tuple[Staged, Staged, Staged]:
        place, stepping, ending = Signal.like(self.place), Signal(), Signal()
        steps = stepping & self.may_report
        ends = Staged(m, "ends", steps & ending, reset=True)
        with m.If(self.sweep.start):
            m.d.sync += [self.walking.eq(1), stepping.eq(1), place.eq(0), ending.eq(0)]
        with m.Elif(steps):
            m.d.sync += [
                stepping.eq(~ending),
                place.eq(place + 1),
                ending.eq(place == self._params.places - 1),
            ]
        with m.Elif(ends[self.latency]):
            m.d.sync += self.walking.eq(0)
        visits = Staged(m, "visits", steps & ~ending, reset=True)
        visited = Staged(m, "visited", place)
        m.d.comb += [
            self.entry_ram.take.eq(visits[_ADDRESSED]),
            self.entry_ram.take_addr.eq(visited[_ADDRESSED]),
            self.records.r_addr.eq(visited[_ADDRESSED]),
        ]
        return visits, visited, ends

    def _check(self, m: Module, visits: Staged, visited: Staged, ends: Staged) -> None:
        read, judged, records = self._read, self._judged, self.records
        clearing = register(m, "clearing", self.sweep.clearing)
        taken = Staged(m, "entry", self.entry_ram.taken, _ADDRESSED + self.entry_ram.latency)[read]
        entry = taken.shape()(register(m, "counted", Mux(clearing, 0, taken)))
        before = Staged(m, "before", records.r_data, _ADDRESSED + records.latency)[read + 1]
        record = self._judge(m, visits[read + 1], entry, before)
        m.d.comb += [
            records.w_addr.eq(visited[judged]),
            records.w_data.eq(record),
            records.w_en.eq(visits[judged]),
        ]

        run = record.run
        window, following = Signal.like(run), Signal.like(run, init=1)
        with m.If(ends[judged] & clearing):
            m.d.sync += [window.eq(0), following.eq(1)]
        with m.Elif(ends[judged]):
            m.d.sync += [window.eq(following), following.eq(following + 1)]
        least_run = register(m, "least_run_held", self.least_run | (self.least_run == 0))
        m.d.sync += [
            self.reports.eq(visits[judged] & (run >= least_run)),
            self.done.eq(ends[judged] & ~clearing),
        ]
        m.d.comb += [
            self.report.window.eq(register(m, "closed", window)),
            self.report.since.eq(register(m, "since", (following - run)[: len(run)])),
            self.report.place.eq(visited[self.latency]),
        ]


def raised(count: Value) -> Value:
    """One more, unless it has saturated."""
    return Mux(count.all(), count, count + 1)[: len(count)]
