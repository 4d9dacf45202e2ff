"""A core in software, heard through the listener that it would have on a board."""

from collections.abc import Callable

import numpy as np

from flowsketch.host.measure.kind import Findings, Follower, Listener
from flowsketch.host.measure.plots import Moment
from flowsketch.sim.engine import ModelEngine
from flowsketch.spec.flow import Packets
from flowsketch.spec.words import Words


class Listened(Follower):
    def __init__(
        self, engine: ModelEngine, listener: Listener, commands: Callable[[Packets], Words]
    ) -> None:
        self._engine, self._listener, self._commands = engine, listener, commands
        self._packets = 0
        # A listener judges the load from one `take` to the next.
        self._take()

    @property
    def waiting(self) -> int:
        return self._listener.waiting

    def feed(self, packets: Packets) -> None:
        self._packets += len(packets)
        self._send(self._commands(packets), packets["frame"].astype(np.int64))

    def report(self, now: Moment) -> Findings:
        return self._take()

    def _take(self) -> Findings:
        self._listener.read(self._engine.flush().words)
        self._listener.load = self._engine.load | {"packets": self._packets}
        return self._listener.take()

    def _send(self, commands: Words, frames: np.ndarray) -> None:
        self._listener.read(self._engine.send(commands, frames).words)
