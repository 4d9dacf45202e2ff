"""GapFilter's F1 on a generated trace, and on campus.pcap and isp.pcap if they are named."""

import sys
from dataclasses import replace
from pathlib import Path
from statistics import median

import numpy as np

from benchmarks.manual import keep_headline, publish, table
from flowsketch.host.capture.reader import open_capture
from flowsketch.host.cores.gap import GAP
from flowsketch.reference.gap.exact import ExactGaps
from flowsketch.reference.gap.interface import GapInterface, commands_for
from flowsketch.reference.gap.model import GapModel
from flowsketch.reference.metrics import detection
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


def f1_by_seed(packets: Packets, variant: str, memory_kb: int) -> list[float]:
    params = GapParams(variant=variant, memory_kb=memory_kb)
    commands = commands_for(params, packets[~packets["ipv6"]])
    true = gaps(ExactGaps(params), commands)
    return [detection(gaps(GapModel(replace(params, seed=s)), commands), true).f1 for s in _SEEDS]


def spread(f1: list[float]) -> list[str]:
    return [f"{figure:.3f}" for figure in (f1[0], min(f1), median(f1), max(f1))]


def main(paths: list[str]) -> None:
    heading, trace = ["variant", "KB", "seed 1", "least", "median", "most"], GAP.study.trace()
    rows = [[v.upper(), "32", *spread(f1_by_seed(trace, v, 32))] for v in ("so", "ao")]
    publish("docs/gap.md", "generated", table(heading, rows))
    keep_headline("gap", f"F1 {rows[1][2]} in 32 KB")
    rows = []
    for path in map(Path, paths):
        with open_capture(str(path)) as capture:
            packets = np.concatenate(list(capture.batches()))
        for (variant, kb), theirs in zip(_SIZES, _AUTHORS[path.stem], strict=True):
            ours = spread(f1_by_seed(packets, variant, kb))
            rows.append([path.stem, variant.upper(), str(kb), *ours, f"{theirs:.3f}"])
    if rows:
        publish("docs/gap.md", "captures", table(["capture", *heading, "the authors'"], rows))


if __name__ == "__main__":
    main(sys.argv[1:])
