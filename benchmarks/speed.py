"""How fast a core's model and its checked replay run on this machine."""

import time
from collections.abc import Callable
from contextlib import closing
from statistics import median

import numpy as np

from flowsketch.host.cores import CORES
from flowsketch.sim.engine import ModelEngine, RtlEngine
from flowsketch.spec.params import CoreParams
from flowsketch.spec.words import Words

_BATCH = 2**16
_RUNS = 5


def show_speeds(params: CoreParams, commands: Words) -> None:
    kind = CORES[params.name]
    engines: dict[str, Callable[[], ModelEngine]] = {
        "model": lambda: ModelEngine(kind.model(params)),
        "replay, checked by the model": lambda: RtlEngine(kind.rtl(params), kind.model(params)),
    }
    for name, start in engines.items():
        seconds = median(_seconds(start(), commands) for _ in range(_RUNS))
        print(f"{name}: {len(commands) / seconds / 1e6:.1f} million packets a second")


def _seconds(engine: ModelEngine, commands: Words) -> float:
    frames = np.arange(1, len(commands) + 1)
    with closing(engine):
        started = time.perf_counter()
        for at in range(0, len(commands), _BATCH):
            engine.send(commands[at : at + _BATCH], frames[at : at + _BATCH])
        engine.flush()
        seconds = time.perf_counter() - started
    if engine.first_mismatch:
        raise SystemExit(str(engine.first_mismatch))
    return seconds
