"""L1: counts, candidate counters and eviction, one step each cycle."""

from amaranth import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Member, Out

from flowsketch.hdl.air.contest import Contest
from flowsketch.hdl.air.counts import Counts
from flowsketch.hdl.air.keys import KeyTable
from flowsketch.hdl.air.links import Links
from flowsketch.hdl.air.words import Words, for_each_nearest, nearest
from flowsketch.hdl.lib.epochs import IN_TURN, Epochs
from flowsketch.hdl.lib.pipeline import Staged, cut, lone_lut, register, wire
from flowsketch.hdl.lib.select import LUT_INPUTS, any_of, choose, chunks, number_of
from flowsketch.spec.air import ROWS, AirParams

# What one pipeline stage is doing. It is idle with nothing but `any_size` and `parity`.
STEP = data.StructLayout(
    {
        "packet": 1,
        "query": 1,
        "visit": ROWS,  # list this row's L1 bucket
        "any_size": 1,  # with `visit`: ignore the threshold
        "wipe": 1,  # the tables that are listed
        "wipe_tagged": 1,  # the small part and the candidate counters
        "renew_small": 1,
        "renew_candidates": 1,
        "restart": 1,  # hand out L2's places from the first
        "done": 1,
        "parity": 1,
    }
)


class L1(wiring.Component):
    """Keeps a count for each large flow that it has room for, and evicts the smaller ones.

    A step is one cycle's work: a packet, a query, or one address of a sweep. It passes through
    these stages, and each decision also goes straight to the two steps behind it.

    | stage          | what happens                                                              |
    |----------------|---------------------------------------------------------------------------|
    | 0              | The step arrives. Each table starts its read as late as it can.           |
    | `look - 2`     | The stored keys leave their RAM and are compared with the step's key.     |
    | `look`         | The small part's verdict arrives. The step takes the decision of the one  |
    |                | ahead, learns which row holds its flow, and compares its words.           |
    | `decide`       | The `Contest` is held. New counts, links and candidate counters are made. |
    | `latency`      | The new words and the key go to their RAMs. The outputs are valid.        |

    An eviction would need two writes to a row's candidate counters, and a read of the evicted
    flow's. So the winner leaves its own counters alone, the loser's are set rather than raised, and
    each bucket links to its flow's other buckets. That makes one write for each row, and no stall.

    Ports:
        step: What to do, in stage 0.
        key: The flow's key, in stage 0.
        index: The address of the step's bucket in each row, in stage 0.
        small_full: In stage `verdict`, the flow had filled its small counters before this packet.
        small_one_short: In stage `verdict`, one more packet fills the flow's small counters.
        named: The step's key or, for a visit, the key in the visited bucket.
        resident: A bucket holds the flow after this step. For a visit, the bucket is occupied.
        row: That bucket's, counted from one, or else zero.
        admitted: This step has given the flow its bucket. A wipe raises it too.
        value: The flow's count after this step if it is resident, and otherwise its least candidate
            counter.
        in_l2: The flow has outgrown its count, and goes on in L2.
        l2_place: The flow's place in L2, if `in_l2`. It is the place past the end if L2 was full.

    Latency:
        All outputs follow `step` by `latency` cycles. A new step may come in every cycle.

    When controls coincide:
        A step may have only one of `packet`, `query`, `wipe` and one bit of `visit`. The small part
        never raises `small_full` and `small_one_short` together, and both are ignored unless the
        step is a packet. Steps on the same bucket may be any distance apart, except that wipes are
        not forwarded: the last one must reach the RAMs before the next step reads them. Where
        epochs overlap, a visit takes a bucket for empty if its key has only just been stored.
    """

    # The stages by which the small part's verdict comes before `look`.
    _NOTICE = 0

    def __init__(
        self,
        params: AirParams,
        epochs: Epochs = IN_TURN,
        arithmetic: Counts | None = None,
        **ports: Member,
    ) -> None:
        self._params, self._epochs = params, epochs
        self._arithmetic = arithmetic = arithmetic or Counts(params.l1_bits)
        buckets, places = epochs.depth(params.tables.l1_buckets), params.tables.l2_buckets
        self.keys = KeyTable(params, epochs)
        self.counts = [Words(arithmetic.count, params.count_bits, buckets) for _ in range(ROWS)]
        self._links = Links(params, epochs)
        self.links = self._links.rows
        bits, words = params.l1_bits, params.tables.l1_buckets
        self.candidates = [
            Words(arithmetic.candidate, bits, buckets, epochs.tagged_ram(bits, words))
            for _ in range(ROWS)
        ]
        self.decide = max(self.keys.look + 1, self.counts[0].latency, self.links[0].latency)
        self.look = self.decide - 1
        self.verdict, self.latency = self.look - self._NOTICE, self.decide + 1
        super().__init__(
            {
                "step": In(STEP),
                "key": In(params.key_layout),
                "index": In(range(buckets)).array(ROWS),
                "small_full": In(1),
                "small_one_short": In(1),
                "named": Out(params.key_layout),
                "resident": Out(1),
                "row": Out(range(ROWS + 1)),
                "admitted": Out(1),
                "value": Out(params.l1_bits),
                "in_l2": Out(1),
                "l2_place": Out(range(places + 1)),
                **ports,
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        step = Staged(m, "step", self.step, reset=True)
        looking, deciding = step[self.look], step[self.decide]
        indices = self._read(m, step)
        full = Staged(m, "full", self.small_full, self.verdict)[self.look]
        one_short = Staged(m, "one_short", self.small_one_short, self.verdict)[self.look]

        homeless, will_arrive = Signal(), cut(m, "will_arrive", looking.packet & one_short)
        will_contend = will_arrive | cut(m, "outgrown", looking.packet & full) & homeless
        tables = self.counts, self.candidates
        contest = Contest(m, self._arithmetic, *tables, contends=will_contend, arrives=will_arrive)
        contends = register(m, "contends", will_contend)
        will_hold, has_none = self._find(m, contest, step, contends)
        m.d.comb += homeless.eq(has_none)
        holds = register(m, "holds", will_hold)

        hits = register(m, "hits", Mux(looking.packet, will_hold, 0))
        arrives = register(m, "arrives", will_arrive)
        overflows = self._update_counts(m, contest, deciding.packet, hits, arrives)
        in_l2, place = self._links.update(m, contest, holds, overflows, deciding.restart)
        m.d.comb += [self.in_l2.eq(in_l2), self.l2_place.eq(place)]
        sets_back = []
        for row, index in enumerate(indices):
            m.d.comb += self.candidates[row].target.eq(self._links.target(m, contest, row))
            sets_back.append(self._links.sets_back(m, contest, self.counts, row, index, self.look))
        gain = self._update_candidates(m, contest, sets_back, cut(m, "will_contend", will_contend))
        self._report(m, contest, holds, gain)
        return m

    def _read(self, m: Module, step: Staged) -> list[Staged]:
        """Returns each row's index."""
        m.submodules.keys = keys = self.keys
        start, decide = self.look - keys.look, self.decide
        m.d.comb += [
            keys.key.eq(Staged(m, "key", self.key)[start]),
            keys.visit.eq(step[start].visit),
            keys.wipe.eq(step[start].wipe),
            self.named.eq(keys.named),
        ]
        indices = [Staged(m, f"index{row}", index) for row, index in enumerate(self.index)]
        for row, index in enumerate(indices):
            m.d.comb += keys.index[row].eq(index[start])
            for name in ("counts", "links", "candidates"):
                m.submodules[f"{name}{row}"] = table = getattr(self, name)[row]
                m.d.comb += table.addr.eq(index[decide - table.latency])
            m.d.comb += [
                self.counts[row].target.eq(index[decide]),
                self.links[row].target.eq(index[decide]),
                self.counts[row].wipe.eq(step[decide].wipe),
                self.links[row].wipe.eq(step[decide].wipe),
                self.candidates[row].wipe.eq(step[decide].wipe_tagged),
                self.candidates[row].renew.eq(step[decide].renew_candidates),
            ]
        return indices

    def _find(
        self, m: Module, contest: Contest, step: Staged, contends: Value
    ) -> tuple[Value, Value]:
        """The rows that will hold the looking step's flow, once the step ahead has decided, and
        whether there are none.
        """
        looking, deciding = step[self.look], step[self.decide]
        keys, holds, seeks = self.keys, [], looking.packet | looking.query
        displaces, at_stake = contest.displaces[1], []
        for row, counts in enumerate(self.counts):
            m.d.comb += keys.store[row].eq(contest.takes[row] | deciding.wipe)
            visits, repeats = looking.visit[row], keys.repeats
            if self._epochs.overlap:
                # A visit has read the key from the RAM, where a new one has not yet arrived.
                visits, repeats = visits & ~keys.changed[row], repeats & seeks
            finds = (keys.found[row] & seeks) | visits
            held = finds & counts.upcoming.occupied
            holds.append(Mux(displaces[row], repeats, cut(m, f"held{row}", held)))
            at_stake.append(keys.found[row] & counts.upcoming.occupied | keys.repeats & contends)
        # A flow has one bucket to lose, or none, or all to gain if it contends just ahead.
        stakes, displaced = cut(m, "stakes", Cat(at_stake)), Cat(displaces)
        homeless = Mux(stakes.all(), ~displaced.any(), ~(stakes & ~displaced).any())
        return Cat(holds), lone_lut(m, "homeless", homeless)

    def _update_counts(
        self, m: Module, contest: Contest, packet: Value, hits: Value, arrives: Value
    ) -> list[Value]:
        """Returns, for each row, whether the packet overflows its flow's count there."""
        overflows = []
        for row, counts in enumerate(self.counts):
            counted, overflow, raised, first = self._raise(m, row, hits[row])
            taken = Mux(arrives, first, contest.promoted)
            fetched = wire(m, f"fetched{row}", self._arithmetic.count_of(counts.fetched))
            for behind, (word, kept, meets) in enumerate(nearest(counts, fetched)):
                hit = lone_lut(m, f"hit{behind}_{row}", counted & meets)
                after = Mux(contest.displaces[behind][row], taken, Mux(hit, raised, kept))
                m.d.comb += word.eq(lone_lut(m, f"count{behind}_{row}", after[: len(word)]))
            m.d.comb += counts.write.eq(packet)
            overflows.append(overflow)
        return overflows

    def _raise(self, m: Module, row: int, hit: Value) -> tuple[Value, Value, Value, Value]:
        """Whether a `hit` raises this row's count, whether it overflows it, and the raised count.
        Last comes the count of a flow that arrives in the bucket.
        """
        arithmetic, coming = self._arithmetic, self.counts[row].coming
        raised = register(m, f"raised{row}", arithmetic.count_after_hit(coming))
        full = register(m, f"full{row}", arithmetic.is_full(coming))
        first = arithmetic.count_of(Const(1, self._params.l1_bits))
        return hit & ~full, hit & full, raised, first

    def _update_candidates(
        self, m: Module, contest: Contest, sets_back: list[list[Value]], will_contend: Value
    ) -> Value:
        """A packet loses if its least counter is not enough to win, and then that one grows.

        Returns, in the next cycle, what such a packet has added. `sets_back` is by row.
        """
        arithmetic, has_grown = self._arithmetic, []
        for row, table in enumerate(self.candidates):
            grown = register(m, f"grown{row}", arithmetic.candidate_after_miss(table.coming))
            may_grow = self._may_grow(m, row, will_contend)
            others, demoted = contest.others_are_enough(row), contest.demoted
            loses = contest.by_candidate.is_least(row) & ~contest.is_enough(row)
            loses = lone_lut(m, f"loses{row}", loses)
            victims = [
                contest.of_victim(f"sets_back{behind}_{row}", [*rows])
                for behind, rows in enumerate(sets_back[row])
            ]
            # If only this counter is not enough, it is the least. So `others` can stand for a win.
            is_set = [~loses & others & victim for victim in victims]

            on_loss = lone_lut(m, f"on_loss{row}", Mux(may_grow[1], grown, table.upcoming))
            coming = Mux(loses, on_loss, Mux(is_set[1], demoted, table.upcoming))
            fetched = wire(m, f"fetched_candidate{row}", arithmetic.candidate_of(table.fetched))
            later = Mux(cut(m, f"grows2_{row}", loses & may_grow[2]), grown, fetched)
            later = Mux(cut(m, f"is_set2_{row}", is_set[2]), demoted, later)
            m.d.comb += [
                table.new.eq(Mux(loses, grown, demoted)),
                table.write.eq(cut(m, f"writes{row}", loses & may_grow[0] | is_set[0])),
                table.coming.eq(lone_lut(m, f"candidate1_{row}", coming)),
                table.next_upcoming.eq(lone_lut(m, f"candidate2_{row}", later)),
            ]
            has_grown.append(may_grow[0])
        return register(m, "grew", any_of(has_grown))

    def _may_grow(self, m: Module, row: int, will_contend: Value) -> Value:
        """For the deciding step and the two behind it, whether a loss would raise its counter."""
        table = self.candidates[row]
        short_of_max = table.coming.value ^ self._params.candidate_max
        parts = (short_of_max[part].any() for part in chunks(len(short_of_max), LUT_INPUTS))
        has_room = lone_lut(m, f"has_room{row}", Cat(parts)).any()
        will = lone_lut(m, f"will_grow{row}", for_each_nearest(table, will_contend & has_room))
        return register(m, f"may_grow{row}", will)

    def _report(self, m: Module, contest: Contest, holds: Value, gain: Value) -> None:
        lives_in = register(m, "lives_in", number_of(holds | Cat(contest.takes)))
        candidates = [register(m, f"seen{n}", t.old.value) for n, t in enumerate(self.candidates)]
        least = contest.by_candidate.later(m).of_least(candidates)
        claim = (least + gain)[: len(least)]
        m.d.comb += [
            self.resident.eq(lives_in.any()),
            self.row.eq(lives_in),
            self.admitted.eq(self.keys.stored.any()),
            self.value.eq(choose(lives_in, [claim, *(each.written for each in self.counts)])),
        ]
