"""Buckets of cells, each owned by a flow for as long as it is busy in every window."""

from amaranth import Cat, Module, Mux, Value
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from flowsketch.hdl.lib.buckets import BucketPipeline, Copy, Move, rearranged
from flowsketch.hdl.lib.pipeline import Staged, register
from flowsketch.hdl.lib.rotating import HistoryRam
from flowsketch.hdl.lib.window_clock import PHASE, SWEEP
from flowsketch.spec.windows import TURNS

# A cell as one packet sees it. It is `busy` if it was stored in the packet's window, and `live`
# if in that window or the one before. So a window's end changes nothing in RAM.
VIEW = data.StructLayout({"matches": 1, "live": 1, "busy": 1})
# A cycle to compare owners, and one to decide.
_LAG = 2


class Cells(wiring.Component):
    """Shows a packet the cells of its bucket, and lets it claim one.

    Ports:
        row: The packet's bucket.
        owner: The value that stands for the packet's flow in a cell.
        phase: The packet's window, from the `WindowClock`.
        packet: The three inputs above describe a packet. Without it, nothing is written.
        sweep: The `WindowClock`'s orders, which erase the busy bits of an old window.
        views: Each cell as the packet sees it, after all earlier packets. A cell `matches` if it is
            live and has the packet's owner.
        stores: In the cycle of `views`, makes the chosen cell the packet's, and busy.

    Latency:
        `views` follows `row`, `owner`, `phase` and `packet` by `latency` cycles.

    When controls coincide:
        Packets on one bucket may be any distance apart, even across a window's end. They may run
        during a sweep, which erases only bits that they do not use, unless it is clearing.
    """

    def __init__(self, owner_bits: int, cells: int, rows: int) -> None:
        bucket = data.StructLayout(
            {"owners": data.ArrayLayout(owner_bits, cells), "busy": data.ArrayLayout(cells, TURNS)}
        )
        self.ram = HistoryRam(owner_bits * cells, cells, rows)
        move = Move(cells, cells - 1)
        self._buckets = BucketPipeline(bucket, rows, move, _LAG, self.ram, one_register=True)
        self.latency = self._buckets.decide
        super().__init__(
            {
                "row": In(range(rows)),
                "owner": In(owner_bits),
                "phase": In(PHASE),
                "packet": In(1),
                "sweep": In(SWEEP),
                "views": Out(VIEW).array(cells),
                "stores": In(cells),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.buckets = buckets = self._buckets
        owner, phase = Staged(m, "owner", self.owner), Staged(m, "phase", self.phase)
        m.d.comb += [
            self.ram.sweep.eq(self.sweep),
            buckets.addr.eq(self.row),
            buckets.valid.eq(self.packet),
            buckets.move.stores.eq(self.stores),
        ]
        seen = self._look(m, owner, phase).caught_up().in_next_stage(m, "view").caught_up()
        m.d.comb += [view.eq(cell) for view, cell in zip(self.views, seen.cells, strict=True)]
        self._write_back(m, owner[buckets.update], phase[buckets.update].turn)
        return m

    def _look(self, m: Module, owner: Staged, phase: Staged) -> Copy:
        look, bucket = self._buckets.look, self._buckets.snapshot
        turn = phase[look].turn
        busy = _of_turn(bucket, turn)
        live = busy | _of_turn(bucket, turn.rotate_right(1))
        cells = [
            VIEW(Cat(live[place] & (owner[look] == held), live[place], busy[place]))
            for place, held in enumerate(bucket.owners)
        ]
        # The packets ahead are known before the bucket is, so they are compared a stage sooner.
        early, ahead = look - 1, []
        for at in range(early + _LAG, early, -1):
            seen = Cat(owner[early] == owner[at], 1, phase[at].parity == phase[early].parity)
            ahead.append(register(m, f"ahead{at}", VIEW(seen)))
        return Copy(self._buckets, look, VIEW, cells, ahead)

    def _write_back(self, m: Module, owner: Value, turn: Value) -> None:
        old, new = self._buckets.old, self._buckets.new
        move = self._buckets.move_for(self._buckets.update)
        m.d.comb += new.owners.eq(Cat(rearranged(move, list(old.owners), owner)))
        for n in range(TURNS):
            kept = Mux(turn[n], old.busy[n] | move.stores, old.busy[n])
            m.d.comb += new.busy[n].eq(Mux(turn.rotate_left(1)[n], 0, kept))


def first_vacant(views: list[data.View]) -> Value:
    """One-hot, or zero in a full bucket."""
    return Cat(
        ~cell.live & Cat(1, *(before.live for before in views[:place])).all()
        for place, cell in enumerate(views)
    )


def _of_turn(bucket: data.View, turn: Value) -> Value:
    return Mux(turn[0], bucket.busy[0], Mux(turn[1], bucket.busy[1], bucket.busy[2]))
