"""The whole filter: intake, hashes, the bucket pipeline and the event queue."""

from dataclasses import replace

from amaranth import Cat, Const, Module, Mux, ResetInserter, Signal, Value
from amaranth.lib import data

from flowsketch.hdl.gap.decision import decide
from flowsketch.hdl.gap.distance import DISTANCE, STEP, distance, step
from flowsketch.hdl.gap.runs import RunTeller
from flowsketch.hdl.gap.walker import CellWalker
from flowsketch.hdl.lib.buckets import BucketPipeline, Copy, Move, rearranged
from flowsketch.hdl.lib.core import Core, Cycles
from flowsketch.hdl.lib.hash import KeyHashes, fold, hash_latency
from flowsketch.hdl.lib.intake import Intake
from flowsketch.hdl.lib.pipeline import Staged, cut, register
from flowsketch.hdl.lib.select import pick
from flowsketch.spec.gap import SEQUENCE_BITS, GapParams, Op, RunOp, Situation
from flowsketch.spec.words import Words, unpack

# After the hash: folding it onto the buckets, and giving way to a sweep's address.
_INDEX_STAGES = 2
# A cycle each to take the steps, to size them, to compare them, and to decide.
_LAG = 4
# After a bucket's update: picking the matched cell's number, and subtracting it.
_SIZING_STAGES = 2
# After a bucket's update: the write port's register, and the write.
_WRITE_STAGES = 2
# From a result being known to the queue saying that it had no room.
_QUEUE_STAGES = 2


