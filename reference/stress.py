"""Inputs that are hard for any core, for one that brings no worst cases of its own."""

import random

import numpy as np

from flowsketch.reference.model import Stimulus
from flowsketch.spec.params import CoreParams
from flowsketch.spec.words import fill

_PACKETS = 100_000


def common_worst_cases(params: CoreParams) -> dict[str, Stimulus]:
    rng = random.Random(params.seed)
    keys = [rng.getrandbits(params.key_layout.size) for _ in range(_PACKETS)]
    cases = {"one flow back to back": keys[:1] * _PACKETS, "every packet a new flow": keys}
    is_packet = np.ones(_PACKETS, np.bool_)
    return {
        name: Stimulus(fill(params.command_layout, ({"key": key} for key in own)), is_packet)
        for name, own in cases.items()
    }
