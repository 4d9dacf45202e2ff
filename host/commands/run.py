"""Replay a capture through the cores, and show what they find."""

import argparse
import json
from collections import Counter
from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any

from flowsketch.host import settings
from flowsketch.host.analysis import ENGINES, CoreRun, Traffic, analyse
from flowsketch.host.arguments import at_least
from flowsketch.host.capture.reader import Tally, open_capture
from flowsketch.host.cores import CORES
from flowsketch.host.terminal import say, show_listing, show_note, warn
from flowsketch.reference.traces import zipf_trace
from flowsketch.spec.errors import InputError
from flowsketch.spec.flow import Packets

JSON_VERSION = 1


class _DemoTrace:
    name = "a generated trace"

    def __init__(self) -> None:
        self._packets = zipf_trace(300_000, 20_000, train=2, neighbouring=False, gaps=1e-4)
        self.tally = Tally(frames=len(self._packets), packets=len(self._packets))

    def batches(self) -> Iterator[Packets]:
        yield self._packets


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("capture", nargs="?", help="pcap or pcapng, or - for standard input; default: a demo trace")
    add("--core", action="append", metavar="NAME", help=f"of {', '.join(CORES)}; default: all")
    add(
        "--engine",
        choices=ENGINES,
        default=ENGINES[0],
        help="the simulated hardware checked by its model (default), the model, or the true answer",
    )
    settings.add_arguments(parser)
    add("--json", action="store_true", help="print everything, as JSON")
    add("--top", type=at_least(0), default=20, metavar="N", help="rows in a table; 0 is all")
    add("--waveform", type=Path, metavar="DIR", help="write a VCD file of each core here")


def main(arguments: argparse.Namespace) -> int:
    names = [settings.known("core", name, CORES) for name in arguments.core or CORES]
    given = settings.load(arguments.config, arguments.set, names)
    if arguments.waveform and arguments.engine != "rtl":
        raise InputError("--waveform needs --engine rtl")
    source: AbstractContextManager[Traffic] = (
        nullcontext(_DemoTrace()) if arguments.capture is None else open_capture(arguments.capture)
    )
    with source as traffic:
        runs = analyse(traffic, given, arguments.engine, arguments.waveform)

    if arguments.json:
        print(json.dumps(_as_json(traffic.tally, runs, arguments.engine), indent=2))
    else:
        _show(traffic, runs, arguments.engine, arguments.top)
    for warning in [*traffic.tally.warnings, *(w for run in runs for w in run.findings.warnings)]:
        warn(warning)
    for run in runs:
        if run.first_mismatch:
            say(f"{run.params.name}: {run.first_mismatch}\n  for a waveform, add --waveform DIR")
    return int(any(run.mismatches for run in runs))


def _as_json(tally: Tally, runs: list[CoreRun], engine: str) -> dict[str, Any]:
    return {
        "format_version": JSON_VERSION,
        "engine": engine,
        "input": {
            "frames": tally.frames,
            "packets": tally.packets,
            "skipped": dict(tally.skipped),
            "warnings": tally.warnings,
        },
        "cores": {
            run.params.name: {
                "parameters": run.params.values(),
                "memory_bits": run.params.memory_bits,
                "packets": run.packets,
                "skipped": dict(run.skipped),
                "cycles": run.cycles,
                "mismatches": run.mismatches,
                "warnings": run.findings.warnings,
                "notes": run.findings.notes,
                **run.findings.counts,
                **{each.name: each.plain_rows() for each in run.findings.listings},
            }
            for run in runs
        },
    }


def _show(traffic: Traffic, runs: list[CoreRun], engine: str, limit: int) -> None:
    tally = traffic.tally
    print(f"{traffic.name}: {tally.frames:,} frames, {tally.packets:,} IP packets")
    _show_skipped(tally.skipped)
    for run in runs:
        print(f"\n{run.params.name}: {_verdict(run, engine)}")
        _show_skipped(run.skipped)
        for listing in run.findings.listings:
            show_listing(listing, limit)
        for note in run.findings.notes:
            show_note(note)


def _show_skipped(skipped: Counter[str]) -> None:
    for reason, count in skipped.most_common():
        print(f"  skipped {count:,}: {reason}")


def _verdict(run: CoreRun, engine: str) -> str:
    if engine == "exact":
        return "the exact answer, with unbounded memory"
    tables = f"{run.params.memory_bits / 8192:,.1f} KB of tables"
    if engine == "model":
        return f"the golden model, {tables}"
    agreement = f"{run.mismatches:,} MISMATCHES" if run.mismatches else "no mismatch"
    return (
        f"simulated hardware, {tables}, {run.packets:,} packets in {run.cycles:,} cycles, "
        f"{agreement} with the model"
    )