class GapFilter(Core):
    """Reports the packets that end a major gap in their flow's sequence numbers.

    Ports:
        i: The commands: PACKET, TRACE and CLEAR, and DUMP if it tells runs.
        o: The results, in order.
        t1: The least step that is a major gap.
        t2: The least step at which a packet no longer matches a cell.
        longest_run: Only if it tells runs, as in `RunTeller`.

    Latency:
        `latency` cycles. A packet meets `t1` and `t2` some cycles after it is taken.

    When controls coincide:
        Packets may come in any order, in every cycle. CLEAR holds `i.ready` low, and it does so in
        a nonstop core too. DUMP holds it low only in the others. In a nonstop core it takes the
        spare cycles, and a CLEAR cuts it short. There, the results of copies are dropped once the
        queue is nearly full, so that a flood of them leaves room for the others.
    """

    params: GapParams
    can_run_nonstop = True

    def __init__(self, params: GapParams, *, nonstop: bool = False) -> None:
        super().__init__(params, nonstop=nonstop)
        move = Move(params.cells, front=params.suspect_cells)
        self._buckets = BucketPipeline(params.bucket_layout, params.fold.size, move, _LAG)
        self.tables = {"buckets": self._buckets.ram}

        # Stage 0 is the input register.
        self._hashed = hash_latency(params.mixer)
        self._indexed = self._hashed + _INDEX_STAGES
        self._update = self._indexed + self._buckets.update
        self._sized = self._update + _SIZING_STAGES
        self._answered, self._dump_pause = self._sized, 0
        if params.tells_runs:
            self._teller = RunTeller(params)
            self._walker = CellWalker(params.fold.size, params.cells)
            self.tables["marks"], self.needs_spare_cycles = self._teller.ram, True
            self._answered += 1 + RunTeller.LATENCY
            self._dump_pause = self._walker.steps
        self._overflows = Signal(name="overflows") if params.tells_runs else None
        self._queue = self._result_queue(self._answered, lost=self._overflows)

        self.hazard_window = self._buckets.update + _WRITE_STAGES
        wipe_length = max(table.wipe_length for table in self.tables.values())
        self._intake = Intake(wipe_length, self.hazard_window)
        self.reset_cycles = self._intake.pause
        self.longest_pause = max(self._intake.pause, self._dump_pause)

    def from_header(self, m: Module, header: data.View, command: data.View) -> Value:
        m.d.comb += command.key.eq(header.key)
        if self.params.sequence == "rtp":
            m.d.comb += [command.ssrc.eq(header.ssrc), command.sequence.eq(header.rtp_sequence)]
            if self.params.tells_runs:
                m.d.comb += command.timestamp.eq(header.rtp_timestamp)
            return header.rtp
        m.d.comb += command.sequence.eq(header.ip_id)
        return ~header.ipv6 & ~header.later_fragment

    def pauses(self, commands: Words) -> Cycles:
        ops = unpack(self.params.command_layout, commands, "op")
        return (ops == Op.CLEAR) * self._intake.pause + (ops == RunOp.DUMP) * self._dump_pause

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.intake = intake = self._intake
        m.submodules.buckets = buckets = self._buckets
        queue = self._queue

        taken, clears = self.i.valid & intake.ready, self.i.payload.op == Op.CLEAR
        counts, room = taken & ~clears, Const(1) if self.nonstop else queue.room
        address, sweeps = intake.address, intake.wipe
        accepts, busy = Mux(intake.ready, -1, 0), ~intake.ready
        if self.params.tells_runs:
            walker, dumps = self._walker, self.i.payload.op == RunOp.DUMP
            m.submodules.walker = ResetInserter(taken & clears)(walker)
            m.d.comb += [
                walker.start.eq(taken & dumps),
                walker.advance.eq(queue.room & ~(self.i.valid & self.nonstop)),
            ]
            counts, room = counts & ~dumps, room & (self.nonstop | ~walker.busy)
            address, sweeps = Mux(intake.wipe, address, walker.bucket), sweeps | walker.cell.any()
            accepts, busy = accepts & ~(walker.busy << RunOp.DUMP), busy | walker.busy

        packet = Staged(m, "packet", counts, -1, reset=True)
        wipe = Staged(m, "wipe", intake.wipe, -1, reset=True)
        swept = wipe if sweeps is intake.wipe else Staged(m, "swept", sweeps, -1)
        command = Staged(m, "command", self.i.payload, -1)
        index, own = self._hash(m, command)
        folded = self._indexed - 1
        address = Staged(m, "address", address, -1)[folded]
        m.d.comb += [
            intake.room.eq(room),
            intake.clear.eq(taken & clears),
            self.i.ready.eq(intake.ready),
            buckets.addr.eq(register(m, "index", Mux(swept[folded], address, index))),
            buckets.valid.eq(packet[self._indexed]),
            buckets.wipe.eq(wipe[self._indexed]),
        ]
        if self.nonstop:
            m.d.comb += [self.accepts.eq(accepts), self.busy.eq(busy)]

        decision = self._match(m, own)
        found = register(m, "matched_cell", decision.found)
        unmatched = Staged(m, "unmatched", decision.unmatched, self._update - 1)
        self._write_back(_part(m, "write_back"), own[buckets.update], unmatched[self._update])
        after = self._update + 1
        self._count_load(m, packet[after] & unmatched[after], own[buckets.update + 1])

        major = Staged(m, "is_major", decision.major, self._update - 1)[self._sized]
        size = self._size(m, own[buckets.update + 1], found, unmatched[after])
        word = self._result(m, command[self._sized], size, unmatched[self._sized], major)
        if self.params.tells_runs:
            self._tell_runs(m, packet, wipe, command, own, found, word)
            return m
        due = packet[self._sized]
        answers = due & (major | (command[self._sized].op != Op.PACKET))
        queue.attach(m, self.o, reserves=packet[0], settles=due, answers=answers, word=word)
        return m

    def _tell_runs(
        self,
        m: Module,
        packet: Staged,
        wipe: Staged,
        command: Staged,
        own: Staged,
        found: Value,
        result: data.View,
    ) -> None:
        """`found` is of the update's stage, and `result` of the one after `_sized`."""
        m.submodules.teller = teller = self._teller
        buckets, walker, stage = self._buckets, self._walker, self._sized + 1
        cell = Staged(m, "visited", walker.cell, -1, reset=True)
        done = Staged(m, "done", walker.done, -1, reset=True)
        cleared = Staged(m, "cleared", self._intake.clear, -1, reset=True)
        other = walker.cell.any() | walker.done | self._intake.clear
        work = Staged(m, "work", packet[-1] | other, -1, reset=True)
        index = Staged(m, "bucket_index", buckets.addr, self._indexed)
        cells = Staged(m, "old_cells", buckets.old.cells, self._update)
        move = Staged(m, "old_move", buckets.move_for(buckets.update), self._update)
        m.d.comb += [
            teller.longest_run.eq(self.longest_run),
            teller.addr.eq(index[stage - teller.lead]),
            teller.cells.eq(cells[stage - 1]),
            teller.own.eq(own[stage - 1 - self._indexed]),
            teller.packet.eq(packet[stage]),
            teller.traced.eq(command[stage].op == RunOp.TRACE),
            teller.found.eq(Staged(m, "found_cell", found, self._update)[stage]),
            teller.move.eq(move[stage]),
            teller.result.eq(result),
            teller.result.timestamp.eq(command[stage].timestamp),
            teller.result.time.eq(command[stage].time),
            teller.visited.eq(cell[stage]),
            teller.done.eq(done[stage]),
            teller.cleared.eq(cleared[stage]),
            teller.wipe.eq(wipe[stage]),
        ]
        due, answers = work[self._answered], teller.answers
        if self.nonstop:
            shed = Staged(m, "shed", teller.is_copy & ~self._queue.room, reset=True)
            answers &= ~shed[0]
            m.d.comb += self.lost.eq(shed[_QUEUE_STAGES] | self._overflows)
        self._queue.attach(
            m, self.o, reserves=work[0], settles=due, answers=answers, word=teller.word
        )

    def _hash(self, m: Module, command: Staged) -> tuple[Value, Staged]:
        """The bucket's index, a cycle after the hash, and the cell that the packet would store, by
        the buckets' stages.
        """
        params = self.params
        stream = command[0].as_value()[: params.stream_layout.size]
        hashed = KeyHashes(m, params.mixer, stream)
        bucket, bias, fingerprint = (hashed(*each) for each in params.hashes._asdict().items())
        biased = (command[self._hashed].sequence + bias)[:SEQUENCE_BITS]
        own = params.cell_layout(Cat(biased, fingerprint))
        index = register(m, "folded", fold(bucket, params.fold))
        return index, Staged(m, "own", own, -_INDEX_STAGES)

    def _match(self, m: Module, own: Staged) -> data.View:
        steps = self._steps(_part(m, "steps"), own)
        distances = _distances(_part(m, "distances"), steps)
        m = _part(m, "contest")
        rivals = distances.caught_up(m)
        cells = [cut(m, f"rival{place}", cell) for place, cell in enumerate(rivals.cells)]
        t1, t2 = register(m, "t1_held", self.t1), register(m, "t2_held", self.t2)
        decision = decide(m, replace(rivals, cells=cells), t1, t2)
        m.d.comb += self._buckets.move.eq(decision.move)
        return decision

    def _steps(self, m: Module, own: Staged) -> Copy:
        buckets = self._buckets
        look, snapshot = buckets.look, buckets.snapshot
        used = self._cells_in_use(snapshot)
        cells = [
            step(m, f"from_cell{place}", own[look], cell, snapshot.full | (used > place))
            for place, cell in enumerate(snapshot.cells)
        ]
        ahead = [
            step(m, f"from_ahead{by}", own[look], own[look + by], Const(1))
            for by in range(_LAG, 0, -1)
        ]
        return Copy(buckets, look, STEP, cells, ahead).caught_up(m).in_next_stage(m, "step")

    def _write_back(self, m: Module, own: data.View, unmatched: Value) -> None:
        old, move = self._buckets.old, self._buckets.move_for(self._buckets.update)
        new = Signal.like(old)
        m.d.comb += [
            new.cells.eq(Cat(rearranged(move, list(old.cells), own, m))),
            new.full.eq(old.full),
            self._buckets.new.eq(cut(m, "rearranged", new)),
        ]
        used = self._cells_in_use(old)
        with m.If(unmatched & ~old.full):
            with m.If(used == self.params.cells - 1):
                m.d.comb += new.full.eq(1)
            with m.Else():
                m.d.comb += self._cells_in_use(new).eq(used + 1)

    def _count_load(self, m: Module, unmatched: Value, own: data.View) -> None:
        """Both are of the stage after the update."""
        old = self._buckets.old
        evicts = was_full = register(m, "was_full", old.full)
        if len(own.fingerprint):
            # A stream of random numbers pushes out its own cells, which costs nothing.
            evicts &= register(m, "evicted", old.cells[-1].fingerprint) != own.fingerprint
        m.d.sync += [
            self.load.filled.eq(unmatched & ~was_full),
            self.load.evictions.eq(unmatched & evicts),
        ]

    def _cells_in_use(self, bucket: data.View) -> Value:
        """Of a bucket that is not full."""
        last = self.params.cells - 1
        return bucket.cells[last].sequence[: last.bit_length()]

    def _size(self, m: Module, own: data.View, found: Value, unmatched: Value) -> Value:
        """`found` is of the update's stage, and the others are of the next."""
        numbers = [cell.sequence for cell in self._buckets.old.cells]
        before = register(m, "before", pick(found, numbers))
        return register(m, "size", Mux(unmatched, 0, (own.sequence - before)[:SEQUENCE_BITS]))

    def _result(
        self, m: Module, command: data.View, size: Value, unmatched: Value, major: Value
    ) -> data.View:
        result = Signal(self.params.result_layout, reset_less=True)
        m.d.sync += [result[name].eq(command[name]) for name, _ in self.params.stream_layout]
        m.d.sync += [
            result.sequence.eq(command.sequence),
            result.previous.eq(command.sequence - size),
            result.size.eq(size),
        ]
        with m.If(unmatched):
            m.d.sync += result.situation.eq(Situation.UNMATCHED)
        with m.Elif(major):
            m.d.sync += result.situation.eq(Situation.MAJOR)
        with m.Elif(size[-1] | (size == 0)):
            m.d.sync += result.situation.eq(Situation.NEGLECTED)
        with m.Else():
            m.d.sync += result.situation.eq(Mux(size == 1, Situation.NORMAL, Situation.MINOR))
        return result


def _distances(m: Module, steps: Copy) -> Copy:
    cells = [distance(m, f"to_cell{n}", each) for n, each in enumerate(steps.cells)]
    ahead = [distance(m, f"to_ahead{n}", each) for n, each in enumerate(steps.ahead)]
    sized = replace(steps, shape=DISTANCE, cells=cells, ahead=ahead)
    return sized.caught_up(m).in_next_stage(m, "distance")


def _part(m: Module, name: str) -> Module:
    """Each stage that rearranges the cells needs a module, since their cuts have the same names."""
    m.submodules[name] = part = Module()
    return part
