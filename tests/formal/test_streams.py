"""The two ends of a core never lose, repeat or change a word, and keep moving.

A block that is never ready loses nothing either. So each one must also end every wait within a
limit, and some input must take it through its whole round of work.
"""

from typing import NamedTuple

import pytest
from amaranth import Cat, Const, EnableInserter, Module, Mux, Signal, Value
from amaranth.hdl import Assert, Cover
from amaranth.lib import data

from flowsketch.hdl.lib import ram
from flowsketch.hdl.lib.intake import Intake
from flowsketch.hdl.lib.pipeline import Staged, register
from flowsketch.hdl.lib.result_queue import ResultQueue
from flowsketch.hdl.lib.sequencer import Sequencer, Sweep
from flowsketch.hdl.lib.window_clock import WindowClock

FLIGHT = 2
PLACES = 9


class Harness(NamedTuple):
    """A block among the assertions that nothing goes wrong."""

    m: Module
    free: list
    depth: int
    keeps_waiting: Value  # the block is not ready, though nothing holds it up
    longest_wait: int
    has_worked: Value

    def safe(self):
        return self.m, self.free, self.depth

    def prompt(self):
        waited = Signal(range(self.longest_wait + 2))
        self.m.d.sync += waited.eq(Mux(self.keeps_waiting, waited + 1, 0))
        self.m.d.comb += Assert(waited <= self.longest_wait)
        return self.safe()

    def working(self):
        self.m.d.comb += Cover(self.has_worked)
        return self.safe()


def whole(block):
    return block


def frozen(block):
    return EnableInserter(Const(0))(block)


def ever(m, condition):
    happened = Signal()
    m.d.sync += happened.eq(happened | condition)
    return happened


def result_queue(state, in_block_ram=0, heeds_room=True):
    """The queue never looks at a word, so words that count up show any loss, repeat or change."""
    m, queue = Module(), ResultQueue(4, FLIGHT, in_block_ram)
    m.submodules.queue = state(queue)
    wanted, answers, pushed, taken = Signal(), Signal(), Signal(4), Signal(4)
    started = Staged(m, "started", wanted & (queue.room | (not heeds_room)))
    held = (pushed - taken)[:4]
    m.d.comb += [
        queue.reserve.eq(started[1]),
        queue.push.eq(started[FLIGHT] & answers),
        queue.cancel.eq(started[FLIGHT] & ~answers),
        queue.word.eq(pushed),
        Assert(queue.o.valid == (taken != Staged(m, "due", pushed)[queue.LATENCY - 1])),
        Assert(held <= PLACES),
        Assert(~queue.o.valid | (queue.o.payload == taken)),
    ]
    m.d.sync += [pushed.eq(pushed + queue.push), taken.eq(taken + (queue.o.valid & queue.o.ready))]
    return Harness(
        m,
        [wanted, answers, queue.o.ready],
        depth=20,
        keeps_waiting=queue.o.ready & ~queue.room,
        longest_wait=5,
        has_worked=ever(m, held == PLACES) & queue.room,
    )


def sequencer(state):
    m, layout = Module(), data.StructLayout({"key": 2, "op": 2})
    sweeps = {2: Sweep(lists=True, wipes=False), 3: Sweep(lists=True, wipes=True)}
    block = Sequencer(layout, sweeps, [2, 1], 2, 1)
    m.submodules.sequencer = state(block)
    taken, word = block.i.valid & block.i.ready, Value.cast(block.i.payload)
    is_sweep, owed, visits = word[-1], Signal(), Signal(2)
    m.d.sync += [
        owed.eq(taken & is_sweep | owed & ~block.done),
        visits.eq((visits + block.visit.any()) * ~block.done),
    ]
    m.d.comb += [
        Assert(block.single == register(m, "single", taken & ~is_sweep)),
        Assert(~block.single | (Value.cast(block.command) == register(m, "word", word))),
        Assert(~block.done | (owed & (visits == 3))),
        Assert(~taken | ~owed | block.done),
        Assert(~Cat(block.single, block.visit, block.done).any() | register(m, "room", block.room)),
    ]
    return Harness(
        m,
        [block.i.valid, word, block.room],
        depth=24,
        keeps_waiting=block.room & ~block.i.ready,
        longest_wait=block.longest_pause,
        has_worked=ever(m, block.done & (block.sweep_op == 3)) & block.single,
    )


def intake(state):
    m, wanted, wiped = Module(), Signal(), Signal(3)
    block = Intake(len(wiped), 2)
    m.submodules.intake = state(block)
    m.d.sync += wiped.eq(Mux(block.clear, 0, wiped | block.wipe << block.address))
    m.d.comb += [
        block.clear.eq(wanted & block.ready),
        Assert(~block.ready | (block.room & wiped.all() & ~block.wipe)),
    ]
    return Harness(
        m,
        [wanted, block.room],
        depth=24,
        keeps_waiting=block.room & ~block.ready,
        longest_wait=block.pause,
        has_worked=ever(m, block.clear) & block.ready,
    )


def window_clock(state, heeds_ready=True):
    m, wanted, owed = Module(), Signal(2), Signal(3, init=1)
    clock = WindowClock(lead=1, wipe_length=2, walk_length=2)
    m.submodules.clock = state(clock)
    m.d.sync += owed.eq(owed + clock.ends - clock.sweep.start)
    m.d.comb += [
        Cat(clock.packet, clock.tick).eq(Mux(clock.ready | (not heeds_ready), wanted, 0)),
        clock.length.eq(2),
        # The sweep that is starting, and the one that waits for it.
        Assert(owed <= 2),
        Assert(~clock.sweep.start | (owed != 0)),
    ]
    return Harness(
        m,
        [wanted, clock.walking],
        depth=40,
        keeps_waiting=~clock.walking & ~clock.ready,
        longest_wait=clock.period,
        has_worked=ever(m, owed == 2) & (owed == 0) & clock.ready,
    )


BLOCKS = [result_queue, sequencer, intake, window_clock]


@pytest.mark.parametrize("block", [sequencer, intake, window_clock])
def test_nothing_goes_wrong_and_every_wait_ends(prove, block):
    assert prove(*block(whole).prompt(), by_induction=False)


@pytest.mark.exhaustive
def test_the_result_queue_loses_nothing_and_every_wait_ends(prove, monkeypatch):
    monkeypatch.setattr(ram, "_HALF_TILE_DEPTH", 16)
    assert prove(*result_queue(whole, in_block_ram=2).prompt(), by_induction=False)


@pytest.mark.parametrize("block", BLOCKS)
def test_a_whole_round_of_work_fits_in_the_proof(reach, block):
    assert reach(*block(whole).working())


@pytest.mark.parametrize("block", BLOCKS)
def test_a_block_that_is_never_ready_is_safe_but_fails_the_rest(prove, reach, block):
    assert prove(*block(frozen).safe(), by_induction=False)
    assert not prove(*block(frozen).prompt(), by_induction=False)
    assert not reach(*block(frozen).working())


def test_a_proof_fails_if_work_starts_without_room(prove):
    assert not prove(*result_queue(whole, heeds_room=False).safe(), by_induction=False)


def test_a_proof_fails_if_a_window_ends_without_ready(prove):
    assert not prove(*window_clock(whole, heeds_ready=False).safe(), by_induction=False)
