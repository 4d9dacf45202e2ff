"""H3 hashing of a key into table indices."""

from amaranth import Cat, Module, Mux, Signal, Value, ValueLike
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from flowsketch.hdl.lib.pipeline import cut, register
from flowsketch.spec.factored_hashing import Factors
from flowsketch.spec.hashing import Fold, Matrix


def fold(hashed: Value, onto: Fold) -> Value:
    offset = hashed[: onto.offset_bits]
    if onto.blocks == 1:
        return offset
    selector = hashed[onto.offset_bits : onto.hash_bits]
    return Cat(offset, _times(selector, onto.blocks)[onto.selector_bits :])[: onto.index_bits]


def _times(value: Value, odd: int) -> Value:
    """Two adders in a row take half the LUTs of the one with three inputs that Yosys would make."""
    if odd.bit_count() != 3:
        return value * odd
    top = odd.bit_length() - 1
    rest = _times(value, odd - 2**top)
    return Cat(rest[:top], rest[top:] + value)


def or_address(index: Value, address: Value) -> Value:
    """A sweep's key is zero, and so is its hash; outside a sweep, its address is. Spelt bit by bit,
    the OR is the set input of the register that follows, and takes no LUT.
    """
    forced = (Mux(swept, 1, bit) for bit, swept in zip(index, address, strict=False))
    return Cat(*forced, index[len(address) :])


class H3(wiring.Component):
    """Hashes a key: each bit of the hash is the parity of the key bits that a matrix row selects.

    Ports:
        key: The value to hash. A key of zero hashes to zero.
        hashed: Its hash, straight from a register.

    Latency:
        `hashed` follows `key` by `LATENCY` cycles.

    When controls coincide:
        There are no controls. It hashes a key in every cycle.
    """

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


def factored(m: Module, factors: Factors, key: ValueLike) -> list[Value]:
    """Each of the hashes of `key`, after `H3.LATENCY` cycles."""
    groups = Value.cast(key)
    if factors.groups:
        groups = cut(m, "groups", Cat((groups & taps).xor() for taps in factors.groups))
    return [
        register(m, f"hash{number}", Cat((groups & taps).xor() for taps in matrix))
        for number, matrix in enumerate(factors.picks)
    ]
