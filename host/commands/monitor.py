"""Show a board's live results, or those of a simulated board that is fed a capture."""

import argparse
import json
import time
from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import replace
from math import inf
from typing import TYPE_CHECKING

from flowsketch.constraints.boards import BOARDS
from flowsketch.hdl.board.top import LEAST_DIVISOR
from flowsketch.host import targets
from flowsketch.host.arguments import at_least, between
from flowsketch.host.board.connection import connect
from flowsketch.host.board.monitor import Monitor, Update, listeners, tick_cycles
from flowsketch.host.board.self_test import Verdict, self_test
from flowsketch.host.capture.ethernet import ethernet_frames
from flowsketch.host.capture.reading import Reading
from flowsketch.host.terminal import say, show_listing, show_note, warn
from flowsketch.spec.probe import ProbeParams
from flowsketch.support.errors import InputError, ToolError

if TYPE_CHECKING:
    from flowsketch.sim.board import SimulatedBoard

JSON_VERSION = 1
_TIMEOUT, _SIMULATED_TIMEOUT = 2.0, 120.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument("--port", metavar="DEVICE", help="the board's serial port")
    source.add_argument(
        "--simulate", nargs="?", const="", metavar="CAPTURE", help="no board: simulate one"
    )
    add = parser.add_argument
    add("--board", choices=BOARDS, default="arty-a7-100", help="default: %(default)s")
    targets.add_arguments(parser)
    Reading.add_arguments(parser)
    seconds = {"type": between(0.01, 10**9), "metavar": "SECONDS"}
    add("--interval", help="between updates; default: 1, or 10 in simulation", **seconds)  # type: ignore[arg-type]
    add("--duration", default=inf, help="default: until Ctrl-C, or the capture's end", **seconds)  # type: ignore[arg-type]
    add("--timeout", help=f"for the board's answers; default: {_TIMEOUT:g}", **seconds)  # type: ignore[arg-type]
    add("--keep", action="store_true", help="do not clear the cores first")
    add("--self-test", action="store_true", help="check the board on frames that it makes itself")
    add("--json", action="store_true", help="print a line of JSON for each update")
    add("--top", type=at_least(0), default=10, metavar="N", help="rows in a table; 0 is all")


def main(arguments: argparse.Namespace) -> int:
    target = targets.from_arguments(arguments.board, arguments)
    probe = ProbeParams(target.cores)
    clock_hz = BOARDS[arguments.board].clock_hz
    tick_cycles(probe, clock_hz)
    listeners(probe)
    if arguments.simulate is not None and bool(arguments.simulate) == arguments.self_test:
        raise InputError("--simulate needs either a capture or --self-test")

    of_capture: list[str] = []
    with ExitStack() as stack:
        board, port, timeout, interval = None, arguments.port, _TIMEOUT, 1.0
        if arguments.simulate is not None:
            # The UART goes as fast as it can, since each of its bits is simulated.
            target = replace(target, baud=arguments.baud or clock_hz // LEAST_DIVISOR)
            frames: Iterable[bytes] = ()
            if arguments.simulate:
                reading = Reading.from_arguments(arguments)
                frames = ethernet_frames(arguments.simulate, of_capture.append, reading)
            board = stack.enter_context(_simulated(target, frames))
            port, timeout, interval = board.port, _SIMULATED_TIMEOUT, 10.0
        timeout, interval = arguments.timeout or timeout, arguments.interval or interval
        connection = stack.enter_context(connect(port, target.baud, probe, timeout))
        if arguments.self_test:
            return _show_verdict(self_test(connection, probe, timeout), as_json=arguments.json)
        monitor = Monitor(connection, probe, timeout, real_time=not board)
        monitor.start(clear=not arguments.keep)
        if board:
            board.play()

        started, noted, last = time.monotonic(), False, False
        while not last:
            left = arguments.duration - (time.monotonic() - started)
            monitor.listen(min(interval, left), until=lambda: bool(board and board.played))
            if board and board.played:
                monitor.settle()
                last = True
            last |= left <= interval
            update, seconds = monitor.update(), time.monotonic() - started
            update.warnings += of_capture
            of_capture.clear()
            if arguments.json:
                print(json.dumps(_as_json(update, seconds)), flush=True)
            else:
                _show(update, seconds, arguments.top, with_notes=not noted)
                noted = True
            for warning in update.warnings:
                warn(warning)
    return 0


def _simulated(target: targets.Target, frames: Iterable[bytes]) -> "SimulatedBoard":
    try:
        from flowsketch.sim.board import SimulatedBoard
    except ModuleNotFoundError as error:
        raise ToolError(
            f"--simulate needs {error.name}: install flowsketch with its extra, [bench]"
        ) from None
    board = BOARDS[target.name]
    rates = {"clock_hz": board.clock_hz, "link_mbps": 1000 if board.gigabit else 100}
    return SimulatedBoard(target.block, target.identity, target.baud, frames, say, **rates)


def _show_verdict(verdict: Verdict, *, as_json: bool) -> int:
    passed = not verdict.faults
    if as_json:
        print(json.dumps({"format_version": JSON_VERSION, "passed": passed, **verdict._asdict()}))
    elif passed:
        events = ", ".join(f"{count:,} of {core}" for core, count in verdict.events.items())
        print(f"passed: on {verdict.frames:,} frames, every event is the model's ({events})")
    else:
        print("\n  ".join([f"failed, on {verdict.frames:,} frames:", *verdict.faults]))
    return 0 if passed else 1


def _as_json(update: Update, seconds: float) -> dict[str, object]:
    return {
        "format_version": JSON_VERSION,
        "seconds": round(seconds, 3),
        "build": update.build,
        "link_mbps": update.link_mbps,
        "counters": update.counters,
        "warnings": update.warnings,
        "cores": {
            core: {listing.name: listing.plain_rows() for listing in findings.listings}
            | {"load": findings.load and findings.load.as_json()}
            for core, findings in update.findings.items()
        },
    }


def _show(update: Update, seconds: float, limit: int, *, with_notes: bool) -> None:
    counters = update.counters
    of_cores = {
        f"{core}_{name}"
        for core, findings in update.findings.items()
        for name in ("packets", *(findings.load.counts if findings.load else ()))
    }
    shown = [name for name in counters if counters[name] and name not in of_cores]
    counts = (f"{counters[name]:,} {name.replace('_', ' ')}" for name in shown or ["frames"])
    speed = f", at {update.link_mbps:,} Mb/s" if update.link_mbps else ""
    print(f"\n--- after {seconds:,.1f} s{speed}: {', '.join(counts)}")
    if loads := [f"{core}: {each.load}" for core, each in update.findings.items() if each.load]:
        print(f"    {'; '.join(loads)}")
    for findings in update.findings.values():
        for listing in findings.listings:
            show_listing(listing, limit)
        for note in findings.notes if with_notes else ():
            show_note(note)
    print(end="", flush=True)
