"""The frames that capture files say were dropped before they could be written."""

from collections import Counter, defaultdict
from collections.abc import Hashable


class Drops:
    """An interface may count them twice: from packet to packet, and in running totals."""

    def __init__(self) -> None:
        self._between: Counter[Hashable] = Counter()
        self._totals: Counter[Hashable] = Counter()
        self._sessions: dict[Hashable, Hashable] = {}

    def add(self, interface: Hashable, count: int) -> None:
        """So many since its last packet."""
        if count:
            self._between[interface] += count

    def state(self, interface: Hashable, total: int, session: Hashable | None) -> None:
        """So many since `session` began, which the files of a ring buffer have in common."""
        if total:
            self._totals[interface] = max(total, self._totals[interface])
            self._sessions[interface] = session or interface

    def total(self) -> int:
        sessions = defaultdict(list)
        for interface in self._between.keys() | self._totals.keys():
            sessions[self._sessions.get(interface, interface)].append(interface)
        return sum(
            max(sum(self._between[each] for each in own), *(self._totals[each] for each in own))
            for own in sessions.values()
        )
