"""What every golden model offers."""

from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from flowsketch.spec.params import CoreParams
from flowsketch.spec.words import Words


class Answers(NamedTuple):
    results: Words
    causes: NDArray[np.int64]  # for each result, the position of its command in the batch


class Model(Protocol):
    """The sequential algorithm behind a core's stream interface. It knows nothing of time."""

    @property
    def params(self) -> CoreParams: ...

    def process(self, commands: Words) -> Answers: ...

    def contents(self) -> dict[str, list[int]]:
        """Every table, word by word, as the hardware would store it."""
