"""The two ends of a core never lose, repeat or change a word, whatever the back-pressure."""

import pytest
from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.hdl import Assert
from amaranth.lib import data

from flowsketch.hdl.lib import ram
from flowsketch.hdl.lib.intake import Intake
from flowsketch.hdl.lib.pipeline import Staged, register
from flowsketch.hdl.lib.result_queue import ResultQueue
from flowsketch.hdl.lib.sequencer import Sequencer, Sweep
from flowsketch.hdl.lib.window_clock import WindowClock

FLIGHT = 2
PLACES = 9
# Long enough to fill the queue and to empty it. The pipeline is four cycles long.
DEPTH = 20


def queue_of_numbers(in_block_ram, heeds_room=True):
    """The queue never looks at a word, so words that count up show any loss, repeat or change."""
    m = Module()
    m.submodules.queue = queue = ResultQueue(4, FLIGHT, in_block_ram)
    wanted, answers, pushed, taken = Signal(), Signal(), Signal(4), Signal(4)
    started = Staged(m, "started", wanted & (queue.room | (not heeds_room)))
    m.d.comb += [
        queue.reserve.eq(started[1]),
        queue.push.eq(started[FLIGHT] & answers),
        queue.cancel.eq(started[FLIGHT] & ~answers),
        queue.word.eq(pushed),
        Assert(queue.o.valid == (taken != Staged(m, "due", pushed)[queue.LATENCY - 1])),
        Assert((pushed - taken)[:4] <= PLACES),
        Assert(~queue.o.valid | (queue.o.payload == taken)),
    ]
    m.d.sync += [pushed.eq(pushed + queue.push), taken.eq(taken + (queue.o.valid & queue.o.ready))]
    return m, [wanted, answers, queue.o.ready], DEPTH


def test_the_result_queue(prove, monkeypatch):
    monkeypatch.setattr(ram, "_HALF_TILE_DEPTH", 16)
    assert prove(*queue_of_numbers(in_block_ram=2), by_induction=False)


def test_a_proof_fails_if_work_starts_without_room(prove):
    assert not prove(*queue_of_numbers(0, heeds_room=False), by_induction=False)


def test_the_sequencer(prove):
    m, layout = Module(), data.StructLayout({"key": 2, "op": 2})
    sweeps = {2: Sweep(lists=True, wipes=False), 3: Sweep(lists=True, wipes=True)}
    m.submodules.sequencer = sequencer = Sequencer(layout, sweeps, [2, 1], 2, 1)
    taken, word = sequencer.i.valid & sequencer.i.ready, Value.cast(sequencer.i.payload)
    is_sweep, owed, visits = word[-1], Signal(), Signal(2)
    m.d.sync += [
        owed.eq(taken & is_sweep | owed & ~sequencer.done),
        visits.eq((visits + sequencer.visit.any()) * ~sequencer.done),
    ]
    m.d.comb += [
        Assert(sequencer.single == register(m, "single", taken & ~is_sweep)),
        Assert(~sequencer.single | (Value.cast(sequencer.command) == register(m, "word", word))),
        Assert(~sequencer.done | (owed & (visits == 3))),
        Assert(~taken | ~owed | sequencer.done),
        Assert(
            ~Cat(sequencer.single, sequencer.visit, sequencer.done).any()
            | register(m, "room", sequencer.room)
        ),
    ]
    assert prove(m, [sequencer.i.valid, word, sequencer.room], 24, by_induction=False)


def test_the_intake(prove):
    m, wanted, wiped = Module(), Signal(), Signal(3)
    m.submodules.intake = intake = Intake(len(wiped), 2)
    m.d.sync += wiped.eq(Mux(intake.clear, 0, wiped | intake.wipe << intake.address))
    m.d.comb += [
        intake.clear.eq(wanted & intake.ready),
        Assert(~intake.ready | (intake.room & wiped.all() & ~intake.wipe)),
    ]
    assert prove(m, [wanted, intake.room], 24, by_induction=False)


@pytest.mark.parametrize("heeds_ready", [True, False])
def test_the_window_clock_sweeps_once_for_each_end_unless_ready_is_ignored(prove, heeds_ready):
    m, wanted, owed = Module(), Signal(2), Signal(3, init=1)
    m.submodules.clock = clock = WindowClock(lead=1, wipe_length=2, walk_length=2)
    m.d.sync += owed.eq(owed + clock.ends - clock.sweep.start)
    m.d.comb += [
        Cat(clock.packet, clock.tick).eq(Mux(clock.ready | (not heeds_ready), wanted, 0)),
        clock.length.eq(2),
        # The sweep that is starting, and the one that waits for it.
        Assert(owed <= 2),
        Assert(~clock.sweep.start | (owed != 0)),
    ]
    assert prove(m, [wanted, clock.walking], 40, by_induction=False) == heeds_ready
