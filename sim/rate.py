"""Packets per clock, measured on the RTL."""

from collections.abc import Callable
from contextlib import closing

import numpy as np

from flowsketch.hdl.lib.core import Core
from flowsketch.reference.model import Model, Stimulus
from flowsketch.sim.engine import RtlEngine
from flowsketch.support.errors import MismatchError


def packets_per_clock(
    core: Core, model: Model, stimulus: Stimulus, say: Callable[[str], None] = lambda _: None
) -> float:
    """The mean, or the least over the core's `rate_window`. It counts only with right results."""
    commands, is_packet = stimulus
    with closing(RtlEngine(core, model, say=say)) as engine:
        engine.send(commands, np.where(is_packet, np.cumsum(is_packet), 0))
        engine.flush()
    if engine.first_mismatch:
        raise MismatchError(str(engine.first_mismatch))
    if window := core.rate_window:
        packets = np.bincount(engine.taken - engine.taken[0], is_packet)
        return float(np.convolve(packets, np.ones(window), "valid").min()) / window
    return int(is_packet.sum()) / engine.cycles
