"""What the core emitted and dumped in one epoch."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from flowsketch.spec.fea import ROWS, FeaParams, Kind
from flowsketch.spec.words import Words, fields_of, to_ints, unpack


class Label(NamedTuple):
    element: int  # the flow's largest
    halvings: int
    entry: int | None  # the place of its wildcard entry


@dataclass
class Readout:
    params: FeaParams
    labels: dict[int, Label] = field(default_factory=dict)
    label_count: int = 0
    recorded: int = 0

    def __post_init__(self) -> None:
        self.counters = np.zeros((ROWS, self.params.counter_fold.size), np.int64)
        self.entries = np.zeros(self.params.entries, np.int64)
        self.elements: dict[int, int] = {}  # by key, a bit for each element that it had a label for

    def read(self, words: Words) -> None:
        layout = self.params.result_layout
        kinds, places, values = (unpack(layout, words, n) for n in ("kind", "place", "value"))
        for row, kind in enumerate((Kind.ROW0, Kind.ROW1)):
            self.counters[row, places[kinds == kind]] = values[kinds == kind].astype(np.int32)
        self.entries[places[kinds == Kind.ENTRY]] = values[kinds == Kind.ENTRY]
        self.recorded = int(values[kinds == Kind.DONE].max(initial=self.recorded))
        self._note(fields_of(layout, word) for word in to_ints(words[kinds == Kind.LABEL]))

    def _note(self, labels: Iterable[dict[str, int]]) -> None:
        for each in labels:
            self.label_count += 1
            self.elements[each["key"]] = self.elements.get(each["key"], 0) | 1 << each["element"]
            known = self.labels.get(each["key"])
            element = max(each["element"], known.element if known else 0)
            entry = each["place"] if each["in_table"] else None
            self.labels[each["key"]] = Label(element, each["halvings"], entry)
