"""What the command line needs to know about a core."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from flowsketch.hdl.lib.core import Core
from flowsketch.reference.model import Model, Stimulus
from flowsketch.sim.engine import ModelEngine
from flowsketch.spec.flow import Packets
from flowsketch.spec.params import CoreParams


@dataclass
class Listing:
    """One kind of result. A row's values are numbers, text or a `Flow`."""

    name: str  # in JSON
    title: str
    rows: list[dict[str, Any]]


@dataclass
class Findings:
    listings: list[Listing]
    counts: dict[str, Any] = field(default_factory=dict)  # more fields for JSON
    notes: list[str] = field(default_factory=list)  # how to read the listings
    warnings: list[str] = field(default_factory=list)  # what they may be missing
    skipped: dict[str, int] = field(default_factory=dict)  # packets fed but set aside, by reason


class Measurement(Protocol):
    """Turns packets into a core's commands, and its results into findings."""

    def feed(self, packets: Packets) -> None: ...

    def finish(self) -> Findings: ...


# By reason, the packets that a core has no use for.
Masks = dict[str, NDArray[np.bool_]]
# Starts an instance of the core with these parameters, on the engine that the user chose.
StartEngine = Callable[[Any], ModelEngine]


@dataclass(frozen=True)
class CoreKind:
    """Each callable takes an instance of `params` first."""

    params: type[CoreParams]
    rtl: Callable[[Any], Core]
    model: Callable[[Any], Model]
    measure: Callable[[Any, StartEngine], Measurement]
    measure_exactly: Callable[[Any], Measurement]
    worst_cases: Callable[[Any], dict[str, Stimulus]]
    unusable: Callable[[Any, Packets], Masks] = lambda params, packets: {}
