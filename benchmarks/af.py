"""AF-Detector's precision and recall on a churning trace and on any captures named."""

import sys
from typing import Any

from benchmarks.speed import show_speeds
from flowsketch.host.analysis import analyse
from flowsketch.host.capture.reader import open_capture
from flowsketch.host.traffic import Generated, Traffic
from flowsketch.reference.af.traces import churning_trace
from flowsketch.reference.metrics import detection
from flowsketch.spec.af import AfParams
from flowsketch.spec.flow import keys_of
from flowsketch.spec.words import pack


def show_accuracy(traffic: Traffic, sizes: list[int], **given: Any) -> None:
    def pairs(engine: str, **more: Any) -> set[tuple[object, int]]:
        (run,) = analyse(traffic, {"af": given | more}, engine).runs
        return {(row["flow"], row["window"]) for row in run.findings.listings[0].rows}

    true = pairs("exact")
    print(f"{traffic.name}: precision, recall on {len(true):,} (flow, window) pairs")
    print("| KB | optimised | basic |")
    for memory_kb in sizes:
        found = (pairs("model", memory_kb=memory_kb, variant=v) for v in ("optimised", "basic"))
        scores = (detection(each, true) for each in found)
        print(f"| {memory_kb} |", *(f"{s.precision:.4f}, {s.recall:.4f} |" for s in scores))


def main(paths: list[str]) -> None:
    churning, default = churning_trace(), AfParams()
    show_accuracy(Generated("churning trace", churning), [4, 8, 16, 32])
    for path in paths:
        with open_capture(path) as capture:
            show_accuracy(capture, [16], window=2000, alpha=10, beta=4)
    keys = keys_of(churning, default.key_layout)
    show_speeds(default, pack(default.command_layout, len(keys), {"key": keys}))


if __name__ == "__main__":
    main(sys.argv[1:])
