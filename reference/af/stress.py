"""The hardest inputs that we can build for AF-Detector, for its benches and its worst-case rate."""

import random

import numpy as np

from flowsketch.reference.hashing import Collisions
from flowsketch.reference.model import Stimulus
from flowsketch.spec.af import AfParams
from flowsketch.spec.words import from_ints, pack

_WINDOWS = 6
_LONGEST_WINDOW = 500_000


def worst_cases(params: AfParams) -> dict[str, Stimulus]:
    rng, bits = random.Random(params.seed), params.key_layout.size
    window = min(params.window_packets or _LONGEST_WINDOW, _LONGEST_WINDOW)
    first = rng.getrandbits(bits)
    same_counters = Collisions(params.hashes.rows, bits)
    # Once their shared counters reach alpha, each of these is promoted by its first packet.
    storm = [same_counters.twin_of(first, rng) for _ in range(window)]
    # Flows that take their turns keep every cell busy, and so have every cell reported.
    in_turn = [rng.getrandbits(bits) for _ in range(max(1, window // params.alpha))]
    cases = {
        "one flow back to back": [first] * window,
        "flows that share a bucket": rng.choices(rivals(params, rng, 6 * params.cells), k=window),
        "a promotion with every packet": storm,
        "as many active flows as can be": (in_turn * (params.alpha + 1))[:window],
    }
    return {name: _in_every_window(params, keys) for name, keys in cases.items()}


def rivals(params: AfParams, rng: random.Random, count: int) -> list[int]:
    """Flows with one home bucket."""
    bits = params.key_layout.size
    collisions = Collisions((params.hashes.row, params.hashes.bank), bits)
    first = rng.getrandbits(bits)
    return [collisions.twin_of(first, rng) for _ in range(count)]


def _in_every_window(params: AfParams, keys: list[int]) -> Stimulus:
    words = np.tile(from_ints(keys, params.key_layout.size), (_WINDOWS, 1))
    commands = pack(params.command_layout, len(words), {"key": words})
    return Stimulus(commands, np.ones(len(commands), np.bool_))
