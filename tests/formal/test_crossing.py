"""The crossing never loses, repeats or changes a word, however its two clocks fall.

Each clock is an enable of one faster clock, which the solver raises as it likes. That covers every
order of edges, and either clock stopping. It does not cover a register that samples a changing
bit, so the proof also shows that only one bit of a count changes at a time.
The FIFO is 8 deep here. At the tap's 32, the solver does not finish.
"""

from itertools import pairwise

import pytest
from amaranth import Cat, DomainRenamer, EnableInserter, Module, Signal
from amaranth.hdl import Assert

from flowsketch.hdl.export import elaborated
from flowsketch.hdl.lib import crossing
from flowsketch.hdl.lib.crossing import CrossingFifo
from flowsketch.hdl.lib.pipeline import register

STAGES = ("crossing_gray", "crossing_first", "crossing_second")


def signals_of(fragment, prefix=""):
    found = {
        prefix + signal.name: signal
        for statements in fragment.statements.values()
        for signal in statements._lhs_signals()
    }
    for child, name, _ in fragment.subfragments:
        found |= signals_of(child, f"{name}.")
    return found


def from_gray(code):
    return Cat(code[bit:].xor() for bit in range(len(code)))


def numbers_through_a_fifo(depth):
    """The FIFO never looks at a word, so words that count up show any loss, repeat or change."""
    m, writes, reads, bits = Module(), Signal(), Signal(), depth.bit_length()
    fifo = CrossingFifo(bits, depth, source="rx")
    written, read = fifo.written, fifo.read
    windows = [fifo.slices[0].read_port(domain="comb") for _ in range(depth)]
    clocked = DomainRenamer({"rx": "sync"})(EnableInserter({"rx": writes, "sync": reads})(fifo))
    m.submodules.fifo = fragment = elaborated(clocked)
    inside = signals_of(fragment)

    def wrapped(value):
        return value[:bits]

    pushed, taken, quiet = Signal(bits), Signal(bits), Signal(3)
    with m.If(writes):
        m.d.sync += [pushed.eq(pushed + (fifo.push & fifo.room)), fifo.word.eq(pushed)]
    with m.If(reads):
        m.d.sync += taken.eq(taken + fifo.o.valid)
    # Cycles of both clocks in which neither count has moved.
    with m.If(written.step | read.step):
        m.d.sync += quiet.eq(0)
    with m.Elif(writes & reads & ~quiet.all()):
        m.d.sync += quiet.eq(quiet + 1)

    promises = [
        ~fifo.o.valid | (fifo.o.payload == taken),
        # It does not hang: a word is soon read, and an empty FIFO soon has room.
        ~quiet.all() | (written.count == read.count) | fifo.reads | fifo.pause,
        ~quiet.all() | (written.count != read.count) | fifo.room,
    ]
    for side in ("written", "read"):
        gray = inside[f"{side}.crossing_gray"]
        changed = gray ^ register(m, side, gray)
        promises += [changed & (changed - 1) == 0]

    # The rest makes the promises inductive. Each copy of a count trails the one before it.
    writer, reader = (
        [each.count, *(from_gray(inside[f"{side}.{name}"]) for name in STAGES), each.seen]
        for side, each in (("written", written), ("read", read))
    )
    leads = [wrapped(count - read.seen) for count in writer + reader]
    level, stored, fetched = inside["level"], writer[1], reader[1]
    storing, fetching = inside["w_en0"], inside["valid_line.stage1"]
    facts = [
        *(earlier >= later for earlier, later in pairwise([depth, *leads])),
        leads[0] <= level + 1,
        ~fifo.room | (leads[0] < depth) & (level < depth - 1),
        (pushed == written.count) & (stored == wrapped(pushed - storing)),
        ~storing | (fifo.word == stored) & (inside["w_addr0"] == stored[:-1]),
        (fetched == wrapped(read.count - fetching)) & (taken == wrapped(fetched - fifo.o.valid)),
        ~fetching | (inside["r_addr0"] == fetched[:-1]),
        (quiet <= len(STAGES) + 1) | (level == leads[0]),
    ]
    for copies in (writer, reader):
        facts += [(quiet < n) | (copy == copies[0]) for n, copy in enumerate(copies)]
    for address, window in enumerate(windows):
        m.d.comb += window.addr.eq(address)
        ahead = (address - fetched)[: bits - 1]
        facts += [(ahead >= wrapped(stored - fetched)) | (window.data == wrapped(fetched + ahead))]
    return m, [writes, reads, fifo.push, fifo.pause], promises, facts


def test_the_crossing_fifo_for_ever(prove):
    m, free, promises, facts = numbers_through_a_fifo(8)
    m.d.comb += [Assert(each) for each in promises + facts]
    assert prove(m, free, 2, by_induction=True)


@pytest.mark.parametrize("slack", [0, 5])
def test_a_promise_is_broken_if_room_lasts_too_long_or_never_comes(prove, monkeypatch, slack):
    monkeypatch.setattr(crossing, "_SLACK", slack)
    m, free, promises, _ = numbers_through_a_fifo(4)
    m.d.comb += [Assert(each) for each in promises]
    assert not prove(m, free, 16, by_induction=False)
