"""The FEA-Sketch algorithm behind the core's commands and results."""

from collections.abc import Iterator

import numpy as np

from flowsketch.reference.fea import algorithm
from flowsketch.reference.fea.table import FlowTable
from flowsketch.reference.hashing import Hasher, Indices, fold
from flowsketch.reference.model import Answers, in_slices, runs_between
from flowsketch.spec.draws import first_state
from flowsketch.spec.fea import ELEMENT_BITS, ROWS, VALUE_BITS, FeaParams, Kind, Match, Op
from flowsketch.spec.words import Words, from_ints, no_words, pack, unpack


class Locator:
    def __init__(self, params: FeaParams) -> None:
        self._params, hashes = params, params.hashes
        matrices = (*hashes.rows, *hashes.signs, hashes.bit)
        self._hasher = Hasher(matrices, params.key_layout.size, params.mixer)

    def __call__(self, keys: Words) -> tuple[Indices, Indices, Indices]:
        """Each key's counters, whether it counts downward in them, and its part of a bit's hash."""
        hashed = self._hasher(keys)
        counters = fold(hashed[:, :ROWS], self._params.counter_fold)
        return counters, hashed[:, ROWS:-1].copy(), hashed[:, -1].copy()


class FeaModel:
    def __init__(self, params: FeaParams) -> None:
        self.params, self._locate = params, Locator(params)
        above = tuple(row >> params.key_layout.size for row in params.hashes.bit)
        elements = from_ints(list(range(2**ELEMENT_BITS)), ELEMENT_BITS)
        self._element_hashes = Hasher((above,), ELEMENT_BITS)(elements).ravel()
        self.table = FlowTable(params)
        self.tally = np.zeros(len(algorithm.CASES), np.int64)
        self._clear()

    @property
    def load(self) -> tuple[int, int]:
        recorded = self.tally[algorithm.SMALL : algorithm.LABELLED + 1].sum()
        return recorded, self.tally[algorithm.LABELLED]

    def process(self, commands: Words) -> Answers:
        return in_slices(self._process, commands)

    def contents(self) -> dict[str, list[int]]:
        rows = self.sketch.counters % 2**self.params.counter_bits
        tables = {f"row{number}": row.tolist() for number, row in enumerate(rows)}
        return tables | {"bits": self.sketch.bits.astype(int).tolist()} | self.table.contents()

    def _clear(self) -> None:
        params, onto = self.params, self.params.bit_fold
        self.table.counts[:] = 0
        states = [first_state(f"fea/{name}", params.seed) for name in ("sampling", "elements")]
        self.sketch = algorithm.Sketch(
            counters=np.zeros((ROWS, params.counter_fold.size), np.int64),
            bits=np.zeros(onto.size, np.bool_),
            generators=np.array(states),
            recorded=np.zeros(1, np.int64),
            tally=self.tally,
            element_hashes=self._element_hashes,
            counter_max=params.counter_max,
            bit_offset_bits=onto.offset_bits,
            bit_selector_bits=onto.selector_bits,
            bit_blocks=onto.blocks,
        )

    def _field(self, commands: Words, name: str) -> Words:
        return unpack(self.params.command_layout, commands, name)

    def _process(self, commands: Words) -> Iterator[Answers]:
        yield Answers(no_words(self.params.result_layout), np.empty(0, np.int64))
        ops, keys, ways, values = (self._field(commands, n) for n in ("op", "key", "way", "value"))
        for start, stop in runs_between(ops != Op.PACKET):
            if start < stop:
                labels, causes = self._packets(commands[start:stop], keys[start:stop])
                yield Answers(labels, start + causes)
            if stop == len(ops):
                break
            if (op := Op(int(ops[stop]))) in (Op.MASK, Op.SHIFT, Op.RULE):
                self.table.load(op, int(ways[stop]), keys[stop : stop + 1], int(values[stop]))
            else:
                results = self._sweep(op)
                yield Answers(results, np.full(len(results), stop))

    def _packets(self, commands: Words, keys: Words) -> Answers:
        params, given = self.params, self._field(commands, "match")
        hit, places, exact = self.table.count(keys, given == Match.LOOK_UP)
        halvings = (self._field(commands, "hops") + self._field(commands, "onward")).astype(int)
        arrivals = algorithm.Arrivals(*self._locate(keys), exact | (given == Match.EXACT), halvings)
        elements = np.empty(len(keys), np.int64)
        algorithm.run(self.sketch, arrivals, params.label_threshold, params.least_element, elements)
        causes = np.flatnonzero(elements != algorithm.NO_LABEL)
        columns = dict(key=keys, place=places, element=elements, halvings=halvings, in_table=hit)  # noqa: C408
        chosen = {name: column[causes] for name, column in columns.items()}
        return Answers(pack(params.result_layout, len(causes), chosen), causes)

    def _sweep(self, op: Op) -> Words:
        layout, results = self.params.result_layout, []
        tables = [*self.sketch.counters, self.table.counts]
        if op in (Op.DUMP, Op.END_EPOCH):
            for kind, table in zip((Kind.ROW0, Kind.ROW1, Kind.ENTRY), tables, strict=True):
                places = np.flatnonzero(table)
                columns = {"kind": kind, "place": places, "value": table[places] % 2**VALUE_BITS}
                results.append(pack(layout, len(places), columns))
        recorded = self.sketch.recorded.clip(max=2**VALUE_BITS - 1)
        results.append(pack(layout, 1, {"kind": Kind.DONE, "value": recorded}))
        if op == Op.FLUSH:
            self.table = FlowTable(self.params)
        if op != Op.DUMP:
            self._clear()
        return np.concatenate(results)
