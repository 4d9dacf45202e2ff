"""Passes packets through the chosen cores, on the chosen engine."""

from collections import Counter
from contextlib import ExitStack, closing
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import numpy as np

from flowsketch.host.capture.pcapng import NO_TIME
from flowsketch.host.capture.reader import Tally
from flowsketch.host.cores import CORES
from flowsketch.host.measure.kind import Findings, Masks, Measurement
from flowsketch.host.measure.plots import Moment
from flowsketch.host.settings import Settings
from flowsketch.host.terminal import progress, say
from flowsketch.host.traffic import Traffic
from flowsketch.sim.engine import ModelEngine, RtlEngine
from flowsketch.sim.mismatch import Mismatch
from flowsketch.spec.flow import Packets
from flowsketch.spec.params import CoreParams
from flowsketch.support.errors import InputError

ENGINES = ("rtl", "model", "exact")


@dataclass
class CoreRun:
    params: CoreParams
    engines: list[ModelEngine] = field(default_factory=list)
    findings: Findings = field(default_factory=lambda: Findings([]))
    packets: int = 0
    skipped: Counter[str] = field(default_factory=Counter)

    @property
    def cycles(self) -> int:
        return sum(engine.cycles for engine in self.engines)

    @property
    def mismatches(self) -> int:
        return sum(engine.mismatches for engine in self.engines)

    @property
    def first_mismatch(self) -> Mismatch | None:
        return next((each.first_mismatch for each in self.engines if each.first_mismatch), None)


@dataclass
class Analysis:
    name: str
    tally: Tally
    engine: str
    runs: list[CoreRun]

    @property
    def mismatches(self) -> int:
        return sum(run.mismatches for run in self.runs)


def survey(traffic: Traffic, settings: Settings) -> list[CoreRun]:
    """A first pass: damage should show, and the key's width be known, before any compiling."""
    runs = [CoreRun(CORES[name].params(**given)) for name, given in settings.items()]
    with progress("reading") as show:
        for batch in traffic.batches():
            for run in runs:
                unset = run.params.key == "ipv4" and "key" not in settings[run.params.name]
                if unset and len(_usable(batch[batch["ipv6"]], run.params, Counter())):
                    run.params = replace(run.params, key="dual")
            show(traffic.tally.frames)
    return runs


def analyse(
    traffic: Traffic, settings: Settings, engine: str, waveforms: Path | None = None
) -> Analysis:
    runs = survey(traffic, settings)
    with ExitStack() as stack:
        measurements = [_measurement(run, engine, waveforms, stack) for run in runs]
        show = stack.enter_context(progress("measuring", traffic.tally.frames))
        for batch in traffic.batches():
            times = batch["time_ns"]
            batch["time_ns"] = np.where(times == NO_TIME, 0, times - (traffic.tally.first_ns or 0))
            for run, measurement in zip(runs, measurements, strict=True):
                measurement.feed(fitting(batch, run))
            show(traffic.tally.frames)
        for run, measurement in zip(runs, measurements, strict=True):
            run.findings = measurement.finish(Moment(traffic.tally.frames, traffic.tally.seconds))
            run.skipped.update(run.findings.skipped)
            if unfit := run.skipped[reason := _too_wide(run.params)]:
                run.findings.warnings.append(f"{unfit:,} packets skipped: {reason}")
    return Analysis(traffic.name, traffic.tally, engine, runs)


def _too_wide(params: CoreParams) -> str:
    return f"IPv6, with {params.name}.key=ipv4"


def _without(packets: Packets, masks: Masks, skipped: Counter[str]) -> Packets:
    """The masks must not overlap."""
    counts = Counter({reason: int(mask.sum()) for reason, mask in masks.items()})
    skipped += counts
    return packets[~np.any(list(masks.values()), axis=0)] if counts.total() else packets


def _usable(packets: Packets, params: CoreParams, skipped: Counter[str]) -> Packets:
    return _without(packets, CORES[params.name].unusable(params, packets), skipped)


def fitting(batch: Packets, run: CoreRun) -> Packets:
    batch = _usable(batch, run.params, run.skipped)
    if run.params.key == "ipv4":
        batch = _without(batch, {_too_wide(run.params): batch["ipv6"]}, run.skipped)
    run.packets += len(batch)
    return batch


def _measurement(
    run: CoreRun, engine: str, waveforms: Path | None, stack: ExitStack
) -> Measurement:
    kind = CORES[run.params.name]
    if engine == "exact":
        return kind.measure_exactly(run.params)
    return kind.measure(run.params, partial(start_engine, run, engine, waveforms, stack))


def start_engine(
    run: CoreRun, engine: str, waveforms: Path | None, stack: ExitStack, params: CoreParams
) -> ModelEngine:
    kind = CORES[params.name]
    if engine == "model":
        started = ModelEngine(kind.model(params))
    else:
        waveform = waveforms and _new_waveform(waveforms, f"{params.name}{len(run.engines)}")
        started = RtlEngine(kind.rtl(params), kind.model(params), waveform, say)
    run.engines.append(stack.enter_context(closing(started)))
    return started


def _new_waveform(folder: Path, name: str) -> Path:
    path = folder / f"{name}.vcd"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        path.touch()
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    say(f"writing a waveform to {path}")
    return path
