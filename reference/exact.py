"""True flow sizes, with unbounded memory."""

from collections import Counter
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from flowsketch.spec.words import Words, distinct


def flow_sizes(keys: Words, amounts: NDArray[np.int64] | None = None) -> Counter[int]:
    """Each packet counts as one, or else as its entry in `amounts`."""
    flows, which = distinct(keys)
    return Counter(dict(zip(flows, np.bincount(which, amounts).astype(int).tolist(), strict=True)))


def heavy_hitters(sizes: Mapping[int, int], threshold: int) -> dict[int, int]:
    """The flows whose size is `threshold` or more."""
    return {key: size for key, size in sizes.items() if size >= threshold}
