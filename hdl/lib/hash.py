"""H3 hashing of a key into table indices."""

from amaranth import Cat, Module, Signal, Value, ValueLike
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from flowsketch.spec.hashing import Fold, Matrix


def fold(hashed: Value, onto: Fold) -> Value:
    offset = hashed[: onto.offset_bits]
    if onto.blocks == 1:
        return offset
    selector = hashed[onto.offset_bits : onto.hash_bits]
    return Cat(offset, (selector * onto.blocks)[onto.selector_bits :])[: onto.index_bits]


class H3(wiring.Component):
    """`hashed` follows `key` by `LATENCY` cycles. A key of zero hashes to zero."""

    LATENCY = 1

    def __init__(self, matrix: Matrix, key_bits: int) -> None:
        self._matrix = matrix
        super().__init__({"key": In(key_bits), "hashed": Out(len(matrix))})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        parities = Signal(len(self._matrix), reset_less=True)
        m.d.sync += parities.eq(Cat((self.key & taps).xor() for taps in self._matrix))
        m.d.comb += self.hashed.eq(parities)
        return m


def hashed(m: Module, name: str, matrix: Matrix, key: ValueLike) -> Value:
    """The hash of `key`, after `H3.LATENCY` cycles."""
    m.submodules[f"{name}_hash"] = h3 = H3(matrix, len(Value.cast(key)))
    m.d.comb += h3.key.eq(key)
    return h3.hashed
