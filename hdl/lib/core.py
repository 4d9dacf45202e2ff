"""What all cores have in common."""

import numpy as np
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out
from numpy.typing import NDArray

from flowsketch.hdl.lib.ram import TiledRam
from flowsketch.spec.params import CoreParams
from flowsketch.spec.words import Words


class Core(wiring.Component):
    """Commands go in on `i` and results come out on `o`, in order. Each register is an input.

    Attributes:
        latency: cycles from a command being taken to its result being offered, when `o` is free.
        reset_cycles: cycles after reset for which `i.ready` is low while the tables are cleared.
        hazard_window: commands further apart than this many cycles need no forwarding.
        tables: every RAM, under the name that the model gives its contents.
    """

    latency: int
    reset_cycles: int
    hazard_window: int
    tables: dict[str, TiledRam]

    def __init__(self, params: CoreParams) -> None:
        self.params = params
        super().__init__(
            {
                "i": In(stream.Signature(params.command_layout)),
                "o": Out(stream.Signature(params.result_layout)),
                **{name: In(width) for name, width in params.register_widths.items()},
            }
        )

    def pauses(self, commands: Words) -> NDArray[np.int64]:
        """The cycles for which each command holds `i.ready` low, while `o.ready` is high.

        A command's results may come up to so many cycles after `latency`.
        """
        return np.zeros(len(commands), np.int64)
