"""Holds the events of a probe against its cores' models."""

from collections import Counter, defaultdict, deque
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from flowsketch.hdl.lib.core import Core
from flowsketch.reference.model import Model
from flowsketch.sim.bench.streams import StreamMonitor, Transfer, cycle, known
from flowsketch.sim.mismatch import Mismatch, describe
from flowsketch.spec.words import fields_of, fill, from_ints, to_ints


@dataclass
class Member:
    """One core of a probe."""

    core: Core
    model: Model
    is_event: Callable[[dict[str, int]], bool]


class EventScoreboard:
    """Each core's events must come in its own order. A probe declares no cycle for them, since
    they wait for those of the other cores.
    """

    def __init__(self, dut: Any, members: Mapping[str, Member]) -> None:
        self._dut, self.members = dut, members
        self._names = {each.core.params.core_id: name for name, each in members.items()}
        # By core, and by whether they are the results of work in the background.
        self._owed = defaultdict[tuple[str, bool], deque[int]](deque)
        self.checked = Counter[str]()
        self.last_cycle = cycle()
        self.output = StreamMonitor(dut, "m_axis", callback=self._check)

    @property
    def is_owed(self) -> bool:
        return any(self._owed.values())

    def expect(self, name: str, commands: Sequence[Mapping[str, int]]) -> None:
        """Call before the core can have these commands."""
        member = self.members[name]
        layout = member.core.params.result_layout
        results, _ = member.model.process(fill(member.core.params.command_layout, commands))
        for word, deferred in zip(to_ints(results), member.core.deferred(results), strict=True):
            if member.is_event(fields_of(layout, word)):
                self._owed[name, bool(deferred)].append(word)

    def give_up(self) -> None:
        for (name, _), words in self._owed.items():
            if words:
                raise self._mismatch(name, cycle(), None, words[0])

    def _check(self, event: Transfer) -> None:
        number = known(self._dut.m_axis_tid)
        assert number in self._names, f"an event in cycle {cycle()} is of no core: tid={number}"
        core = self.members[name := self._names[number]].core
        size = core.params.result_layout.size
        (deferred,) = core.deferred(from_ints([event.word % 2**size], size))
        owed = self._owed[name, bool(deferred)]
        if event.word != (wanted := owed.popleft() if owed else None):
            raise self._mismatch(name, event.offered, event.word, wanted)
        self.checked[name] += 1
        self.last_cycle = cycle()

    def _mismatch(self, name: str, when: int, *words: int | None) -> AssertionError:
        layout = self.members[name].core.params.result_layout
        subject = f"event {self.checked[name] + 1} of {name}"
        return AssertionError(str(Mismatch(subject, when, *(describe(layout, w) for w in words))))
