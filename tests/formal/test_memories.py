"""The pipelined memories equal a naive one that reads and writes in a single cycle."""

import re

import pytest
from amaranth import Array, Cat, Const, Module, Signal, Value
from amaranth.hdl import Assert
from amaranth.lib import data

from flowsketch.hdl.lib import ram
from flowsketch.hdl.lib.buckets import BucketPipeline, Copy, Move, rearranged
from flowsketch.hdl.lib.counting import CountingMemory
from flowsketch.hdl.lib.forwarding import ForwardingMemory
from flowsketch.hdl.lib.pipeline import Staged


class OpenRam(ram.TiledRam):
    """Shows its words. Induction closes only once they are tied to the naive memory's."""

    def __init__(self, width, depth):
        super().__init__(width, depth)
        self.words = [Signal(width, name=f"word{n}") for n in range(depth)]

    def elaborate(self, platform):
        m = super().elaborate(platform)
        for (tile,) in self.banks:
            for offset, word in enumerate(self.words[tile.addresses]):
                port = getattr(m.submodules, tile.name).read_port(domain="comb")
                m.d.comb += [port.addr.eq(offset), word.eq(port.data)]
        return m

    def follow(self, m, naive, lag):
        lag += len(self.banks) > 1
        m.d.comb += Assert(Cat(self.words) == Staged(m, "lagging", Cat(naive))[lag])


def forwarding(depth):
    m, words = Module(), OpenRam(2, depth)
    m.submodules.memory = memory = ForwardingMemory(2, depth, ram=words)
    naive = Array(Signal(2, name=f"naive{n}") for n in range(depth))
    addr = Staged(m, "addr", memory.addr)[memory.latency]
    wanted, filled = Signal(), Staged(m, "filled", Const(1))[memory.latency]
    with m.If(filled):
        m.d.comb += [memory.write.eq(wanted), Assert(memory.old == naive[addr])]
    with m.If(memory.write):
        m.d.sync += naive[addr].eq(memory.new)
    words.follow(m, naive, 1)
    return m, [memory.addr, memory.new, wanted], memory.latency + 5


def counting(depth, most):
    m, words = Module(), OpenRam(3, depth)
    m.submodules.memory = memory = CountingMemory(3, depth, most, words)
    naive = Array(Signal(3, name=f"naive{n}") for n in range(depth))
    addr, count = Staged(m, "addr", memory.addr), Staged(m, "count", memory.count)
    counter = naive[addr[memory.latency]]
    with m.If(Staged(m, "filled", Const(1))[memory.latency]):
        m.d.comb += Assert(memory.old == counter)
    with m.If(count[memory.latency] & (counter != most)):
        m.d.sync += counter.eq(counter + 1)
    m.d.comb += [Assert(each <= most) for each in naive]
    words.follow(m, naive, 1)
    return m, [memory.addr, memory.count], 2 * memory.latency + 5


def buckets(lag, front, one_register):
    """A packet's result against a cell is here the cell itself, which tells the most."""
    m, cell, cells = Module(), data.StructLayout({"owner": 1}), 3
    words, shape = OpenRam(cells, 2), data.ArrayLayout(cell, cells)
    pipeline = BucketPipeline(shape, 2, Move(cells, front), lag, words, one_register=one_register)
    m.submodules.pipeline = pipeline
    look, decide, update = pipeline.look, pipeline.decide, pipeline.update
    own = Staged(m, "own", Signal(cell, name="owner"))
    addr, valid = Staged(m, "addr", pipeline.addr), Staged(m, "valid", pipeline.valid)
    ahead = [own[stage] for stage in range(update, look, -1)]
    copy = Copy(pipeline, look, cell, list(pipeline.snapshot), ahead).caught_up()
    while copy.stage < decide:
        copy = copy.in_next_stage(m, f"copy{copy.stage}").caught_up()
    moved = rearranged(pipeline.move_for(update), list(pipeline.old), own[update])
    m.d.comb += pipeline.new.eq(Cat(moved))

    naive = Array(Signal(cells, name=f"naive{n}") for n in range(2))
    bucket = naive[addr[decide]]
    with m.If(valid[decide]):
        m.d.sync += bucket.eq(Cat(rearranged(pipeline.move, list(bucket), own[decide])))
        m.d.comb += Assert(Cat(copy.cells) == bucket)
    with m.If(valid[update]):
        m.d.comb += Assert(Value.cast(pipeline.old) == Staged(m, "read", Cat(bucket))[1])
    words.follow(m, naive, 2)
    free = [pipeline.addr, pipeline.valid, Value.cast(pipeline.move), Value.cast(own[0])]
    return m, free, update + 5


def without(register, bits=1):
    def tamper(text):
        pattern = rf"(connect \\D )[^\n]*(\n[^\n]*\n *connect \\Q \\{register}\n)"
        tampered, count = re.subn(pattern, rf"\g<1>{bits}'{'0' * bits}\2", text)
        assert count == 1
        return tampered

    return tamper


@pytest.mark.parametrize("banks", [1, 2])
def test_the_forwarding_memory(prove, monkeypatch, banks):
    monkeypatch.setattr(ram, "_NARROW_DEPTH", 2)
    assert prove(*forwarding(2 * banks), by_induction=True)


@pytest.mark.parametrize(("banks", "most"), [(1, 5), (2, 7)])
def test_the_counting_memory(prove, monkeypatch, banks, most):
    monkeypatch.setattr(ram, "_NARROW_DEPTH", 2)
    assert prove(*counting(2 * banks, most), by_induction=True)


@pytest.mark.parametrize("shape", [(2, 2, True), (4, 0, False)], ids=["af and sf", "gap"])
def test_the_bucket_pipeline(prove, shape):
    assert prove(*buckets(*shape), by_induction=True)


def test_a_proof_fails_without_a_forwarding_path(prove):
    assert not prove(*forwarding(2), by_induction=False, tamper=without("follows_write"))
    assert not prove(*forwarding(2), by_induction=False, tamper=without("source2", bits=2))
    assert not prove(*counting(2, 5), by_induction=False, tamper=without("hit4"))
    assert not prove(*buckets(2, 2, True), by_induction=False, tamper=without("gets_move5"))
