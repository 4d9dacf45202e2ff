"""What all cores have in common."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from amaranth import Const, Module, Signal, Value
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Member, Out
from numpy.typing import NDArray

from flowsketch.hdl.lib.keys import narrowed
from flowsketch.hdl.lib.ram import TiledRam
from flowsketch.hdl.lib.result_queue import DroppingQueue, ResultQueue
from flowsketch.spec.params import CoreParams, Scope
from flowsketch.spec.words import Words

Cycles = NDArray[np.int64]
# Every core counts a packet under this opcode.
PACKET_OP = 0


class Timing(NamedTuple):
    """What a core promises while `o.ready` is high."""

    ready: Cycles  # for each command, when the next one can be taken
    earliest: Cycles  # for each result
    latest: Cycles
    quiet: int | None = None  # by when all results are out if no command follows, or else `latest`


# Takes a batch of commands and the cycles that took them, and their results with the position of
# each one's command.
Schedule = Callable[[Words, Cycles, Words, NDArray[np.int64]], Timing]


class Core(wiring.Component):
    """Takes a command in every cycle, and gives the sequential algorithm's results.

    Args:
        nonstop: Makes the core for a tap. It then takes packets whether or not its results are
            read, and drops the results that find no room. `pauses` and `schedule` do not apply.

    Ports:
        i: The commands.
        o: The results, in the order of their commands, but for those that are `deferred`. Each of
            the core's registers is an input too, under its own name.
        accepts: Only if nonstop. A bit for each opcode, high if it would be taken now. Offer no
            other command, since one that waits may hold up the sweep that it waits for.
        busy: Only if nonstop. A sweep of the tables is at work.
        lost: Only if nonstop. High for one cycle for each result that was dropped.

    Attributes:
        latency: Cycles from a command being taken to its result being offered, when `o` is free.
        reset_cycles: Cycles after reset for which `i.ready` is low while the tables are cleared.
        longest_pause: The most cycles for which a command holds `i.ready` low.
        rate_window: If set, the core's rate is that of its slowest run of so many cycles.
        hazard_window: Commands further apart than this many cycles need no forwarding.
        load: What each of `params.load_counters` gains in this cycle. A packet shows in it within
            `latency` cycles. It is no port, so that a design that leaves it unread is no larger.
        tables: Every RAM, by name.
        tick_op: The command that ends a window or an epoch, if ticks end those.
        can_run_nonstop: The class takes `nonstop`.
        needs_spare_cycles: A nonstop sweep advances only in cycles without a command.

    Latency:
        `latency` cycles.

    When controls coincide:
        Commands take effect in the order in which they are taken. While results are not read,
        `i.ready` falls before any could be lost, unless the core is nonstop.
    """

    latency: int
    reset_cycles: int
    longest_pause: int
    hazard_window: int
    tables: dict[str, TiledRam]
    rate_window: int | None = None
    tick_op: int | None = None
    can_run_nonstop = False
    needs_spare_cycles = False

    def __init__(self, params: CoreParams, *, nonstop: bool = False, **ports: Member) -> None:
        self.params, self.nonstop = params, nonstop
        steps = {name: each.step_bits for name, each in params.load_counters.items()}
        self.load = Signal(data.StructLayout(steps), name="load")
        if nonstop:
            opcodes = 2 ** params.command_layout["op"].width
            ports |= {"accepts": Out(opcodes), "busy": Out(1), "lost": Out(1)}
        super().__init__(
            {
                "i": In(stream.Signature(params.command_layout)),
                "o": Out(stream.Signature(params.result_layout)),
                **{name: In(width) for name, width in params.register_widths.items()},
                **ports,
            }
        )

    @property
    def logic(self) -> object:
        """Equal for two cores of a class if the same Verilog would do for both."""
        return self.params.values(Scope.BUILD)

    def _result_queue(
        self, answer_stage: int, in_block_ram: int = 0, lost: Signal | None = None
    ) -> ResultQueue:
        """Also sets `latency`, from the stage that knows whether there is a result. A nonstop
        queue drives `lost`, or else the port of that name.
        """
        flight, layout = answer_stage + ResultQueue.ENTRY_AND_EXIT, self.params.result_layout
        self.latency = flight + ResultQueue.LATENCY
        if self.nonstop:
            return DroppingQueue(layout, flight, self.lost if lost is None else lost)
        return ResultQueue(layout, flight, in_block_ram)

    def from_header(self, m: Module, header: data.View, command: data.View) -> Value:
        """Drives `command` for a parsed packet, and returns whether the core has a use for it."""
        m.d.comb += command.key.eq(narrowed(header.key, self.params.key_layout))
        return Const(1)

    def is_event(self, result: data.View) -> Value:
        """Whether a probe passes the result on."""
        return Const(1)

    def pauses(self, commands: Words) -> Cycles:
        """The cycles for which each command holds `i.ready` low, while `o.ready` is high.

        A command's results may come up to so many cycles after `latency`.
        """
        return np.zeros(len(commands), np.int64)

    def schedule(self) -> Schedule:
        """For one run from reset. Override it if a pause depends on more than its command."""

        def timing(commands: Words, taken: Cycles, results: Words, causes: Cycles) -> Timing:
            pauses, earliest = self.pauses(commands), taken[causes] + self.latency
            return Timing(taken + 1 + pauses, earliest, earliest + pauses[causes])

        return timing

    def deferred(self, results: Words) -> NDArray[np.bool_]:
        """Results of work in the background. They keep their order, but others may pass them."""
        return np.zeros(len(results), np.bool_)
