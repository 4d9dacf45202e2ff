"""What all cores have in common."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from amaranth import Const, Module, Value
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out
from numpy.typing import NDArray

from flowsketch.hdl.lib.ram import TiledRam
from flowsketch.spec.params import CoreParams
from flowsketch.spec.words import Words

Cycles = NDArray[np.int64]


class Timing(NamedTuple):
    """What a core promises while `o.ready` is high."""

    ready: Cycles  # for each command, when the next one can be taken
    earliest: Cycles  # for each result
    latest: Cycles


# Takes a batch of commands and the cycles that took them, and their results with the position of
# each one's command.
Schedule = Callable[[Words, Cycles, Words, NDArray[np.int64]], Timing]


class Core(wiring.Component):
    """Commands go in on `i` and results come out on `o`, in order. Each register is an input.

    Attributes:
        latency: cycles from a command being taken to its result being offered, when `o` is free.
        reset_cycles: cycles after reset for which `i.ready` is low while the tables are cleared.
        longest_pause: the most cycles for which a command holds `i.ready` low.
        hazard_window: commands further apart than this many cycles need no forwarding.
        tables: every RAM, by name.
        tick_op: the command that ends a window, if the core has windows.
    """

    latency: int
    reset_cycles: int
    longest_pause: int
    hazard_window: int
    tables: dict[str, TiledRam]
    tick_op: int | None = None

    def __init__(self, params: CoreParams) -> None:
        self.params = params
        super().__init__(
            {
                "i": In(stream.Signature(params.command_layout)),
                "o": Out(stream.Signature(params.result_layout)),
                **{name: In(width) for name, width in params.register_widths.items()},
            }
        )

    def from_header(self, m: Module, header: data.View, command: data.View) -> Value:
        """Drives `command` for a parsed packet, and returns whether the core has a use for it."""
        m.d.comb += command.key.eq(header.key)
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
