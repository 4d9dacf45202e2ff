"""L1's keys. They are too wide to forward, so only the outcome of comparing them is."""

from amaranth import Const, Module, Mux, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from flowsketch.hdl.lib.pipeline import Staged, register
from flowsketch.hdl.lib.ram import TiledRam
from flowsketch.hdl.lib.select import choose, equal_next_cycle, pick
from flowsketch.spec.air import ROWS, AirParams


class KeyTable(wiring.Component):
    """Says in which rows a step's bucket holds its key. `store` apart, inputs are stage 0.

    In stage `look`, `found` allows for every earlier step but the one just ahead, which is still
    deciding, and `repeats` says that that step has the same key.

    In stage `look + 2`, `store` writes the step's key to its buckets in the rows given. `named`
    is that key or, for a step with `visit`, the key in the visited bucket.
    """

    def __init__(self, params: AirParams) -> None:
        buckets, key_bits = params.tables.l1_buckets, params.key_layout.size
        self.rows = [TiledRam(key_bits, buckets) for _ in range(ROWS)]
        self.look = self.rows[0].latency + 1
        super().__init__(
            {
                "key": In(key_bits),
                "index": In(range(buckets)).array(ROWS),
                "visit": In(ROWS),
                "wipe": In(1),
                "store": In(ROWS),
                "found": Out(ROWS),
                "repeats": Out(1),
                "named": Out(key_bits),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        read, look, write = self.look - 1, self.look, self.look + 2
        wipe = Staged(m, "wipe", self.wipe)
        given = Staged(m, "given", self.key)
        visited = pick(self.visit, [Const(1 + row) for row in range(ROWS)])
        source = Staged(m, "source", visited)[read]
        on_offer = [given[read], *(ram.r_data for ram in self.rows)]
        named = Staged(m, "named", choose(source, on_offer), read)
        keys = [given[stage] if stage <= read else named[stage] for stage in range(write + 1)]

        # A read is too early for the stores of the `write` steps ahead of it.
        same_key = {
            ahead: Staged(
                m, f"same_key{ahead}", equal_next_cycle(m, f"same{ahead}", keys[0], keys[ahead]), 1
            )
            for ahead in range(1, write + 1)
        }

        for number, ram in enumerate(self.rows):
            m.submodules[f"row{number}"] = ram
            index = Staged(m, f"index{number}", self.index[number])
            m.d.comb += [
                ram.r_addr.eq(index[0]),
                ram.w_addr.eq(index[write]),
                ram.w_data.eq(keys[write]),
                ram.w_en.eq(self.store[number]),
                ram.w_wipe.eq(wipe[write]),
            ]

            def replaces(ahead: int, number: int = number, index: Staged = index) -> Staged:
                name, stage = f"{number}_{ahead}", write - ahead
                collides = Staged(m, f"collides{name}", index[0] == index[ahead])[stage]
                return Staged(m, f"replaces{name}", self.store[number] & collides, stage)

            # The newest store to the bucket decides. All but the last are settled a cycle early.
            replaced, by_same_key = Value.cast(0), Value.cast(0)
            for ahead in range(write, 2, -1):
                hit = replaces(ahead)[read]
                replaced |= hit
                by_same_key = Mux(hit, same_key[ahead][read], by_same_key)
            found = Mux(
                register(m, f"replaced{number}", replaced),
                register(m, f"by_same_key{number}", by_same_key),
                equal_next_cycle(m, f"in_ram{number}", ram.r_data, keys[read]),
            )
            m.d.comb += self.found[number].eq(Mux(replaces(2)[look], same_key[2][look], found))

        m.d.comb += [self.repeats.eq(same_key[1][look]), self.named.eq(keys[write])]
        return m
