"""What Air Sketch estimates, with unbounded memory."""

from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from flowsketch.spec.words import Words, distinct


class Change(NamedTuple):
    before: int
    after: int


def flow_sizes(keys: Words) -> Counter[int]:
    flows, which = distinct(keys)
    return Counter(dict(zip(flows, np.bincount(which).tolist(), strict=True)))


def heavy_hitters(sizes: Mapping[int, int], threshold: int) -> dict[int, int]:
    """The flows of `threshold` packets or more."""
    return {key: size for key, size in sizes.items() if size >= threshold}


def heavy_changers(
    before: Mapping[int, int], after: Mapping[int, int], change: int
) -> dict[int, Change]:
    """The flows that grew or shrank by `change` packets or more from one epoch to the next."""
    changes = {key: Change(before.get(key, 0), after.get(key, 0)) for key in {*before, *after}}
    return {
        key: sizes for key, sizes in changes.items() if abs(sizes.after - sizes.before) >= change
    }
