"""GapFilter's F1 on a generated trace, and on campus.pcap and isp.pcap if they are named."""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.manual import keep_headline, publish, table
from flowsketch.host.capture.reader import open_capture
from flowsketch.host.cores.gap import GAP
from flowsketch.host.evaluation.scores import with_range
from flowsketch.reference.gap.exact import ExactGaps
from flowsketch.reference.gap.interface import GapInterface, commands_for
from flowsketch.reference.gap.model import GapModel
from flowsketch.reference.metrics import detection, spread
from flowsketch.spec.flow import Packets
from flowsketch.spec.gap import GapParams
from flowsketch.spec.words import Words, to_ints

_SIZES = [("so", 2), ("so", 4), ("ao", 3), ("ao", 6)]
_AUTHORS = {"campus": (0.971, 0.981, 0.980, 0.989), "isp": (0.677, 0.868, 0.719, 0.890)}
_SEEDS = range(1, 12)


def gaps(model: GapInterface, commands: Words) -> set[tuple[int, int]]:
    """A gap is right only if its packet and its size both are."""
    results, causes = model.process(commands)
    return set(zip(causes.tolist(), to_ints(results), strict=True))


def f1(packets: Packets, variant: str, memory_kb: int) -> str:
    params = GapParams(variant=variant, memory_kb=memory_kb)
    commands = commands_for(params, packets[~packets["ipv6"]])
    true = gaps(ExactGaps(params), commands)
    models = (GapModel(replace(params, seed=seed)) for seed in _SEEDS)
    return with_range(spread(detection(gaps(model, commands), true).f1 for model in models))


def main(paths: list[str]) -> None:
    heading, trace = ["variant", "KB", "F1"], GAP.study.trace()
    rows = [[v.upper(), "32", f1(trace, v, 32)] for v in ("so", "ao")]
    publish("docs/gap.md", "generated", table(heading, rows))
    keep_headline("gap", f"F1 {rows[1][2]} in 32 KB")
    rows = []
    for path in map(Path, paths):
        with open_capture(str(path)) as capture:
            packets = np.concatenate(list(capture.batches()))
        for (variant, kb), theirs in zip(_SIZES, _AUTHORS[path.stem], strict=True):
            ours = f1(packets, variant, kb)
            rows.append([path.stem, variant.upper(), str(kb), ours, f"{theirs:.3f}"])
    if rows:
        publish("docs/gap.md", "captures", table(["capture", *heading, "the authors'"], rows))


if __name__ == "__main__":
    main(sys.argv[1:])
