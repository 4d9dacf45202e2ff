"""L1: counts, candidate counters and eviction, one step each cycle."""

from dataclasses import dataclass

from amaranth import Cat, Const, Module, Mux, Signal
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from flowsketch.hdl.air.counts import Counts
from flowsketch.hdl.air.keys import KeyTable
from flowsketch.hdl.air.sequencer import STEP
from flowsketch.hdl.lib.forwarding import BypassRam
from flowsketch.hdl.lib.pipeline import Staged, register, wire
from flowsketch.hdl.lib.select import Ranking, all_of, any_of, pick
from flowsketch.spec.air import ROWS, AirParams


@dataclass
class _Row:
    """One row's share of the step that is deciding."""

    count: Signal
    link: Signal
    candidate: Signal
    holds_flow: Signal


class L1(wiring.Component):
    """`step`, `key` and `index` are stage 0; the small part's verdict comes in stage `look`.

    A step reads its buckets, brings them up to date (stage `look`), decides, and writes (stage
    `latency`, where the outputs are). Each decision also goes straight to the step behind it.

    An eviction would need two writes to a row's candidate counters, and a read of the evicted
    flow's. So the winner leaves its own counters alone, the loser's are set rather than raised,
    and each bucket links to its flow's other buckets: one write for each row, and no stall.
    """

    def __init__(self, params: AirParams) -> None:
        self._params = params
        buckets, places = params.tables.l1_buckets, params.tables.l2_buckets
        self._link = data.StructLayout({"to": params.link_bits, "in_l2": 1})
        self._resident = data.StructLayout({"count": params.l1_bits, "link": self._link})
        self.keys = KeyTable(params)
        self.residents = [BypassRam(self._resident, buckets) for _ in range(ROWS)]
        self.candidates = [BypassRam(params.l1_bits, buckets) for _ in range(ROWS)]
        self.look = max(self.keys.look, self.residents[0].latency, self.candidates[0].latency)
        self.latency = self.look + 2
        super().__init__(
            {
                "step": In(STEP),
                "key": In(params.key_layout),
                "index": In(range(buckets)).array(ROWS),
                "small_full": In(1),
                "small_one_short": In(1),
                "named": Out(params.key_layout),
                "resident": Out(1),
                "value": Out(params.l1_bits),  # the count, or else the least candidate counter
                "in_l2": Out(1),
                "new_in_l2": Out(1),
                "l2_place": Out(range(places + 1)),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        params, look, decide, write = self._params, self.look, self.look + 1, self.latency
        counts = Counts(m, params.l1_bits)
        step = Staged(m, "step", self.step, reset=True)
        index = [Staged(m, f"index{r}", self.index[r]) for r in range(ROWS)]

        def held(name: str, shape: object) -> Signal:
            return Signal(shape, name=name, reset_less=True)

        rows = [
            _Row(
                count=held(f"count{r}", counts.count),
                link=held(f"link{r}", self._link),
                candidate=held(f"candidate{r}", counts.candidate),
                holds_flow=held(f"holds_flow{r}", 1),
            )
            for r in range(ROWS)
        ]
        arrives = register(m, "arrives", step[look].packet & self.small_one_short)
        challenges = held("challenges", 1)
        packet, wipe = step[decide].packet, step[decide].wipe

        # Decide.
        by_count = Ranking([row.count.value for row in rows])
        by_candidate = Ranking([row.candidate.value for row in rows])
        takes = [
            wire(
                m,
                f"takes{r}",
                by_count.is_first_least(r)
                & all_of(
                    counts.outweighs(
                        f"outweighs{c}_{r}",
                        other.candidate,
                        row.count,
                        arrives=arrives,
                        challenges=challenges,
                    )
                    for c, other in enumerate(rows)
                ),
            )
            for r, row in enumerate(rows)
        ]
        promoted = Signal(counts.count)
        m.d.comb += promoted.eq(
            Mux(
                arrives,
                counts.count_on_promotion("first_count", Const(0, params.l1_bits)),
                by_candidate.of_least(
                    [
                        counts.count_on_promotion(f"promoted{r}", row.candidate.value)
                        for r, row in enumerate(rows)
                    ]
                ),
            )
        )
        demoted = wire(
            m,
            "demoted",
            by_count.of_least(
                [counts.candidate_of(f"demoted{r}", row.count.value) for r, row in enumerate(rows)]
            ),
        )
        evicts = [takes[r] & row.count.occupied for r, row in enumerate(rows)]
        waits = (arrives | challenges) & ~any_of(takes)

        full = [row.count.value.all() for row in rows]
        spills = [
            packet & row.holds_flow & full[r] & ~row.link.in_l2 for r, row in enumerate(rows)
        ]
        places = params.tables.l2_buckets
        free_place = Signal(range(places + 1))
        with m.If(wipe):
            m.d.sync += free_place.eq(0)
        with m.Elif(any_of(spills) & (free_place != places)):
            m.d.sync += free_place.eq(free_place + 1)
        spilt = Signal(self._link)
        m.d.comb += [spilt.to.eq(free_place), spilt.in_l2.eq(1)]

        m.submodules.keys = keys = self.keys
        start = look - keys.look
        m.d.comb += [
            keys.key.eq(Staged(m, "key", self.key)[start]),
            keys.visit.eq(step[start].visit),
            keys.wipe.eq(step[start].wipe),
            self.named.eq(keys.named),
        ]

        holds_next, new_counts, new_links, new_candidates = [], [], [], []
        for r, row in enumerate(rows):
            m.submodules[f"residents{r}"] = residents = self.residents[r]
            m.submodules[f"candidates{r}"] = candidates = self.candidates[r]
            own = index[r][decide]
            follows = register(m, f"follows{r}", index[r][look - 1] == index[r][look])
            follows_write = register(m, f"follows_write{r}", index[r][look - 1] == own)

            # What this step does to its bucket.
            hit = packet & row.holds_flow & ~full[r]
            kept_count = Mux(hit, counts.count_after_hit(f"hit_count{r}", row.count), row.count)
            kept_link = Mux(spills[r], spilt, row.link)
            own_link = Cat(index[other][decide] for other in range(ROWS) if other != r)
            new_count = held(f"new_count{r}", counts.count)
            new_link = held(f"new_link{r}", self._link)
            m.d.sync += [
                new_count.eq(Mux(wipe, 0, Mux(takes[r], promoted, kept_count))),
                new_link.eq(Mux(wipe, 0, Mux(takes[r], own_link, kept_link))),
            ]
            m.d.comb += [
                residents.r_addr.eq(index[r][look - residents.latency]),
                residents.w_addr.eq(index[r][write]),
                residents.w_data.count.eq(new_count.value),
                residents.w_data.link.eq(new_link),
                residents.w_en.eq(register(m, f"changed{r}", packet | wipe, reset=True)),
                residents.w_wipe.eq(step[write].wipe),
                keys.index[r].eq(index[r][start]),
                keys.store[r].eq(register(m, f"stores{r}", takes[r] | wipe)),
            ]

            # What it does to this row's candidate counters.
            victim_index = [
                own if v == r else rows[v].link.to.word_select(r - (r > v), len(own))
                for v in range(ROWS)
            ]
            bumps = (
                waits & by_candidate.is_least(r) & (row.candidate.value != params.candidate_max)
            )
            bumped = counts.candidate_after_miss(f"bumped{r}", row.candidate)
            new_candidate = held(f"new_candidate{r}", counts.candidate)
            m.d.sync += new_candidate.eq(Mux(wipe, 0, Mux(any_of(takes), demoted, bumped)))
            address = Mux(any_of(evicts), by_count.of_least(victim_index), own)
            m.d.comb += [
                candidates.r_addr.eq(index[r][look - candidates.latency]),
                candidates.w_addr.eq(register(m, f"candidate_index{r}", address)),
                candidates.w_data.eq(new_candidate.value),
                candidates.w_en.eq(register(m, f"sets{r}", bumps | any_of(evicts) | wipe)),
                candidates.w_wipe.eq(step[write].wipe),
            ]

            # The step behind sees the RAM, then the write in progress, then this decision.
            stored, rewritten = residents.r_data, residents.w_en & follows_write
            count = Signal(counts.count, name=f"looked_count{r}")
            m.d.comb += count.eq(
                Mux(rewritten, new_count, counts.count_of(f"stored_count{r}", stored.count))
            )
            link = Mux(rewritten, new_link, stored.link)
            candidate = Mux(
                candidates.w_en & (candidates.w_addr == index[r][look]),
                new_candidate,
                counts.candidate_of(f"stored_candidate{r}", candidates.r_data),
            )
            taken = takes[r] & follows
            set_back = any_of(
                evicts[v] & (follows if v == r else victim_index[v] == index[r][look])
                for v in range(ROWS)
            )
            finds = (keys.found[r] & (step[look].packet | step[look].query)) | step[look].visit[r]
            holds = Mux(taken, keys.repeats, finds & count.occupied)
            m.d.sync += [
                row.count.eq(Mux(taken, promoted, Mux(follows & packet, kept_count, count))),
                row.link.eq(Mux(taken, own_link, Mux(follows & packet, kept_link, link))),
                row.candidate.eq(Mux(set_back, demoted, Mux(bumps & follows, bumped, candidate))),
                row.holds_flow.eq(holds),
            ]
            holds_next.append(holds)
            new_counts.append(new_count)
            new_links.append(new_link)
            new_candidates.append(new_candidate)
        m.d.sync += challenges.eq(step[look].packet & self.small_full & ~any_of(holds_next))

        # Report.
        lives_in = register(m, "lives_in", Cat(row.holds_flow | takes[r] for r, row in enumerate(rows)))
        least = register(m, "least", by_candidate.of_least([row.candidate.value for row in rows]))
        grew = register(m, "grew", packet & ~all_of(row.candidate.value == params.candidate_max for row in rows))
        m.d.comb += [
            self.resident.eq(lives_in.any()),
            self.value.eq(Mux(lives_in.any(), pick(lives_in, [c.value for c in new_counts]), least + grew)),
            self.in_l2.eq(pick(lives_in, [link.in_l2 for link in new_links])),
            self.l2_place.eq(pick(lives_in, [link.to for link in new_links])),
            self.new_in_l2.eq(register(m, "spilt_now", any_of(spills))),
        ]
        return m
