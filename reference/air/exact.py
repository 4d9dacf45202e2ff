"""What Air Sketch estimates, with unbounded memory."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from flowsketch.spec.air import AirParams
from flowsketch.spec.flow import Packets


class Change(NamedTuple):
    before: int
    after: int


def amounts(params: AirParams, packets: Packets) -> NDArray[np.int64]:
    """What each packet adds to the size of its flow."""
    if params.count == "bytes":
        return packets["length"].astype(np.int64)
    return np.ones(len(packets), np.int64)


def heavy_changers(
    before: Mapping[int, int], after: Mapping[int, int], change: int
) -> dict[int, Change]:
    """The flows that grew or shrank by `change` or more from one epoch to the next."""
    changes = {key: Change(before.get(key, 0), after.get(key, 0)) for key in {*before, *after}}
    return {
        key: sizes for key, sizes in changes.items() if abs(sizes.after - sizes.before) >= change
    }
