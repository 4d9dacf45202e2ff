"""One sketch's pipeline: hashes, small part, L1, L2 and the ledger."""

from typing import NamedTuple

from amaranth import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import data

from flowsketch.hdl.air import rounds
from flowsketch.hdl.air.byte_l1 import ByteL1, has_stopped
from flowsketch.hdl.air.byte_small import ByteSmallPart
from flowsketch.hdl.air.l1 import L1
from flowsketch.hdl.air.l2 import L2
from flowsketch.hdl.air.ledger import FlowLedger, note_of_peer
from flowsketch.hdl.air.small import SmallPart
from flowsketch.hdl.lib.epochs import Epochs
from flowsketch.hdl.lib.hash import factored, fold, hash_latency, or_address
from flowsketch.hdl.lib.pipeline import Staged, register, replica
from flowsketch.hdl.lib.ram import Ram, TiledRam
from flowsketch.hdl.lib.select import choose
from flowsketch.spec.air import ROWS, AirParams, Kind, Source
from flowsketch.spec.air_ledger import LedgerParams


class KeptEpochs(Epochs):
    """Every table exists twice, so that an epoch that has ended can still be queried."""

    def tagged_ram(self, bits: int, words: int) -> Ram:
        return TiledRam(bits, self.depth(words))


class Work(NamedTuple):
    """What enters the pipeline, in stage 0."""

    step: data.View  # a `STEP`
    command: data.View  # zero in a sweep's steps
    address: Value  # zero in all other steps
    wipes: Value  # the latest sweep ends an epoch


class Outcome(NamedTuple):
    step: Staged
    result: Staged  # from stage `sized`, and without the ledger's part
    found: Value  # in stage `sized`: the step is a visit, and its bucket has a flow
    size: Value  # that flow's
    entry: Value  # in stage `listed`: the ledger's part


