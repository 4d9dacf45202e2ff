"""The frame of a core whose tables are listed and wiped by commands."""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from amaranth import Module
from amaranth.lib import wiring

from flowsketch.hdl.lib.background import BackgroundSequencer
from flowsketch.hdl.lib.core import Core, Cycles
from flowsketch.hdl.lib.epochs import Epochs
from flowsketch.hdl.lib.ram import Ram
from flowsketch.hdl.lib.result_queue import ResultQueue
from flowsketch.hdl.lib.sequencer import Sequencer, Steps, Sweep
from flowsketch.spec.params import CoreParams
from flowsketch.spec.words import Words

# After a RAM's read: its forwarding, the update, the write port's register and the write.
_UPDATE_STAGES = 4
# A sweep waits so much longer than the hazard window, as its tables are read in different stages.
_SETTLE_MARGIN = 2


class TableTimes(NamedTuple):
    hazard_window: int
    wipe_length: int
    settle: int


def times_of(tables: Collection[Ram], epochs: Epochs) -> TableTimes:
    hazard_window = max(ram.latency for ram in tables) + _UPDATE_STAGES
    wipe_length = max(map(epochs.wipe_length, tables))
    return TableTimes(hazard_window, wipe_length, hazard_window + _SETTLE_MARGIN)


class SweptCore(Core):
    """Holds `i.ready` low for each sweep, as `pauses` says. A nonstop one sweeps in the cycles
    without a command instead, and counts the next epoch meanwhile.

    Ports:
        i, o: As in `Core`, like all the others.

    Attributes:
        epoch_cycles: Only if nonstop. The cycles without a command that it takes to end an epoch.

    Latency:
        A listing comes during its sweep, and ends with a DONE.

    When controls coincide:
        A sweep that wipes ends the epoch: every packet taken before it is in its listing, and none
        taken after it. In a nonstop core, a sweep that only lists sees each address as it stands
        when it is visited, and a sweep is taken only once the last one is over.
    """

    can_run_nonstop = needs_spare_cycles = True
    _queue: ResultQueue
    _sequencer: Steps

    def __init__(self, params: CoreParams, *, nonstop: bool = False) -> None:
        super().__init__(params, nonstop=nonstop)
        self._epochs = Epochs(overlap=nonstop)

    def pauses(self, commands: Words) -> Cycles:
        return self._sequencer.pauses(commands)

    def _plan_sweeps(
        self,
        sweeps: Mapping[int, Sweep],
        listed: Sequence[int],
        *,
        scrubbed: Sequence[int] = (),
        lasting: int = 0,
        asks: bool = False,
    ) -> None:
        """Makes the sequencer, once `tables` is known.

        Args:
            lasting: The addresses that wipe the tables that outlive an epoch.
            listed, scrubbed, asks: As for `BackgroundSequencer`.
        """
        self.hazard_window, wipe_length, settle = times_of(self.tables.values(), self._epochs)
        plan = (self.params.command_layout, sweeps, listed, max(lasting, wipe_length), settle)
        if self.nonstop:
            self._sequencer = BackgroundSequencer(*plan, scrubbed=scrubbed, asks=asks)
            self.epoch_cycles = self._sequencer.epoch_cycles
        else:
            self._sequencer = Sequencer(*plan)
        self.reset_cycles = self._sequencer.reset_cycles
        self.longest_pause = self._sequencer.longest_pause

    def _add_sequencer(self, m: Module) -> Steps:
        m.submodules.sequencer = sequencer = self._sequencer
        wiring.connect(m, wiring.flipped(self.i), sequencer.i)
        m.d.comb += sequencer.room.eq(self._queue.room)
        if self.nonstop:
            m.d.comb += [self.accepts.eq(sequencer.accepts), self.busy.eq(sequencer.busy)]
        return sequencer
