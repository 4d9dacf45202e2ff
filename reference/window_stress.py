"""Parts of hard inputs for the cores that have windows."""

import random

import numpy as np

from flowsketch.reference.model import Stimulus
from flowsketch.reference.twins import twin_maker
from flowsketch.spec.hashing import Matrix
from flowsketch.spec.windows import WindowedParams
from flowsketch.spec.words import from_ints, pack

_LONGEST_WINDOW = 500_000


def window_length(params: WindowedParams) -> int:
    return min(params.window_packets or _LONGEST_WINDOW, _LONGEST_WINDOW)


def twins(
    matrices: tuple[Matrix, ...], params: WindowedParams, rng: random.Random, count: int
) -> list[int]:
    collisions, first = twin_maker(params, matrices), rng.getrandbits(params.key_layout.size)
    return [collisions.twin_of(first, rng) for _ in range(count)]


def rivals(params: WindowedParams, rng: random.Random, count: int) -> list[int]:
    """Flows with one home bucket."""
    return twins((params.hashes.row, params.hashes.bank), params, rng, count)


def in_every_window(params: WindowedParams, keys: list[int], windows: int) -> Stimulus:
    """The keys take turns until a window is full."""
    order = np.tile(np.arange(window_length(params)) % len(keys), windows)
    words = from_ints(keys, params.key_layout.size)[order]
    commands = pack(params.command_layout, len(words), {"key": words})
    return Stimulus(commands, np.ones(len(commands), np.bool_))
