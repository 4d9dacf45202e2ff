"""The hardest inputs that we can build for Air Sketch, for its worst-case rate."""

import random

import numpy as np

from flowsketch.reference.model import STRESS_EPOCH, Stimulus
from flowsketch.reference.twins import twin_maker
from flowsketch.spec.air import ROWS, AirParams, Op
from flowsketch.spec.words import Words, fill, from_ints, pack, unpack

_PACKETS, _LENGTH = 100_000, 1500
# Counts grow by a fifth with each round of evictions, so a storm soon moves to fresh buckets.
_STORM, _STORM_LENGTH = "eviction storm", 12


def worst_cases(params: AirParams) -> dict[str, Stimulus]:
    if params.lanes == 1:
        steady = _steady_cases(params)
        storm = steady[_STORM].commands
        ending = _epoch_end(params, storm, STRESS_EPOCH, 1)
        return steady | {f"an epoch's end after {STRESS_EPOCH:,} packets": ending}
    steady = _steady_cases(params.lane)
    storm = steady[_STORM].commands
    # Lanes end an epoch behind the traffic, which must go on until they have.
    ending = _epoch_end(params.lane, storm, len(storm), 2 * STRESS_EPOCH // params.lanes)
    cases = steady | {"the slowest moment of an epoch's end": ending}
    return {name: _in_every_lane(params, each) for name, each in cases.items()}


def _steady_cases(params: AirParams) -> dict[str, Stimulus]:
    rng = random.Random(params.seed)
    collisions = twin_maker(params, params.matrices)
    key = rng.getrandbits(params.key_layout.size)
    rivals = [collisions.twin_of(key, rng) for _ in range(2 * ROWS)]
    warm_up, storm = eviction_storm(params, rng)
    return {
        "one flow back to back": _packets(params, [key] * _PACKETS),
        "flows that share every bucket": _packets(params, rng.choices(rivals, k=_PACKETS)),
        _STORM: _packets(params, warm_up + storm),
    }


def eviction_storm(params: AirParams, rng: random.Random) -> tuple[list[int], list[int]]:
    """Keys that fill the small counters of some flows, and then keys that fight over their L1."""
    collisions = twin_maker(params, params.matrices)
    to_fill = -(-params.sure_size // _packet_size(params))
    groups = max(1, min(params.tables.l1_buckets // 4, _PACKETS // to_fill))
    firsts = [rng.getrandbits(params.key_layout.size) for _ in range(groups)]
    warm_up = [key for key in firsts for _ in range(to_fill)]
    return warm_up, [collisions.twin_of(key, rng) for key in firsts for _ in range(_STORM_LENGTH)]


def _in_every_lane(params: AirParams, single: Stimulus) -> Stimulus:
    commands, is_packet = single
    keys, ops = (unpack(params.lane.command_layout, commands, name) for name in ("key", "op"))
    columns = dict.fromkeys(params.key_fields, keys) | {"op": ops, "present": 2**params.lanes - 1}
    return Stimulus(pack(params.command_layout, len(ops), columns), is_packet * params.lanes)


def _packet_size(params: AirParams) -> int:
    return _LENGTH if params.count == "bytes" else 1


def _commands(params: AirParams, keys: list[int]) -> Words:
    columns = {"key": from_ints(keys, params.key_layout.size)}
    if params.count == "bytes":
        columns["length"] = np.full(len(keys), _LENGTH, np.uint64)
    return pack(params.command_layout, len(keys), columns)


def _packets(params: AirParams, keys: list[int]) -> Stimulus:
    return Stimulus(_commands(params, keys), np.ones(len(keys), np.bool_))


def _epoch_end(params: AirParams, packets: Words, before: int, after: int) -> Stimulus:
    """Packets of the next epoch come last, so that the whole pause counts."""
    commands = packets[np.arange(before + 1 + after) % len(packets)]
    commands[before] = fill(params.command_layout, [{"op": Op.END_EPOCH}])
    return Stimulus(commands, np.arange(len(commands)) != before)
