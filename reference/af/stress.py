"""The hardest inputs that we can build for AF-Detector, for its worst-case rate."""

import random

from flowsketch.reference.model import Stimulus
from flowsketch.reference.window_stress import in_every_window, rivals, twins, window_length
from flowsketch.spec.af import AfParams


def worst_cases(params: AfParams) -> dict[str, Stimulus]:
    rng, bits, window = random.Random(params.seed), params.key_layout.size, window_length(params)
    # Flows that take their turns keep every cell busy, and so have every cell reported.
    in_turn = [rng.getrandbits(bits) for _ in range(max(1, window // params.alpha))]
    cases = {
        "one flow back to back": in_turn[:1],
        "flows that share a bucket": rng.choices(rivals(params, rng, 6 * params.cells), k=window),
        # Once their shared counters reach alpha, each of these is promoted by its first packet.
        "a promotion with every packet": twins(params.hashes.rows, params, rng, window),
        "as many active flows as can be": in_turn,
    }
    return {name: in_every_window(params, keys, 6) for name, keys in cases.items()}