class PacketStages:
    """Takes a step in every cycle, and never stalls. `build` puts it into a module.

    | stage     | what happens                                                           |
    |-----------|------------------------------------------------------------------------|
    | 0         | The step's key is hashed.                                              |
    | `verdict` | The small part says whether the flow has outgrown it. L1 is looking.   |
    | `placed`  | L1 has decided, and L2 starts to read the flow's place.                |
    | `sized`   | The flow's size is known, from whichever part holds it.                |
    | `listed`  | So is its entry in the ledger, if there is one.                        |

    Attributes:
        tables: Every RAM, by name.
        parts: Its components. The owner keeps them as its own, which is where `excuse` looks.
        hazard_window: The ledger's, as in `Core`. That of the other tables follows from their RAMs.
    """

    _SMALL_PART: type[SmallPart] = SmallPart
    _L1: type[L1] = L1

    def __init__(self, params: AirParams, epochs: Epochs) -> None:
        self.params, self._epochs = params, epochs
        self._small = small = self._SMALL_PART(params, epochs)
        self._l1, self._l2 = l1, l2 = self._L1(params, epochs), L2(params, epochs)
        self.tables = {"l2": l2.sizes.ram}
        for row in range(ROWS):
            self.tables |= {
                f"small{row}": small.rows[row].ram,
                f"keys{row}": l1.keys.rows[row],
                f"counts{row}": l1.counts[row].ram,
                f"links{row}": l1.links[row].ram,
                f"candidates{row}": l1.candidates[row].ram,
            }

        # L1 reads while the small part is still at work.
        self._hashed = hash_latency(params.mixer)
        self._indexed = self._hashed + 1
        self._verdict = self._indexed + max(small.latency, l1.verdict)
        self._placed = self._verdict - l1.verdict + l1.latency + 1
        self.sized = self._placed + l2.latency + 1
        self._ledger = ledger = params.ledger_params and FlowLedger(params.ledger_params, epochs)
        self.listed = max(self.sized, self._placed - 1 + (ledger.latency if ledger else 0))
        self.hazard_window = ledger.latency + 2 if ledger else 0
        self.parts = [small, l1, l2, ledger]

    def build(self, m: Module, work: Work, floor: Value | None, load: data.View) -> Outcome:
        """`floor` is for a core that has that register, and `load` is driven as in `Core`."""
        params, epochs = self.params, self._epochs
        self._command, self._load = work.command, load
        m.submodules.small = small = self._small
        m.submodules.l1 = l1 = self._l1
        m.submodules.l2 = l2 = self._l2

        step = Staged(m, "step", self._wiping_what_is_kept(m, work.step), reset=True)
        key = Staged(m, "key", work.command.key)
        address = Staged(m, "address", work.address)
        self._wipes = Staged(m, "wipes", work.wipes)
        small_start, l1_start = self._verdict - small.latency, self._verdict - l1.verdict

        if floor is not None:
            self._base = Staged(m, "base", rounds.below_floor(m, floor, work.step, epochs))
            m.d.comb += small.base.eq(self._base[small_start])

        parts = [("small", small.index, small_start), ("l1", l1.index, l1_start)]
        indices: dict[str, list[Staged]] = {"small": [], "l1": []}
        for row, shared in enumerate(factored(m, params.factors, key[0], params.mixer)):
            for (name, part, start), onto in zip(parts, params.folds, strict=True):
                index = or_address(fold(shared, onto), address[self._hashed])
                staged = Staged(m, f"{name}_index{row}", index, self._hashed)
                indices[name].append(staged)
                parity = self._parity_in(m, f"{name}_parity{row}", step, start)
                m.d.comb += part[row].eq(epochs.address(staged[start], parity))

        m.d.comb += [
            small.packet.eq(step[small_start].packet),
            small.wipe.eq(step[small_start].wipe_tagged),
            small.renew.eq(step[small_start].renew_small),
            l1.step.eq(step[l1_start]),
            l1.key.eq(key[l1_start]),
            l1.small_one_short.eq(small.one_short),
        ]

        left_l1 = self._placed - 1
        wipe_place = address[left_l1][: len(l2.place)]
        m.d.comb += [
            l2.place.eq(register(m, "l2_place", Mux(step[left_l1].wipe, wipe_place, l1.l2_place))),
            l2.parity.eq(step[self._placed].parity),
            l2.resident.eq(register(m, "l2_resident", l1.in_l2)),
            l2.wipe.eq(step[self._placed].wipe),
        ]

        result = self._result(m, step, left_l1)
        resident = Staged(m, "resident", l1.resident, left_l1)[self.sized]
        found = step[self.sized].visit.any() & resident
        self._add_up(m, step, result)
        word = Staged(m, "sized", self._with_total(m, step, self._finished(m, result)), self.sized)
        entry = Cat()
        if params.ledger_params:
            entry = self._entry(m, params.ledger_params, step, indices["l1"])
        return Outcome(step, word, found, result.size, entry)

    def _parity_in(self, m: Module, name: str, step: Staged, stage: int) -> Value:
        """Where it addresses every block RAM, one register could not reach them all."""
        if isinstance(self._epochs, KeptEpochs):
            return replica(m, name, step[stage - 1].parity)
        return step[stage].parity

    def _wiping_what_is_kept(self, m: Module, given: data.View) -> data.View:
        """With no tags, each wipe is of all the tables."""
        if not isinstance(self._epochs, KeptEpochs):
            return given
        step = Signal.like(given, name="untagged_step")
        m.d.comb += [step.eq(given), step.wipe_tagged.eq(given.wipe)]
        return step

    def _entry(
        self, m: Module, params: LedgerParams, step: Staged, indices: list[Staged]
    ) -> data.View:
        """Keeps the ledger, and gives its part of the result in stage `_listed`."""
        assert self._ledger
        m.submodules.ledger = ledger = self._ledger
        l1, command, start = self._l1, self._command, self._placed - 1
        begins = Staged(m, "begins", ~command.continued if params.in_bytes else Const(1))
        length = Staged(m, "whole_length", command.length)
        places = [
            register(m, f"place{row}", index[start - 1] + row * self.params.tables.l1_buckets)
            for row, index in enumerate(indices)
        ]
        place = choose(l1.row, [places[0], *places])
        m.d.comb += [
            ledger.place.eq(self._epochs.address(place, step[start].parity)),
            ledger.enters.eq(step[start].packet & l1.resident),
            ledger.admitted.eq(l1.admitted),
            ledger.begins.eq(begins[start]),
            ledger.length.eq(length[start]),
            ledger.time.eq(Staged(m, "time", command.time)[start]),
            ledger.tcp_flags.eq(Staged(m, "tcp_flags", command.tcp_flags)[start]),
        ]
        if params.peer:
            m.d.comb += ledger.peer.eq(note_of_peer(m, params, command.peer)[start])

        entry, last = Signal(params.entry_layout), self.listed - 1
        with m.If(register(m, "is_visit", step[last].visit.any())):
            found = Staged(m, "entry", ledger.entry, start + ledger.latency)
            m.d.comb += entry.eq(found[self.listed])
        for name, amount in (("packets", begins), ("bytes", length)):
            bits = len(entry[name])
            total = rounds.counted(m, step[last], amount[last], self._wipes[last], bits)
            with m.If(step[self.listed].done):
                m.d.comb += entry[name].eq(total)
        return entry

    def _base_in(self, stage: int) -> Value | int:
        """What a flow had sent when it was one short of the floor."""
        return self._base[stage] if self.params.has_floor_register else self.params.small_max - 1

    def _amount_in(self, stage: int) -> Value:
        """What a packet adds."""
        return Const(1)

    def _with_total(self, m: Module, step: Staged, result: data.View) -> data.View:
        if not self.params.has_floor_register:
            return result
        word, last = Signal.like(result), self.sized - 1
        wipes = self._wipes[last]
        total = rounds.counted(m, step[last], self._amount_in(last), wipes, len(word.size))
        m.d.comb += word.eq(result)
        with m.If(step[self.sized].done):
            m.d.comb += word.size.eq(total)
        return word

    def _add_up(self, m: Module, step: Staged, result: data.View) -> None:
        """Tells the parts and the load counters what a packet is worth."""
        small, counted = self._small, step[self._verdict].packet
        unplaced = step[self.sized].packet & (result.source == Source.CANDIDATE)
        m.d.comb += [
            self._l1.small_full.eq(small.full),
            self._l2.packet.eq(step[self._placed].packet),
        ]
        m.d.sync += [
            self._load.filled.eq(counted & small.filled),
            self._load.raised.eq(counted & small.raised),
            self._load.unplaced.eq(unplaced),
        ]

    def _result(self, m: Module, step: Staged, left_l1: int) -> Signal:
        """The flow's size from whichever part holds it, in stage `_sized`."""
        params, small, l1 = self.params, self._small, self._l1
        last = self.sized - 1

        at_verdict = step[self._verdict]
        outgrown = small.full | (small.one_short & at_verdict.packet) | at_verdict.visit.any()
        in_small = Staged(m, "in_small", ~outgrown | at_verdict.done, self._verdict)
        small_size = Staged(m, "small_size", self._small_size(at_verdict), self._verdict)
        in_l1 = Staged(m, "in_l1", l1.resident, left_l1)[last]
        in_l2 = Staged(m, "in_l2", l1.in_l2, left_l1)[last]
        l1_value = register(m, "l1_value", l1.value)
        l1_size = Staged(m, "l1_size", l1_value + self._base_in(left_l1 + 1), left_l1 + 1)[last - 1]
        below_l2 = Mux(in_small[last - 1], small_size[last - 1], l1_size)
        below_l2 = register(m, "below_l2", Mux(step[last - 1].done, 0, below_l2))

        size, clipped = self._with_l2(m, below_l2, l1_value, ~in_small[last] & ~in_l1)

        result = Signal(params.size_layout, reset_less=True)
        now = step[last]
        source = Mux(in_l2, Source.L2, Mux(in_l1, Source.L1, Source.CANDIDATE))
        asked = Mux(now.query, Kind.QUERY, Mux(now.done, Kind.DONE, Kind.FLOW))
        m.d.sync += [
            result.key.eq(Staged(m, "named", l1.named, left_l1)[last]),
            result.size.eq(size),
            result.source.eq(Mux(in_small[last], Source.SMALL, source)),
            result.kind.eq(Mux(now.packet, Kind.PACKET, asked)),
            result.clipped.eq(clipped),
        ]
        return result

    def _small_size(self, step: data.View) -> Value:
        return self._small.least + step.packet

    def _with_l2(
        self, m: Module, below_l2: Value, l1_value: Value, is_candidate: Value
    ) -> tuple[Value, Value]:
        """The whole size, and whether it is clipped. `l1_value` is of stage `_placed`."""
        l2 = self._l2
        # The extra low bit is a carry in.
        return (Cat(l2.grew, below_l2) + Cat(1, l2.count))[1:], l2.homeless

    def _finished(self, m: Module, result: data.View) -> data.View:
        word = Signal.like(result)
        size, low = result.size[: self.params.l2_bits], self.params.small_bits
        stopped = size.all()
        if self.params.has_floor_register:
            # L2 stops short of all ones by as much as the floor does.
            floor = register(m, "floor_of_result", self._base_in(self.sized - 1) + 1)
            stopped = size[low:].all() & (size[:low] == floor[:low])
        m.d.comb += word.eq(result)
        with m.If((result.source == Source.L2) & stopped):
            m.d.comb += word.clipped.eq(1)
        return word


