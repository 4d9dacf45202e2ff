"""What a bucket knows of its flow: its buckets in the other rows, or else its place in L2."""

from collections.abc import Sequence

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import data

from flowsketch.hdl.air.contest import Contest
from flowsketch.hdl.air.words import BEHIND, Words, nearest
from flowsketch.hdl.lib.epochs import Epochs
from flowsketch.hdl.lib.pipeline import Staged, cut, register
from flowsketch.hdl.lib.select import any_of, choose, number_of
from flowsketch.spec.air import ROWS, AirParams


class Links:
    """The rows of links, which also hand out L2's places in order."""

    def __init__(self, params: AirParams, epochs: Epochs) -> None:
        self._epochs, self._places = epochs, params.tables.l2_buckets
        self._link = link = data.StructLayout({"to": params.link_bits, "in_l2": 1})
        buckets = epochs.depth(params.tables.l1_buckets)
        self.rows = [Words(link, link.size, buckets) for _ in range(ROWS)]

    def update(
        self, m: Module, contest: Contest, holds: Value, overflows: Sequence[Value], restart: Value
    ) -> tuple[Value, Value]:
        """In the next cycle, whether the deciding step's flow is in L2, and its place there."""
        free_place, spills = Signal(range(self._places + 1)), []
        for row, links in enumerate(self.rows):
            spills.append(overflows[row] & ~links.old.in_l2)
            others = (other for other in self.rows if other is not links)
            homes = Cat(self._epochs.index(other.old_addr) for other in others)
            spilled = Signal(self._link)
            m.d.comb += [
                spilled.to.eq(Cat(free_place, homes[len(free_place) :])),
                spilled.in_l2.eq(1),
                links.write.eq(contest.takes[row] | spills[row]),
            ]
            for behind, (word, kept, meets) in enumerate(nearest(links, links.fetched)):
                taken = contest.displaces[behind][row]
                if behind == 1:
                    # The counts' own is in the tight loop, and has enough to drive.
                    taken = contest.takes_and(f"relinks{row}", row, meets)
                after = Mux(taken, homes, kept) if behind else homes
                spill = cut(m, f"spill{behind}_{row}", spills[row] & meets)
                m.d.comb += word.eq(Mux(spill, spilled, after))

        with m.If(restart):
            m.d.sync += free_place.eq(0)
        with m.Elif(any_of(spills) & (free_place != self._places)):
            m.d.sync += free_place.eq(free_place + 1)
        linked = holds & Cat(links.old.in_l2 for links in self.rows)
        on_offer = [free_place, *(links.old.to[: len(free_place)] for links in self.rows)]
        held = [register(m, f"place{number}", place) for number, place in enumerate(on_offer)]
        in_l2 = register(m, "is_in_l2", linked.any() | any_of(spills))
        return in_l2, choose(register(m, "linked_row", number_of(linked)), held)

    def target(self, m: Module, contest: Contest, row: int) -> Value:
        """The candidate counter to write in `row`: the evicted flow's, or else the step's own."""
        target = own = self.rows[row].old_addr
        for other in (each for each in range(ROWS) if each != row):
            home = self._home(self.rows[other].old, other, row, own)
            target = Mux(contest.takes[other], home, target)
        return cut(m, f"target{row}", target)

    def sets_back(
        self,
        m: Module,
        contest: Contest,
        counts: Sequence[Words],
        row: int,
        index: Staged,
        look: int,
    ) -> list[Value]:
        """The rows in which the deciding step has a flow to evict. Then, for each of the steps
        behind, the rows whose flow has that step's candidate counter in `row`.

        A flow in L2 is never evicted, so it does not matter that its link is a place.
        """
        found: list[Value] = [Cat(each.old.occupied for each in counts)]
        for behind in BEHIND:
            theirs = index[look - behind]
            # Where the looking step finds the deciding one's flow, its links are that one's index.
            as_ahead = counts[row].follows[1] if behind == 1 else index[look + 1] == theirs
            shared = [counts[row].will_follow[behind - 1] & counts[row].coming.occupied] * ROWS
            for other in (each for each in range(ROWS) if each != row):
                home = self._home(self.rows[other].upcoming, other, row, index[look])
                stays = counts[other].upcoming.occupied & (home == theirs)
                shared[other] = Mux(contest.displaces[1][other], as_ahead, stays)
            found.append(register(m, f"shared{behind}_{row}", Cat(shared)))
        return found

    def _home(self, link: data.View, of_row: int, in_row: int, beside: Value) -> Value:
        """Where a resident has its counter in another row, in the epoch of the address `beside`."""
        index = link.to.word_select(in_row - (in_row > of_row), len(self._epochs.index(beside)))
        return self._epochs.address(index, beside[0])
