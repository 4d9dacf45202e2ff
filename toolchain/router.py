"""Runs nextpnr's router so that a clock rate does not depend on its luck.

Left alone, it stops as soon as no two nets share a wire, although the loser of a late fight may be
on a long detour. Given a rate to aim at, it goes on rerouting late nets until it is there. But if
that is out of reach it tries for a long time, and then leaves nothing. So we watch it, and settle
for the next lower aim.
"""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from math import inf, log1p
from pathlib import Path
from typing import NamedTuple

from flowsketch.support.errors import ToolError
from flowsketch.toolchain import placer
from flowsketch.toolchain.placer.problem import AIM_MHZ
from flowsketch.toolchain.tools import Tool

# The router ranks a path against the longest of its own clock, so each clock gets its best effort.
_ROUTER = ("--router", "router2", "--router2-alt-weights", "--timing-allow-fail")
# Of the longest path that the placer expects. Its delays are a little on the safe side.
_SHARES = (0.96, 1.0, 1.06)
_PATIENCE = 30
# In a crowded spot, nets can fight for ever. Our designs that route take under 120 rounds.
_MOST_ROUNDS = 400
_ROUND = re.compile(r"iter=\d+ .*?overused=(\d+) (?:.*tmgfail=(\d+))?")


class Aim(NamedTuple):
    mhz: float  # for a clock with no constraint
    patience: float  # rounds in a row in which some net may be late


def aims_for(placed: Path, *, fixed_clocks: bool) -> list[Aim]:
    if fixed_clocks:
        return [Aim(AIM_MHZ, inf)] * placer.expects_to_meet_timing(placed)
    ((longest, _),) = placer.expected_ns(placed)
    return [Aim(round(1000 / (share * longest), 1), _PATIENCE) for share in _SHARES]


def route(
    nextpnr: Tool,
    options: Sequence[str],
    folder: Path,
    aims: Sequence[Aim],
    advance: Callable[[float], None],
) -> str:
    """Returns nextpnr's log. If no aim is reached, a plain route still says where time is lost."""

    def run(aim: Aim, *more: str) -> str:
        advance(0)
        given = (*options, *_ROUTER, "--freq", str(aim.mhz), *more)
        return nextpnr.run(*given, cwd=folder, log="nextpnr.log", on_line=_Watch(aim, advance))

    for aim in aims:
        with suppress(ToolError):
            return run(aim, "--tmg-ripup")
    return run(Aim(AIM_MHZ, inf))


class _Watch:
    def __init__(self, aim: Aim, advance: Callable[[float], None]) -> None:
        self._aim, self._advance = aim, advance
        self._most_left = self._late_rounds = self._rounds = 0

    def __call__(self, line: str) -> None:
        if not (found := _ROUND.search(line)):
            return
        shared, late = int(found[1]), int(found[2] or 0)
        self._late_rounds = self._late_rounds + 1 if late else 0
        if self._late_rounds > self._aim.patience:
            raise ToolError(f"the router does not reach {self._aim.mhz} MHz")
        self._rounds += 1
        if shared and self._rounds > _MOST_ROUNDS:
            raise ToolError("the placement is too crowded to route: try another --seed")
        # What is left shrinks by about the same factor in each round.
        self._most_left = max(self._most_left, shared + late, 1)
        self._advance(1 - log1p(shared + late) / log1p(self._most_left))
