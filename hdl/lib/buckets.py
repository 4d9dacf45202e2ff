"""Buckets whose update is too big for one cycle: only the decision is in the loop.

A packet reads its bucket early, while the packets just ahead have yet to decide. It works out its
results (match flags, distances) against each cell, and against the cell that each of those packets
might store. Every cycle one packet's decision is broadcast as a move, and each younger packet on
that bucket makes the same move among its own results.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from amaranth import Const, Module, Mux, ShapeLike, Value, ValueLike
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from flowsketch.hdl.lib.forwarding import ForwardingMemory
from flowsketch.hdl.lib.pipeline import Staged, cut, register
from flowsketch.hdl.lib.ram import Ram
from flowsketch.hdl.lib.select import choose, chunks, merge, pick

# Addresses are compared two stages before a move is applied: the outcome is registered, and then
# so is the move that it lets through.
_COMPARED_EARLY = 2


class Move(data.StructLayout):
    """What one packet does to the cells of its bucket. All zero leaves them as they are.

    The packet may store a cell of its own anywhere, dropping one; or lift a cell, unchanged, to
    the place `front`. Cells in between shift back by one. A table that replaces cells where they
    stand never shifts or lifts, and synthesis removes both.
    """

    def __init__(self, cells: int, front: int = 0) -> None:
        self.front = front
        masks = dict.fromkeys(("stores", "drops", "lifts", "shifts"), cells)
        # `storing` and `lifting` repeat what the masks say, and save their users a LUT level.
        super().__init__({**masks, "storing": 1, "lifting": 1})


def rearranged(
    move: data.View, cells: Sequence[ValueLike], own: ValueLike, m: Module | None = None
) -> list[Value]:
    """The cells after `move`, or anything that is known of each of them. With `m`, in which it
    makes cuts, no cell passes more than two LUTs.
    """
    front, after = move.shape().front, []
    for place, cell in enumerate(cells):
        if place:
            cell = Mux(move.shifts[place], cells[place - 1], cell)
        if place == front < len(cells) - 1:
            lifts, behind = move.lifts[place + 1 :], cells[place + 1 :]
            if m is None:
                cell = Mux(move.lifting, pick(lifts, behind), cell)
            else:
                threes = (pick(lifts[part], behind[part]) for part in chunks(len(behind), 3))
                ways = [Mux(move.lifting, 0, cell), *threes]
                cell = merge([cut(m, f"way{n}", way) for n, way in enumerate(ways)])
        after.append(Mux(move.stores[place], own, cell))
    return after


class BucketPipeline(wiring.Component):
    """Holds the buckets, and broadcasts each packet's move to the packets behind it.

    | stage               | what happens                                                         |
    |---------------------|----------------------------------------------------------------------|
    | 0                   | The packet gives its `addr`, and the read starts.                    |
    | `look`              | `snapshot` is its bucket, without the moves of the `lag` packets     |
    |                     | ahead. The user compares the packet with it, and with those packets. |
    | `look` to `decide`  | In each of these `lag` stages, the oldest of the missing moves comes |
    |                     | on `moves`. The user applies it to the results (see `Copy`).         |
    | `decide`            | No move is missing any more. The packet gives its own `move`.        |
    | `update`            | `old` is the bucket after every earlier packet. `new` replaces it.   |

    Args:
        one_register: All stages share one register of the move, and each lets it through with an
            AND. That takes a LUT off the end of the decision, and adds an input to its users'.

    Ports:
        addr: The packet's bucket, in stage 0.
        valid: There is a packet in stage 0. Without it, `move` and `new` are ignored.
        wipe: In stage 0, zeroes the bucket, and the one at the same offset in every other bank.
        snapshot: The bucket, in stage `look`.
        move: What the packet in stage `decide` does to its bucket.
        moves: One for each stage from `look` to `update`. Read them through `move_for`.
        old: The bucket, in stage `update`.
        new: The bucket as the packet in stage `update` leaves it.

    Latency:
        `look` is the latency of the `ForwardingMemory` inside. `update` is `lag` stages later, and
        `decide` is the stage before `update`. A new packet may come in every cycle.

    When controls coincide:
        Packets on one bucket may be any distance apart. `valid` and `wipe` must not be raised
        together, and wipes are not forwarded (see `ForwardingMemory`).
    """

    def __init__(
        self,
        shape: ShapeLike,
        depth: int,
        move: Move,
        lag: int,
        ram: Ram | None = None,
        *,
        one_register: bool = False,
    ) -> None:
        self._one_register = one_register
        self._words = ForwardingMemory(shape, depth, lag=lag, ram=ram)
        self.ram = self._words.ram
        self.look = self._words.latency
        self.update = self.look + lag
        self.decide = self.update - 1
        super().__init__(
            {
                "addr": In(range(depth)),
                "valid": In(1),
                "wipe": In(1),
                "snapshot": Out(shape),
                "move": In(move),
                "moves": Out(move).array(lag + 1),
                "old": Out(shape),
                "new": In(shape),
            }
        )

    def move_for(self, stage: int) -> data.View:
        """The move of the packet in `update`, straight from a register unless they share
        `one_register`. It is all zero unless the packet in `stage` has the same bucket.
        """
        return self.moves[stage - self.look]

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.words = words = self._words
        look, decide, update = self.look, self.decide, self.update
        addr, valid = Staged(m, "addr", self.addr), Staged(m, "valid", self.valid)

        # Whether the packet that enters each stage next gets the move that is now being decided.
        gets_move = {update: valid[decide]}
        for stage in range(look, update):
            shared = valid[decide - 1] & (addr[decide - 1] == addr[stage - _COMPARED_EARLY])
            gets_move[stage] = register(m, f"gets_move{stage}", shared)
        move = Value.cast(self.move)
        made = register(m, "made", move) if self._one_register else None
        for stage, wanted in gets_move.items():
            if made is None:
                copy = register(m, f"move{stage}", move & wanted.replicate(len(move)))
            else:
                copy = Mux(register(m, f"got_move{stage}", wanted), made, 0)
            m.d.comb += self.move_for(stage).eq(copy)

        # The snapshot waits unchanged, and then gives way to the last write that it missed.
        written = Staged(m, "written", Value.cast(words.written), 1)
        sources = [Staged(m, "snapshot", Value.cast(words.old), look)[decide]]
        source: Value = Const(0)
        for stage in range(look, update):
            source = register(m, f"source{stage}", Mux(gets_move[stage], len(sources), source))
            sources.append(self.new if stage == decide else written[decide - stage])
        m.d.comb += [
            words.addr.eq(self.addr),
            words.new.eq(self.new),
            words.write.eq(valid[update]),
            words.wipe.eq(Staged(m, "wipe", self.wipe)[update]),
            self.snapshot.eq(words.old),
            self.old.eq(register(m, "bucket", choose(source, sources))),
        ]
        return m


@dataclass(frozen=True)
class Copy:
    """One packet's results against each cell, and against each packet ahead, oldest first."""

    pipeline: BucketPipeline
    stage: int
    shape: data.Layout
    cells: Sequence[data.View]
    ahead: Sequence[data.View]

    def caught_up(self, m: Module | None = None) -> "Copy":
        """After the move that is broadcast to its stage. Each stage does this once. `m` is as in
        `rearranged`, for a stage that has little time.
        """
        if len(self.ahead) != self.pipeline.update - self.stage:
            raise ValueError(f"stage {self.stage} does not get the move of the oldest packet ahead")
        move, own = self.pipeline.move_for(self.stage), self.ahead[0]
        cells = rearranged(move, self.cells, own, m)
        return replace(self, cells=[self.shape(cell) for cell in cells], ahead=self.ahead[1:])

    def in_next_stage(self, m: Module, name: str) -> "Copy":
        def held(kind: str, results: Sequence[data.View]) -> list[data.View]:
            return [register(m, f"{name}_{kind}{n}", each) for n, each in enumerate(results)]

        cells, ahead = held("cell", self.cells), held("ahead", self.ahead)
        return replace(self, stage=self.stage + 1, cells=cells, ahead=ahead)
