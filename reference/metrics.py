"""Accuracy, as the papers measure it."""

from collections.abc import Hashable, Mapping, Set
from dataclasses import dataclass
from statistics import fmean
from typing import TypeVar

Item = TypeVar("Item", bound=Hashable)


@dataclass(frozen=True)
class Detection:
    precision: float
    recall: float

    @property
    def f1(self) -> float:
        total = self.precision + self.recall
        return 2 * self.precision * self.recall / total if total else 0.0


def detection(reported: Set[Item], true: Set[Item]) -> Detection:
    """Reporting nothing is precise, and nothing is missed when there is nothing to find."""
    found = len(reported & true)
    return Detection(found / len(reported) if reported else 1.0, found / len(true) if true else 1.0)


def average_relative_error(estimates: Mapping[Item, int], true: Mapping[Item, int]) -> float:
    """Over the flows of `true`. One with no estimate counts as estimated at zero."""
    if not true:
        return 0.0
    return fmean(abs(estimates.get(flow, 0) - size) / size for flow, size in true.items())
