"""Traffic on which steady flows are hard to tell."""

import numpy as np

from flowsketch.reference.traces import churning_order, neighbouring_flows, play
from flowsketch.spec.flow import Packets


def churning_trace(
    *, windows: int = 20, window: int = 100_000, flows: int = 60_000, seed: int = 1
) -> Packets:
    """Zipf(1.0) rates, so that chance alone unsteadies many flows. A tenth stop in each window."""
    rates = 1 / np.arange(1, flows + 1)
    order = churning_order(rates, windows, window, 0.1, np.random.default_rng(seed))
    return play(neighbouring_flows(order.max() + 1), order)
