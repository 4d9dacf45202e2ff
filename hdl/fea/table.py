"""The flow table: its ways, searched side by side, and the choice of the highest priority."""

from amaranth import Cat, Const, Module, Mux
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from flowsketch.hdl.fea.way import LOADS, Way
from flowsketch.hdl.lib.pipeline import Staged, register
from flowsketch.spec.fea import PRIORITY_BITS, FeaParams, Op


class FlowTable(wiring.Component):
    """Finds the entry of the highest priority that matches a key, and loads masks and rules.

    Ports:
        command: Its `key` is looked up in every cycle, whatever its `op`.
        valid: A MASK, SHIFT or RULE in `command` is to be loaded into its `way`.
        flush: Zeroes every way's mask, and its shift and entry at `address`.
        address: The slot that `flush` zeroes.
        best: The winning entry's `priority`, which is zero if none matches, and its `place`.
            `exact` says that its way's mask covers the whole key. For a RULE, `place` is where the
            rule went, and `priority` is not zero.

    Latency:
        `best` follows the inputs by `latency` cycles. A load holds for the very next command.

    When controls coincide:
        Of entries with the same priority, the one in the lowest way wins. `flush` takes its zeros
        from `command`, so that must be all zero meanwhile.
    """

    def __init__(self, params: FeaParams) -> None:
        self.ways = [Way(params) for _ in range(params.ways)]
        place = range(params.entries)
        self._found = data.StructLayout({"priority": PRIORITY_BITS, "place": place, "exact": 1})
        # The ways lie far apart, so it takes a cycle to reach them and another to come back.
        spreading, gathering, comparing = 1, 1, (params.ways - 1).bit_length()
        self.latency = spreading + self.ways[0].latency + gathering + comparing
        super().__init__(
            {
                "command": In(params.command_layout),
                "valid": In(1),
                "flush": In(1),
                "address": In(params.slot_bits),
                "best": Out(self._found),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        command = self.command
        key, value = Staged(m, "key", command.key, -1), Staged(m, "value", command.value, -1)
        flush = Staged(m, "flush", self.flush, -1)
        address = Staged(m, "address", Mux(self.flush, self.address, 0), -1)
        is_rule = Staged(m, "is_rule", command.op == Op.RULE, -1)
        found = []
        for number, way in enumerate(self.ways):
            m.submodules[f"way{number}"] = way
            own = self.valid & (command.way == number)
            loads = Cat(
                self.flush | own & (command.op == op) for op in (Op.MASK, Op.SHIFT, Op.RULE)
            )
            m.d.comb += [
                way.loads.eq(register(m, f"loads{number}", LOADS(loads), reset=True)),
                way.key.eq(key[0]),
                way.shift_when_grouped.eq(value[way.grouped]),
                way.address_when_grouped.eq(address[way.grouped]),
                way.flush_when_grouped.eq(flush[way.grouped]),
                way.entry_when_located.eq(Cat(key[way.located], value[way.located])),
                way.key_when_compared.eq(key[way.compared]),
            ]
            elsewhere = is_rule[way.latency] & ~Staged(m, f"own{number}", own, -1)[way.latency]
            place = Cat(way.slot, Const(number, len(self.best.place) - len(way.slot)))
            entry = Cat(Mux(elsewhere, 0, way.priority), place, way.exact)
            found.append(register(m, f"found{number}", self._found(entry)))

        while len(found) > 1:
            found = [
                register(m, f"best_of{len(found)}_{at}", self._found(_better(*found[at : at + 2])))
                for at in range(0, len(found), 2)
            ]
        m.d.comb += self.best.eq(found[0])
        return m


def _better(first: data.View, second: data.View | None = None) -> data.View:
    return first if second is None else Mux(second.priority > first.priority, second, first)
