"""What a core counts of its own load."""

from typing import NamedTuple

# By the counters' names. They count from reset, and no command clears them.
Counts = dict[str, int]


class LoadCounter(NamedTuple):
    meaning: str
    step_bits: int = 1  # of what it can gain in one cycle
