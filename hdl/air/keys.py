"""L1's keys. They are too wide to forward, so only the outcome of comparing them is."""

from collections.abc import Iterable

from amaranth import Cat, Module, Mux, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from flowsketch.hdl.lib.epochs import IN_TURN, Epochs
from flowsketch.hdl.lib.pipeline import Staged, cut, register
from flowsketch.hdl.lib.ram import TiledRam
from flowsketch.hdl.lib.select import choose, equal_next_cycle, number_of
from flowsketch.spec.air import ROWS, AirParams
from flowsketch.spec.hashing import basis_of

# A step looks, decides in the next stage, and writes in the one after that.
_LOOK_TO_WRITE = 2
# A stored key is compared in parts, beside its block RAMs, and then those are gathered.
_READ_TO_LOOK = 2


class KeyTable(wiring.Component):
    """Says in which rows a step's bucket holds its key, and stores keys.

    It does not know which buckets are occupied: an empty one still holds some key.

    Ports:
        key: The step's key, in stage 0.
        index: The step's bucket in each row, in stage 0.
        visit: In stage 0, the one row whose stored key the step is to take as its own, or zero.
        wipe: In stage 0, makes the step's `store` write to the same offset in every bank.
        store: In the stage after `look`, the rows in whose bucket the step's key is to be written.
        stored: The same, in stage `write`.
        found: In stage `look`, the rows whose bucket holds the key. This allows for every earlier
            step but the one just ahead, which is still deciding.
        changed: In stage `look`, the rows whose bucket has had a store since the step's read, from
            any step but the one just ahead.
        repeats: In stage `look`, the step just ahead has the same key.
        named: In stage `write`, the step's key or, with `visit`, the key in the visited bucket.

    Latency:
        `found` and `repeats` follow `key` by `look` cycles, and `named` by `write` cycles.

    When controls coincide:
        `wipe` does nothing without `store`. A `store` shows in the next cycle's `found`. A
        visit reads the RAM alone, so it misses stores that are still in flight.
    """

    def __init__(self, params: AirParams, epochs: Epochs = IN_TURN) -> None:
        self._params = params
        buckets, key_bits = epochs.depth(params.tables.l1_buckets), params.key_layout.size
        self.rows = [TiledRam(key_bits, buckets) for _ in range(ROWS)]
        self.look = self.rows[0].latency + _READ_TO_LOOK
        self.write = self.look + _LOOK_TO_WRITE
        super().__init__(
            {
                "key": In(key_bits),
                "index": In(range(buckets)).array(ROWS),
                "visit": In(ROWS),
                "wipe": In(1),
                "store": In(ROWS),
                "stored": Out(ROWS),
                "found": Out(ROWS),
                "changed": Out(ROWS),
                "repeats": Out(1),
                "named": Out(key_bits),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        read, look, write = self.look - _READ_TO_LOOK, self.look, self.write
        wipe = Staged(m, "wipe", self.wipe)
        given = Staged(m, "given", self.key)
        source = Staged(m, "source", number_of(self.visit))[read]
        on_offer = [given[read], *(ram.r_data for ram in self.rows)]
        named = Staged(m, "named", choose(source, on_offer), read)
        keys = [given[stage] if stage <= read else named[stage] for stage in range(write + 1)]

        indices = [Staged(m, f"index{row}", index) for row, index in enumerate(self.index)]
        # A read is too early for the stores of the `write` steps ahead of it. It sees each one
        # made when it is in stage `write - ahead`. `shares[ahead]` gives the rows in which the two
        # steps have the same bucket.
        shares, same_key = {}, {}
        for ahead in range(1, write + 1):
            stage = min(look - 1, write - ahead)
            # Spelt as `Words` spells them, so that synthesis shares the comparisons.
            at = min(stage, read)
            equal = Cat(index[at + ahead] == index[at] for index in indices)
            shares[ahead] = Staged(m, f"shares{ahead}", equal, at)[stage]
            rest = self._same_beyond(m, f"same{ahead}", range(ROWS), keys[0], keys[ahead])
            alike = Staged(m, f"alike{ahead}", rest, 1)[max(1, stage)]
            together = Staged(m, f"together{ahead}", shares[ahead].all(), stage)[max(1, stage)]
            same_key[ahead] = Staged(m, f"same_key{ahead}", alike & together, max(1, stage))

        for row, ram in enumerate(self.rows):
            m.submodules[f"row{row}"] = ram
            m.d.comb += [
                ram.r_addr.eq(indices[row][0]),
                ram.w_addr.eq(indices[row][write]),
                ram.w_data.eq(keys[write]),
                ram.w_en.eq(self.stored[row]),
                ram.w_wipe.eq(wipe[write]),
            ]
            # The newest store to the bucket decides. The last comes late in its cycle.
            replaced, by_same_key = Value.cast(0), Value.cast(0)
            for ahead in range(write, _LOOK_TO_WRITE, -1):
                stores = self.stored[row] & shares[ahead][row]
                hit = Staged(m, f"replaces{row}_{ahead}", stores, write - ahead)[look - 1]
                replaced |= hit
                by_same_key = Mux(hit, same_key[ahead][look - 1], by_same_key)
            replaced = cut(m, f"replaced{row}", replaced)
            in_ram = self._same_beyond(m, f"in_ram{row}", [row], ram.r_data, keys[read])
            found = Mux(replaced, cut(m, f"by_same_key{row}", by_same_key), in_ram)
            just_now = self.store[row] & shares[_LOOK_TO_WRITE][row]
            found = Mux(
                just_now, same_key[_LOOK_TO_WRITE][look - 1], cut(m, f"settled{row}", found)
            )
            m.d.comb += [
                self.found[row].eq(register(m, f"is_found{row}", found)),
                self.changed[row].eq(register(m, f"was_replaced{row}", just_now | replaced)),
            ]

        m.d.comb += [
            self.repeats.eq(same_key[1][look]),
            self.named.eq(keys[write]),
            self.stored.eq(register(m, "stores", self.store)),
        ]
        return m

    def _same_beyond(self, m: Module, name: str, rows: Iterable[int], a: Value, b: Value) -> Value:
        """Next cycle, whether two keys are equal that share their buckets in these rows. Each sum
        of index bits from which the mixer cancels makes one key bit needless to compare.
        """
        params, key_bits = self._params, self._params.key_layout.size
        plain = (
            taps for row in rows for taps in params.matrices[row][: params.folds[1].offset_bits]
        )
        sums = basis_of(params.mixer.taken_by(taps) << key_bits | taps for taps in plain)
        implied = {taps.bit_length() - 1 for taps in sums}
        a, b = (Cat(bit for at, bit in enumerate(key) if at not in implied) for key in (a, b))
        return equal_next_cycle(m, name, a, b)
