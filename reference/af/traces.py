"""Traffic on which active flows are hard to tell."""

import numpy as np

from flowsketch.reference.traces import churning_order, neighbouring_flows, play
from flowsketch.spec.flow import Packets


def churning_trace(
    *,
    windows: int = 20,
    window: int = 100_000,
    flows: int = 60_000,
    near: int = 100,
    alpha: int = 127,
    churn: float = 0.1,
    seed: int = 1,
) -> Packets:
    """`near` flows average 0.8 to 1.4 times alpha in a window. The rest are Zipf(1.0)."""
    rng = np.random.default_rng(seed)
    borderline = alpha * rng.uniform(0.8, 1.4, near)
    others = 1 / np.arange(1, flows - near + 1)
    rates = np.r_[borderline, others / others.sum() * (window - borderline.sum())]
    order = churning_order(rates, windows, window, churn, rng)
    return play(neighbouring_flows(order.max() + 1), order)
