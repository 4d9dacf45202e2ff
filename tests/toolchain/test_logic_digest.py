"""The digest ignores how a design is written, and nothing of what it does."""

import pytest
from amaranth import Cat, ClockDomain, ClockSignal, Instance, Module, Signal
from amaranth.lib import data, wiring
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Out

from flowsketch.hdl.export import to_rtlil
from flowsketch.hdl.lib.pipeline import lone_lut
from flowsketch.toolchain.logic_digest import logic_digest


class Sample(wiring.Component):
    """One of each thing that RTLIL has, with the one `change` made to it."""

    a: In(4)
    b: In(4)
    y: Out(9)

    def __init__(self, change=None):
        self.change = change
        super().__init__()

    def pick(self, change, usual, changed):
        if change != self.change:
            return usual
        self.changed = True
        return changed

    def elaborate(self, platform):
        m, inner, a, b, pick = Module(), Module(), self.a, self.b, self.pick
        m.domains.other = ClockDomain(clk_edge=pick("clock edge", "pos", "neg"))
        m.submodules[pick("module name", "inner", "renamed")] = inner
        m.submodules.buffer = Instance(
            "BUFG", p_MODE=pick("instance parameter", 0, 1), i_I=a[0], o_O=ClockSignal("other")
        )
        m.submodules[pick("memory name", "table", "ram")] = table = Memory(
            shape=4, depth=pick("memory depth", 12, 13), init=[]
        )
        write = table.write_port()
        read = table.read_port(transparent_for=pick("transparency", [], [write]))
        count = Signal(
            4,
            name=pick("signal name", "count", "total"),
            init=pick("initial value", 0, 2),
            reset_less=True,
            attrs=pick("attribute", {}, {"keep": "true"}),
        )
        late = Signal(reset_less=pick("reset", False, True))
        pair = Signal(data.StructLayout({"low": 2, "high": 2}))

        home = pick("hierarchy", inner, m)
        with home.If(a == pick("constant", 3, 4)):
            home.d.sync += count.eq(pick("operator", count + b, count - b))
        with pick("priority", home.Elif, home.If)(b[0]):
            home.d.sync += count.eq(pick("operands", a - b, b - a))
        with m.Switch(b):
            with m.Case(pick("pattern", "1--0", "1-00")):
                m.d[pick("domain", "other", "sync")] += late.eq(a[pick("bit", 1, 2)])

        overriding = [write.en.eq(a[3]), write.en.eq(b[3])]
        independent = [
            pair.low.eq(lone_lut(m, "low", a & b) if pick("cut", False, True) else a & b),
            pair.high.eq(count),
            write.addr.eq(a),
            write.data.eq(pick("written data", b, count)),
            read.addr.eq(count),
        ]
        m.d.comb += pick("last assignment", overriding, overriding[::-1])
        m.d.comb += pick("statement order", independent, independent[::-1])
        m.d.comb += pick("unused logic", [], [Signal(5).eq(a + b)])
        m.d.comb += self.y.eq(Cat(pair, read.data, late))
        m.d.other += Signal().eq(0)
        return m


def digest_with(change):
    sample = Sample(change)
    rtlil = to_rtlil(sample, "top")
    assert sample.changed and rtlil != to_rtlil(Sample(), "top")
    return logic_digest(rtlil)


@pytest.fixture(scope="module")
def usual():
    return logic_digest(to_rtlil(Sample(), "top"))


@pytest.mark.parametrize(
    "change",
    ["signal name", "module name", "memory name", "hierarchy", "statement order", "unused logic"],
)
def test_it_is_blind_to(usual, change):
    assert digest_with(change) == usual


@pytest.mark.parametrize(
    "change",
    [
        *("constant", "operator", "operands", "bit", "priority", "pattern", "last assignment"),
        *("initial value", "reset", "domain", "clock edge", "attribute", "cut"),
        *("memory depth", "transparency", "written data", "instance parameter"),
    ],
)
def test_it_changes_with(usual, change):
    assert digest_with(change) != usual
