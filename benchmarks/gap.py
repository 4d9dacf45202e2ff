"""GapFilter's F1 on the captures named, beside the exact answer, and its speeds."""

import sys
from dataclasses import replace
from statistics import median

import numpy as np

from benchmarks.speed import show_speeds
from flowsketch.host.capture.reader import open_capture
from flowsketch.reference.gap.exact import ExactGaps
from flowsketch.reference.gap.interface import GapInterface, commands_for
from flowsketch.reference.gap.model import GapModel
from flowsketch.reference.metrics import detection
from flowsketch.reference.traces import zipf_trace
from flowsketch.spec.gap import GapParams, Op
from flowsketch.spec.words import Words, to_ints

_SIZES = [("so", 2), ("so", 4), ("ao", 3), ("ao", 6), ("so", 32), ("ao", 32)]
_SEEDS = range(1, 12)


def gaps(model: GapInterface, commands: Words) -> set[tuple[int, int]]:
    """A gap is right only if its packet and its size both are."""
    results, causes = model.process(commands)
    return set(zip(causes.tolist(), to_ints(results), strict=True))


def main(paths: list[str]) -> None:
    default = GapParams()
    print(f"F1 with seed 1 (least, median and most of {len(_SEEDS)} seeds)")
    for path in paths:
        with open_capture(path) as capture:
            packets = np.concatenate(list(capture.batches()))
        commands = commands_for(default, packets[~packets["ipv6"]])
        true = gaps(ExactGaps(default), commands)
        for variant, memory_kb in _SIZES:
            params = GapParams(variant=variant, memory_kb=memory_kb)
            models = (GapModel(replace(params, seed=seed)) for seed in _SEEDS)
            f1 = [detection(gaps(model, commands), true).f1 for model in models]
            spread = f"{min(f1):.3f}, {median(f1):.3f}, {max(f1):.3f}"
            print(f"{path}, {variant} {memory_kb} KB: {f1[0]:.3f} ({spread})")
    show_speeds(default, commands_for(default, zipf_trace(2_500_000, 200_000, gaps=0.01), Op.TRACE))


if __name__ == "__main__":
    main(sys.argv[1:])
