"""Hashing of a key into table indices."""

from amaranth import Cat, Const, Module, Mux, Signal, Value, ValueLike
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from flowsketch.hdl.lib.pipeline import Staged, cut, register
from flowsketch.spec.factored_hashing import Factors
from flowsketch.spec.hashing import Fold, Matrix
from flowsketch.spec.mixing import Mixer


def fold(hashed: Value, onto: Fold) -> Value:
    offset = hashed[: onto.offset_bits]
    if onto.blocks == 1:
        return offset
    selector = hashed[onto.offset_bits : onto.hash_bits]
    return Cat(offset, _times(selector, onto.blocks)[onto.selector_bits :])[: onto.index_bits]


def _times(value: Value, odd: int) -> Value:
    """Two adders in a row take half the LUTs of the one with three inputs that Yosys would make."""
    if odd.bit_count() == odd.bit_length() > 3:
        return (value << odd.bit_length()) - value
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
        m.d.sync += parities.eq(_parities(self._matrix, self.key))
        m.d.comb += self.hashed.eq(parities)
        return m


def hashed(m: Module, name: str, matrix: Matrix, key: ValueLike) -> Value:
    """The hash of `key`, after `H3.LATENCY` cycles."""
    m.submodules[f"{name}_hash"] = h3 = H3(matrix, len(Value.cast(key)))
    m.d.comb += h3.key.eq(key)
    return h3.hashed


def hash_latency(mixer: Mixer) -> int:
    return H3.LATENCY + bool(mixer)


class KeyHashes:
    """Makes hashes of one key, which share a mixer. Each comes `hash_latency` cycles after it."""

    def __init__(self, m: Module, mixer: Mixer, key: ValueLike) -> None:
        self._m, self._mixer, self._key = m, mixer, key
        if mixer:
            own = hashed(m, "mixer", mixer.matrix, key)
            self._outputs = Staged(m, "mixed", _truth_tables(m, mixer, own))

    def __call__(self, name: str, matrix: Matrix) -> Value:
        return self.later(name, matrix, self._key, 0)

    def later(self, name: str, matrix: Matrix, given: ValueLike, cycles: int) -> Value:
        """`given` is the key so many cycles on, perhaps with more bits above it."""
        linear = hashed(self._m, name, matrix, given)
        if not self._mixer:
            return linear
        return _mixed(self._m, name, self._mixer, matrix, linear, self._outputs[cycles])


def factored(m: Module, factors: Factors, key: ValueLike, mixer: Mixer) -> list[Value]:
    """Each of the hashes of `key`, after `hash_latency` cycles. The mixer has the same groups."""
    groups = Value.cast(key)
    if factors.groups:
        groups = cut(m, "groups", _parities(factors.groups, groups))
    linear: list[Value] = [
        register(m, f"hash{number}", _parities(picks, groups))
        for number, picks in enumerate(factors.picks)
    ]
    outputs = _truth_tables(m, mixer, register(m, "mixer_hash", _parities(mixer.picks, groups)))
    return [
        _mixed(m, f"hash{number}", mixer, matrix, linear[number], outputs)
        for number, matrix in enumerate(factors.matrices)
    ]


def _parities(matrix: Matrix, value: Value) -> Value:
    return Cat((value & taps).xor() for taps in matrix)


def _truth_tables(m: Module, mixer: Mixer, own: Value) -> Value:
    outputs = (
        Const(outputs, 2 ** len(inputs)).bit_select(Cat(own[bit] for bit in inputs), 1)
        for inputs, outputs in mixer.tables
    )
    return cut(m, "truth_tables", Cat(outputs))


def _mixed(
    m: Module, name: str, mixer: Mixer, matrix: Matrix, linear: Value, outputs: Value
) -> Value:
    taken = tuple(map(mixer.taken_by, matrix))
    return register(m, f"{name}_mixed", linear ^ _parities(taken, outputs))