class ByteStages(PacketStages):
    """Counts each packet's `length`, in the same stages."""

    _SMALL_PART, _L1 = ByteSmallPart, ByteL1

    def _add_up(self, m: Module, step: Staged, result: data.View) -> None:
        small, l1, start = self._small, self._l1, self._verdict - self._small.latency
        given = Mux(step[0].packet, self._command.length, 0)
        self._length = Staged(m, "length", given)
        length = self._length[start]
        adds = Staged(m, "adds", length.any(), start)[self._verdict]
        m.d.comb += [
            small.length.eq(length),
            l1.rest.eq(small.rest),
            l1.small_full.eq(small.full & adds),
            self._l2.packet.eq(register(m, "carried", l1.carries)),
        ]
        # Until the first step after a reset has come through, the parts give anything at all.
        counted, contended = step[self._verdict].packet, step[self._placed - 1].packet
        m.d.sync += [
            self._load.filled.eq(counted & small.filled),
            self._load.raised.eq(Mux(counted, small.raised, 0)),
            self._load.unplaced.eq(Mux(contended, l1.unplaced, 0)),
        ]

    def _amount_in(self, stage: int) -> Value:
        return self._length[stage]

    def _small_size(self, step: data.View) -> Value:
        return self._small.size

    def _with_l2(
        self, m: Module, below_l2: Value, l1_value: Value, is_candidate: Value
    ) -> tuple[Value, Value]:
        params, l2, bits = self.params, self._l2, self.params.l1_bits
        carries = (Cat(l2.grew, below_l2[bits]) + Cat(1, l2.count))[1:]
        stopped = l2.count == Mux(l2.grew, params.l2_steps - 1, params.l2_steps)
        base = self._base_in(self.sized - 1)
        limit = Mux(l2.homeless, base + params.l1_max, base | params.l2_steps << bits)
        size = Mux(stopped | l2.homeless, limit, Cat(below_l2[:bits], carries))
        at_most = Staged(m, "at_most", has_stopped(params, l1_value), self._placed)[self.sized - 1]
        return size, stopped | l2.homeless | (is_candidate & at_most)

    def _finished(self, m: Module, result: data.View) -> data.View:
        return result
