"""Runs a core on some traffic, and scores it as `evaluate` does."""

from typing import Any

from flowsketch.host.analysis import analyse
from flowsketch.host.cores import CORES
from flowsketch.host.measure.study import Answer
from flowsketch.host.traffic import Traffic


def answer(traffic: Traffic, core: str, engine: str, given: dict[str, Any]) -> Answer:
    (run,) = analyse(traffic, {core: given}, engine).runs
    return CORES[core].study.answer(run.params, run.findings.listings[0].rows)


def precision_and_recall(
    traffic: Traffic, core: str, given: dict[str, Any], sizes_kb: list[int]
) -> list[list[str]]:
    """A row for each size: of the core, and then of its variant."""
    kind, true = CORES[core], answer(traffic, core, "exact", given)
    rows = []
    for memory_kb in sizes_kb:
        rows.append([str(memory_kb)])
        for variant in ({}, *kind.study.variants.values()):
            own = {**given, **variant, "memory_kb": memory_kb}
            scores = kind.study.score(kind.params(**own), answer(traffic, core, "model", own), true)
            rows[-1].append("{precision:.4f}, {recall:.4f}".format(**scores))
    return rows
