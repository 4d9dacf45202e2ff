"""Flow entries: what they mean, and the commands that put them into the core's table."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from flowsketch.reference.hashing import Hasher
from flowsketch.spec.fea import FeaParams, Op
from flowsketch.spec.words import Words, fill, from_ints
from flowsketch.support.errors import InputError


class Rule(NamedTuple):
    key: int  # zero outside the mask
    mask: int
    priority: int
    origin: str = "a rule"  # for messages


class Loading(NamedTuple):
    commands: Words
    rules: dict[int, int]  # at each place, by position in the list given


def by_precedence(rules: Sequence[Rule]) -> list[int]:
    """The positions of the rules that can ever win, the strongest first. The earlier of two of one
    priority is the stronger.
    """
    winners: dict[tuple[int, int], int] = {}
    for at in sorted(range(len(rules)), key=lambda at: -rules[at].priority):
        winners.setdefault(rules[at][:2], at)
    return list(winners.values())


def exact_counts(rules: Sequence[Rule], sizes: Mapping[int, int]) -> list[int]:
    """The packets that each rule takes of these flows."""
    ranks: dict[int, dict[int, int]] = defaultdict(dict)
    order = by_precedence(rules)
    for rank, at in enumerate(order):
        ranks[rules[at].mask][rules[at].key] = rank
    counts = [0] * len(rules)
    for key, size in sizes.items():
        if found := [own[key & mask] for mask, own in ranks.items() if key & mask in own]:
            counts[order[min(found)]] += size
    return counts


def loading(rules: Sequence[Rule], params: FeaParams) -> Loading:
    """For an empty table. A mask takes one way, or more if its rules fill one."""
    order = by_precedence(rules)
    priorities = {at: len(order) - rank for rank, at in enumerate(order)}
    ways: list[list[int]] = []
    filling: dict[int, list[int]] = {}

    def add(at: int) -> None:
        mask = rules[at].mask
        if len(filling.get(mask, ())) in (0, params.slots):
            if len(ways) == params.ways:
                raise InputError(
                    f"{rules[at].origin} does not fit: each of the table's {params.ways} ways "
                    f"holds {params.slots:,} rules of one mask, so raise fea.ways or fea.slots"
                )
            ways.append(filling.setdefault(mask, []) if mask not in filling else [])
            filling[mask] = ways[-1]
        filling[mask].append(at)

    for at in sorted(order):
        add(at)
    commands, places = [], {}
    # A way that cannot place all its rules hands the rest on, so `ways` may grow meanwhile.
    for way, own in enumerate(ways):
        mask, left = rules[own[0]].mask, set(own)
        if filling[mask] is own:
            del filling[mask]
        commands.append({"op": Op.MASK, "way": way, "key": mask})
        for shift, slots in _shifted_groups({at: rules[at].key for at in own}, params):
            key = rules[next(iter(slots))].key
            commands.append({"op": Op.SHIFT, "way": way, "key": key, "value": shift})
            for at, slot in slots.items():
                rule = {"key": rules[at].key, "value": priorities[at]}
                commands.append({"op": Op.RULE, "way": way, **rule})
                places[way * params.slots + slot] = at
                left.remove(at)
        for at in sorted(left):
            add(at)
    return Loading(fill(params.command_layout, commands), places)


def _shifted_groups(
    keys: dict[int, int], params: FeaParams
) -> Iterator[tuple[int, dict[int, int]]]:
    """Hash and displace: the largest groups pick first, and single keys fill what is left."""
    bits = params.key_layout.size
    hashed = Hasher(params.hashes.table, bits)(from_ints(list(keys.values()), bits))
    groups: dict[int, dict[int, list[int]]] = defaultdict(dict)
    for at, (group, *choices) in zip(keys, hashed.tolist(), strict=True):
        groups[group][at] = choices
    free, offsets = np.ones(params.slots, np.bool_), np.arange(params.slots)
    for members in sorted(groups.values(), key=len, reverse=True):
        while members:
            choices = np.array(list(members.values()))
            slots = (choices[:, :, None] ^ offsets).reshape(len(members), -1)
            apart = np.diff(np.sort(slots, axis=0), axis=0).all(axis=0)
            if len(shifts := np.flatnonzero(apart & free[slots].all(axis=0))):
                free[slots[:, shifts[0]]] = False
                yield int(shifts[0]), dict(zip(members, slots[:, shifts[0]].tolist(), strict=True))
                break
            members.popitem()
