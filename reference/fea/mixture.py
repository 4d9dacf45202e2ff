"""What is believed of flows' packets in the two rows, as a mixture of normal distributions."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from flowsketch.spec.fea import ROWS

Floats = NDArray[np.float64]

# Keeps a weight from rounding to zero.
TINY = 1e-300


def normalised(weights: Floats) -> Floats:
    return weights / weights.sum(axis=1, keepdims=True)


def moments(weights: Floats, means: Floats, variances: Floats) -> tuple[Floats, Floats]:
    """The mean and the variance of each row's mixture."""
    mean = (weights * means).sum(axis=1)
    return mean, (weights * (variances + (means - mean[:, None]) ** 2)).sum(axis=1).clip(0)


@dataclass
class Mixture:
    """Arrays are [flow, component], or [component] where all flows agree."""

    weights: Floats
    means: list[Floats]  # by row
    variances: list[Floats]
    covariances: Floats

    def given(self, row: int, seen: Floats, noise: Floats) -> "Mixture":
        """Once that row's part has been seen, with noise of this variance."""
        total, off = self.variances[row] + noise[:, None], seen[:, None] - self.means[row]
        pull = off / total
        surprise = off * pull / 2
        weights = self.weights * np.exp(surprise.min(axis=1, keepdims=True) - surprise)
        shared = [self.variances[row] if r == row else self.covariances for r in range(ROWS)]
        return Mixture(
            normalised(weights / np.sqrt(total) + TINY),
            [mean + each * pull for mean, each in zip(self.means, shared, strict=True)],
            [v - each**2 / total for v, each in zip(self.variances, shared, strict=True)],
            self.covariances - shared[0] * shared[1] / total,
        )

    def part(self, row: int) -> tuple[Floats, Floats]:
        return moments(self.weights, self.means[row], self.variances[row])

    def whole(self) -> tuple[Floats, Floats]:
        variances = self.variances[0] + self.variances[1] + 2 * self.covariances
        return moments(self.weights, self.means[0] + self.means[1], variances)
