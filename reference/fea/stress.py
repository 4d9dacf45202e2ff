"""The hardest inputs that we can build for FEA-Sketch, for its benches and its worst-case rate."""

import random
from collections.abc import Iterator, Sequence

import numpy as np

from flowsketch.reference.fea.rules import Rule, loading
from flowsketch.reference.hashing import Collisions
from flowsketch.reference.model import STRESS_EPOCH, Stimulus
from flowsketch.spec.fea import FeaParams, Match, Op
from flowsketch.spec.words import fields_of, fill, from_ints, pack, to_ints

_PACKETS = 200_000
_RULES = 1500


def random_rules(params: FeaParams, rng: random.Random, keys: list[int], masks: int) -> list[Rule]:
    """One for each key. The first mask is exact, and the others are random."""
    bits = params.key_layout.size
    chosen = [2**bits - 1, *(rng.getrandbits(bits) for _ in range(masks - 1))]
    in_turn = zip(keys, chosen * len(keys), strict=False)
    return [Rule(key & mask, mask, rng.randrange(4)) for key, mask in in_turn]


def brawl(
    params: FeaParams, rng: random.Random, length: int, sweeps: float, keys: Sequence[int] = ()
) -> Iterator[dict[str, int]]:
    """Rules for a few flows; then their packets, among random changes and a share of sweeps."""
    bits = params.key_layout.size
    keys = list(keys) or [rng.getrandbits(bits) for _ in range(rng.randint(3, 12))]
    keys += [key ^ 1 << rng.randrange(bits) for key in keys[:3]]
    rules = random_rules(params, rng, keys[: min(len(keys) // 2, params.ways)], params.ways)
    loads = to_ints(loading(rules, params).commands)
    yield from (fields_of(params.command_layout, word) for word in loads)
    ops, key = list(Op), keys[0]
    for op in rng.choices(ops, [1, 0.002, 0.01, 0.01, *[sweeps / 4] * 4], k=length):
        key = key if rng.random() < 0.4 else rng.choice(keys)
        yield {
            "op": op,
            "key": key,
            "value": rng.choice([0, 1, 2, rng.getrandbits(16)]),
            "way": rng.randrange(min(16, params.ways + 1)),
            "match": rng.choices(list(Match), [9, 1, 1, 1])[0],
            "hops": rng.choices([0, 1, 2, rng.randrange(16)], [12, 2, 1, 1])[0],
            "onward": rng.random() < 0.2,
        }


def worst_cases(params: FeaParams) -> dict[str, Stimulus]:
    rng, bits = random.Random(params.seed), params.key_layout.size
    keys = [rng.getrandbits(bits) for _ in range(2 * min(_RULES, params.entries // 2))]
    loads = loading(random_rules(params, rng, keys[::2], params.ways), params).commands
    same_counters = Collisions(params.hashes.rows + params.hashes.signs, bits, params.mixer)
    storm = [same_counters.twin_of(keys[1], rng) for _ in range(_PACKETS // 4)]

    def stimulus(flows: list[int], packets: int = _PACKETS, *, ends: bool = False) -> Stimulus:
        words = from_ints(flows, bits)[np.arange(packets) % len(flows)]
        parts = [loads, pack(params.command_layout, packets, {"key": words})]
        if ends:
            parts += [fill(params.command_layout, [{"op": Op.END_EPOCH}]), parts[1][:1]]
        is_packet = [np.full(len(part), n % 2 == 1) for n, part in enumerate(parts)]
        return Stimulus(np.concatenate(parts), np.concatenate(is_packet))

    return {
        "one flow back to back": stimulus(keys[1:2]),
        "one entry back to back": stimulus(keys[:1]),
        "a storm of labels from one counter": stimulus(storm),
        f"an epoch's end after {STRESS_EPOCH:,} packets": stimulus(keys, STRESS_EPOCH, ends=True),
    }
