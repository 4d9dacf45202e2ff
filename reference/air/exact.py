"""What Air Sketch estimates, with unbounded memory."""

from collections.abc import Mapping
from typing import NamedTuple


class Change(NamedTuple):
    before: int
    after: int


def heavy_changers(
    before: Mapping[int, int], after: Mapping[int, int], change: int
) -> dict[int, Change]:
    """The flows that grew or shrank by `change` packets or more from one epoch to the next."""
    changes = {key: Change(before.get(key, 0), after.get(key, 0)) for key in {*before, *after}}
    return {
        key: sizes for key, sizes in changes.items() if abs(sizes.after - sizes.before) >= change
    }
