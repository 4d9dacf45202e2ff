"""A pipelined RAM of any size, built from tiles that block RAM maps onto well."""

from dataclasses import dataclass

from amaranth import Cat, Const, Module, Mux, Shape, ShapeLike, Value
from amaranth.lib import memory, wiring
from amaranth.lib.wiring import In, Out

from flowsketch.hdl.lib.pipeline import Staged, register, replica
from flowsketch.hdl.lib.select import LUT_INPUTS, chunks, merge

# The open tools cannot route a RAMB36's cascade, and misconfigure its 36- and 72-bit modes, so
# deep and wide memories are put together here. A wide tile is one RAMB36. A narrow one is up to
# four, side by side: few banks keep the read multiplexer small, and the simulator fast.
_NARROW, _NARROW_DEPTH = 8, 16384
_WIDE, _WIDE_DEPTH = 18, 2048
_HALF_TILE_DEPTH = _WIDE_DEPTH // 2
# The block RAM's own cycle, and the register behind it.
_BANK_LATENCY = 2
# A bank of more bits than this reaches as far across the die as several banks do.
_VAST_BITS = 2**19
# So many bits of banks share one copy of the address and of the data.
_NEIGHBOURING_BITS = 2**18


@dataclass(frozen=True)
class Tile:
    name: str
    addresses: slice
    bits: slice


def tile_depth(width: int) -> int:
    return _NARROW_DEPTH if width <= _NARROW else _WIDE_DEPTH


def tiles(width: int, depth: int, bank_depth: int = 0) -> list[list[Tile]]:
    """One list for each bank of addresses."""
    return [
        [Tile(f"tile{bank}_{at}", addresses, bits) for at, bits in enumerate(chunks(width, _WIDE))]
        for bank, addresses in enumerate(chunks(depth, bank_depth or tile_depth(width)))
    ]


class RamSignature(wiring.Signature):
    """One read port and one write port. `Ram` describes each member."""

    def __init__(self, shape: ShapeLike, depth: int) -> None:
        super().__init__(
            {
                "r_addr": In(range(depth)),
                "r_data": Out(shape),
                "w_addr": In(range(depth)),
                "w_data": In(shape),
                "w_en": In(1),
                "w_wipe": In(1),
            }
        )


class Ram(wiring.Component):
    """What every RAM promises, however it is built: one read and one write in each cycle.

    The contents are undefined until written. Wiping the addresses below `wipe_length` reaches every
    word.

    Ports:
        r_addr: The address to read. There is a read in every cycle.
        r_data: The word that was read.
        w_addr: The address to write.
        w_data: The word to write.
        w_en: Makes the write.
        w_wipe: Sends the write to the same offset in every bank, which is a fast way to clear.

    Latency:
        `r_data` follows `r_addr` by `latency` cycles. It reflects the writes presented before the
        cycle of `r_addr`.

    When controls coincide:
        A read gives the word as it was before any write of the same cycle. `w_wipe` does nothing
        without `w_en`.
    """

    latency: int
    wipe_length: int


class TiledRam(Ram):
    """A `Ram` made of banks of addresses, each of them one or more block RAMs wide.

    Args:
        bank_depth: The addresses in a bank, in place of the usual number for this width.

    Ports:
        r_addr: The address to read. There is a read in every cycle.
        r_data: The word that was read.
        w_addr: The address to write.
        w_data: The word to write.
        w_en: Makes the write.
        w_wipe: Sends the write to the same offset in every bank, which is a fast way to clear.

    Latency:
        `r_data` follows `r_addr` by `latency` cycles: two for one bank, four for a vast one or up
        to six, and one more for each further factor of six.

    When controls coincide:
        A read gives the word as it was before any write of the same cycle. `w_wipe` does nothing
        without `w_en`.
    """

    def __init__(self, shape: ShapeLike, depth: int, *, bank_depth: int = 0) -> None:
        width = Shape.cast(shape).width
        self.banks = tiles(width, depth, bank_depth)
        self.wipe_length = min(depth, bank_depth or tile_depth(width))
        self._offset_bits = (self.wipe_length - 1).bit_length()
        # Many banks spread across the die: give the signals a cycle to get there.
        self._is_vast = len(self.banks) == 1 and width * depth > _VAST_BITS
        self._fan_out = int(len(self.banks) > 1 or self._is_vast)
        self._levels = _merge_levels(len(self.banks)) + self._is_vast
        self._neighbours = max(1, _NEIGHBOURING_BITS // (width * self.wipe_length))
        self.latency = self._fan_out + _BANK_LATENCY + self._levels
        super().__init__(RamSignature(shape, depth))

    def elaborate(self, platform: object) -> Module:
        m = Module()
        read_bank = Staged(m, "read_bank", self.r_addr[self._offset_bits :])
        words = []
        for bank, own_tiles in enumerate(self.banks):
            if bank % self._neighbours == 0:
                shared = [
                    self._spread(m, "r_offset", self.r_addr[: self._offset_bits]),
                    self._spread(m, "w_offset", self.w_addr[: self._offset_bits]),
                    self._spread(m, "w_word", Value.cast(self.w_data)),
                ]
            chosen = self.w_wipe | (self.w_addr[self._offset_bits :] == bank)
            ports = [*shared, self._spread(m, f"bank{bank}_w_en", self.w_en & chosen)]
            word = Cat(_add_tile(m, tile, *ports) for tile in own_tiles)
            # Zeroing is the register's own reset, and lets one LUT merge six banks.
            wanted = Const(1)
            if len(self.banks) > 1:
                wanted = ~register(m, f"bank{bank}_idle", read_bank[self._fan_out] != bank)
            words.append(register(m, f"bank{bank}_r_data", Mux(wanted, word, 0)))

        for level in range(self._levels):
            words = [
                register(m, f"merged{level}_{number}", merge(words[group]))
                for number, group in enumerate(_groups(len(words)))
            ]
        m.d.comb += self.r_data.eq(words[0])
        return m

    def _spread(self, m: Module, name: str, value: Value) -> Value:
        # Synthesis would merge the copies, and have all tables share one register for the parity.
        if len(self.banks) > self._neighbours or (self._is_vast and name.endswith("offset")):
            return replica(m, name, value)
        return register(m, name, value) if self._fan_out else value


def bare_block_ram(m: Module, r_addr: Value, w_addr: Value, w_data: Value, w_en: Value) -> Value:
    """A RAM of half tiles with no register behind it: the word comes a cycle after `r_addr`."""
    parts = enumerate(chunks(len(w_data), _WIDE))
    own = (Tile(f"part{number}", slice(0, _HALF_TILE_DEPTH), bits) for number, bits in parts)
    return Cat(_add_tile(m, tile, r_addr, w_addr, w_data, w_en) for tile in own)


def _add_tile(
    m: Module, tile: Tile, r_offset: Value, w_offset: Value, w_data: Value, w_en: Value
) -> Value:
    depth = max(2, tile.addresses.stop - tile.addresses.start)
    part = w_data[tile.bits]
    m.submodules[tile.name] = words = memory.Memory(shape=len(part), depth=depth, init=[])
    read, write = words.read_port(), words.write_port()
    m.d.comb += [
        read.addr.eq(r_offset),
        write.addr.eq(w_offset),
        write.data.eq(part),
        write.en.eq(w_en),
    ]
    return read.data


def _groups(count: int) -> list[slice]:
    groups = -(-count // LUT_INPUTS)
    return chunks(count, -(-count // groups))


def _merge_levels(count: int) -> int:
    return 0 if count == 1 else 1 + _merge_levels(len(_groups(count)))
