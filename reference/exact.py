"""True flow sizes, with unbounded memory."""

from collections import Counter
from collections.abc import Mapping

import numpy as np

from flowsketch.spec.words import Words, distinct


def flow_sizes(keys: Words) -> Counter[int]:
    flows, which = distinct(keys)
    return Counter(dict(zip(flows, np.bincount(which).tolist(), strict=True)))


def heavy_hitters(sizes: Mapping[int, int], threshold: int) -> dict[int, int]:
    """The flows of `threshold` packets or more."""
    return {key: size for key, size in sizes.items() if size >= threshold}
