"""Commands and windows, around any sketch that reports at each window's end."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Generic, TypeVar

import numpy as np

from flowsketch.reference.model import Answers, in_slices, runs_between
from flowsketch.spec.windows import Kind, Op, WindowedParams
from flowsketch.spec.words import Words, no_words, pack, unpack

Params = TypeVar("Params", bound=WindowedParams)


class WindowedModel(ABC, Generic[Params]):
    def __init__(self, params: Params) -> None:
        self.params = params
        self._start_over()

    @abstractmethod
    def _clear(self) -> None: ...

    @abstractmethod
    def _count(self, keys: Words) -> Answers:
        """Packets of the open window."""

    @abstractmethod
    def _close(self) -> Words:
        """The open window's reports."""

    @property
    def window_number(self) -> int:
        """The open window's, as the hardware has it."""
        return self.window % 2**self.params.window_bits

    def process(self, commands: Words) -> Answers:
        return in_slices(self._process, commands)

    def _start_over(self) -> None:
        self.window = self._counted = 0
        self._clear()

    def _process(self, commands: Words) -> Iterator[Answers]:
        layout = self.params.command_layout
        ops, keys = unpack(layout, commands, "op"), unpack(layout, commands, "key")
        yield Answers(no_words(self.params.result_layout), np.empty(0, np.int64))
        for start, stop in runs_between(ops != Op.PACKET):
            op = Op(int(ops[stop])) if stop < len(ops) else None
            end = stop + (op == Op.LAST_PACKET)
            yield from self._packets(keys, start, end)
            if op == Op.CLEAR:
                self._start_over()
            elif op == Op.TICK or (op == Op.LAST_PACKET and self._counted):
                yield self._end_window(stop)

    def _packets(self, keys: Words, start: int, end: int) -> Iterator[Answers]:
        length = self.params.window_packets
        while start < end:
            stop = min(end, start + max(1, length - self._counted)) if length else end
            results, causes = self._count(keys[start:stop])
            yield Answers(results, start + causes)
            self._counted += stop - start
            if 0 < length <= self._counted:
                yield self._end_window(stop - 1)
            start = stop

    def _end_window(self, cause: int) -> Answers:
        done = pack(self.params.result_layout, 1, {"kind": Kind.DONE, "window": self.window_number})
        results = np.concatenate([self._close(), done])
        self.window, self._counted = self.window + 1, 0
        return Answers(results, np.full(len(results), cause))
