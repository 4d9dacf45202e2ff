"""How tables keep a new epoch apart from the last, so that no packet waits for them to be wiped."""

from dataclasses import dataclass

from amaranth import Cat, Module, Mux, Shape, Value
from amaranth.lib import data

from flowsketch.hdl.lib.pipeline import Staged
from flowsketch.hdl.lib.ram import Ram, RamSignature, TiledRam

# A block RAM has a ninth bit for each byte, which it offers only at this depth or less.
_NINE_BITS, _NINE_BIT_DEPTH = 9, 4096


@dataclass(frozen=True)
class Epochs:
    """The addresses of a table. If epochs `overlap`, an address has its epoch's parity as its low
    bit. So a wipe, which goes to the same offset in every bank, stays within one epoch.
    """

    overlap: bool

    def depth(self, words: int) -> int:
        return words << self.overlap

    def address(self, index: Value, parity: Value) -> Value:
        return Cat(parity, index) if self.overlap else index

    def index(self, address: Value) -> Value:
        return address[self.overlap :]

    def tagged_ram(self, bits: int, words: int) -> Ram:
        """For a table that is never listed, and so need not keep the last epoch."""
        return TaggedRam(bits, words) if self.overlap else TiledRam(bits, words)

    def wipe_length(self, ram: Ram) -> int:
        """The indices that wipe one epoch of `ram`."""
        return ram.wipe_length if isinstance(ram, TaggedRam) else ram.wipe_length >> self.overlap


IN_TURN = Epochs(overlap=False)


class TaggedRam(Ram):
    """Looks like a `Ram` with a half for each parity, for the price of one more bit in each word.

    A word is stored with the parity of its address, and reads as zero at the other parity. Before
    a parity is used again, its stale words must be overwritten: see `ForwardingMemory`'s `renew`.

    Ports:
        r_addr, w_addr: The parity in the low bit, and the index above it. The other ports are as in
            `Ram`.

    Latency:
        That of the `TiledRam` inside.

    When controls coincide:
        As in `Ram`. A write at one parity also zeroes the word at the other.
    """

    def __init__(self, bits: int, words: int) -> None:
        word = data.StructLayout({"value": bits, "parity": 1})
        bank_depth = _NINE_BIT_DEPTH if Shape.cast(word).width == _NINE_BITS else 0
        self._words = TiledRam(word, words, bank_depth=bank_depth)
        self.banks = self._words.banks
        self.latency, self.wipe_length = self._words.latency, self._words.wipe_length
        super().__init__(RamSignature(bits, 2 * words))

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.words = words = self._words
        asked = Staged(m, "parity", self.r_addr[0])[self.latency]
        m.d.comb += [
            words.r_addr.eq(self.r_addr[1:]),
            words.w_addr.eq(self.w_addr[1:]),
            words.w_data.eq(Cat(self.w_data, self.w_addr[0])),
            words.w_en.eq(self.w_en),
            words.w_wipe.eq(self.w_wipe),
            self.r_data.eq(Mux(words.r_data.parity == asked, words.r_data.value, 0)),
        ]
        return m
