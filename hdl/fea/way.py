"""One mask's hash table. The host shifts each group of keys to free slots: no two collide."""

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from flowsketch.hdl.lib.hash import H3, hashed
from flowsketch.hdl.lib.pipeline import Staged, register
from flowsketch.hdl.lib.ram import TiledRam
from flowsketch.hdl.lib.select import chunks
from flowsketch.spec.fea import PRIORITY_BITS, FeaParams

# A flush loads all three in every way, with zeros, at the sweep's address.
LOADS = data.StructLayout({"mask": 1, "shift": 1, "rule": 1})
# Two LUT levels compare so many bits under a mask.
_COMPARED_AT_ONCE = 12
# One stage compares those parts of a key, and the next puts the outcomes together.
_COMPARE_STAGES = 2


class Way(wiring.Component):
    """Looks a key up under one mask.

    The masked key is hashed to its group (stage `grouped`). The group's shift gives the slot (stage
    `located`), and the slot's entry is compared with the key (stage `compared`).

    Ports:
        loads: In stage 0, whether the command loads the mask, a shift or a rule.
        key: In stage 0, the key to look up or to load, or the new mask.
        shift_when_grouped: The shift to load for the key's group.
        address_when_grouped: The address that a flush zeroes. It must be zero otherwise.
        flush_when_grouped: The command is a flush, which ignores the stored shift.
        entry_when_located: The entry to load into the key's slot.
        key_when_compared: `key` again. All ways share one delayed copy of it.
        priority: That of the matching entry, or zero. It is not zero for a rule's own load.
        slot: The slot that the key leads to, whether or not its entry matches.
        exact: The mask covers the whole key.

    Latency:
        The outputs are valid in stage `latency`. An input comes in the stage that its name gives.

    When controls coincide:
        Each load is made in the stage that reads what it loads, so commands act in their order,
        however close they are. Only a flush may raise more than one of `loads`.
    """

    def __init__(self, params: FeaParams) -> None:
        self._params = params
        key_bits, slot_bits = params.key_layout.size, params.slot_bits
        self._entry = data.StructLayout({"key": key_bits, "priority": PRIORITY_BITS})
        self.shifts = TiledRam(slot_bits + 1, params.slots)
        self.entries = TiledRam(self._entry, params.slots)
        self.grouped = 1 + H3.LATENCY
        self.located = self.grouped + self.shifts.latency + 1
        self.compared = self.located + self.entries.latency
        self.latency = self.compared + _COMPARE_STAGES
        super().__init__(
            {
                "loads": In(LOADS),
                "key": In(key_bits),
                "shift_when_grouped": In(slot_bits + 1),
                "address_when_grouped": In(slot_bits),
                "flush_when_grouped": In(1),
                "entry_when_located": In(self._entry),
                "key_when_compared": In(key_bits),
                "priority": Out(PRIORITY_BITS),
                "slot": Out(slot_bits),
                "exact": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.shifts = shifts = self.shifts
        m.submodules.entries = entries = self.entries
        loads, shifted = Staged(m, "loads", self.loads, reset=True), self.located - 1
        masked = register(m, "masked", self.key & _mask(m, "hashed_mask", loads[0], self.key))
        matrices = enumerate(self._params.hashes.table)
        group, *choices = (hashed(m, f"table{n}", matrix, masked) for n, matrix in matrices)
        first, second = (
            Staged(m, f"choice{n}", choice | (0 if n else self.address_when_grouped), self.grouped)
            for n, choice in enumerate(choices)
        )
        flush = Staged(m, "flush", self.flush_when_grouped, self.grouped)[shifted]
        shift = Mux(flush, 0, shifts.r_data)
        slot = Mux(shift[-1], second[shifted], first[shifted]) ^ shift[:-1]
        slot = Staged(m, "slot", slot[: len(self.slot)], shifted)
        m.d.comb += [
            shifts.r_addr.eq(group),
            shifts.w_addr.eq(group | self.address_when_grouped),
            shifts.w_data.eq(self.shift_when_grouped),
            shifts.w_en.eq(loads[self.grouped].shift),
            entries.r_addr.eq(slot[self.located]),
            entries.w_addr.eq(slot[self.located]),
            entries.w_data.eq(self.entry_when_located),
            entries.w_en.eq(loads[self.located].rule),
            self.slot.eq(slot[self.latency]),
        ]

        key, entry = self.key_when_compared, entries.r_data
        mask = _mask(m, "compared_mask", loads[self.compared], key)
        parts, differences = chunks(len(key), _COMPARED_AT_ONCE), (key ^ entry.key) & mask
        differs = register(m, "differs", Cat(differences[part].any() for part in parts))
        whole = register(m, "whole", Cat(mask[part].all() for part in parts))
        found = Mux(differs.any(), 0, register(m, "held_priority", entry.priority))
        m.d.comb += [
            self.priority.eq(register(m, "found", found | loads[self.latency - 1].rule)),
            self.exact.eq(register(m, "is_exact", whole.all())),
        ]
        return m


def _mask(m: Module, name: str, loads: data.View, key: Value) -> Signal:
    mask = Signal(len(key), name=name, reset_less=True)
    with m.If(loads.mask):
        m.d.sync += mask.eq(key)
    return mask
