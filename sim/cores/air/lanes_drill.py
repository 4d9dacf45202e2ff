"""The drill of an Air Sketch with lanes. It gives every lane the drill of a single one."""

from collections import deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from flowsketch.reference.air.lanes import AirLanesModel
from flowsketch.sim.bench.bench import Bench, Command
from flowsketch.sim.bench.events import Fields
from flowsketch.sim.cores.air.drill import AirDrill
from flowsketch.sim.verify.coverage import Situation
from flowsketch.sim.verify.drill import Drill, Pace
from flowsketch.spec.air import AirParams, Kind, Op
from flowsketch.spec.words import to_ints

_ONE_FLOW, _SOME_IDLE = "one flow in every lane", "a packet in only some lanes"
_EVICTION = "an eviction in every lane"
_SHARED, _LATE = "a listed flow that several lanes hold", "one that the first lane does not hold"
_ENDED = "a flow that is listed as its epoch ends"
_MORE_THAN_A_QUEUE = 80


class _LanesBench(Bench[Any]):
    def interpret(self, rams: dict[str, list[int]]) -> dict[str, list[int]]:
        """The open epoch has every other word. The rest must have been wiped."""
        used = {at % 2 for words in rams.values() for at, word in enumerate(words) if word}
        assert len(used) < 2, "the tables still hold words of an epoch that has ended"
        return {name: words[max(used, default=0) :: 2] for name, words in rams.items()}


class AirLanesDrill(Drill[AirParams, AirLanesModel]):
    @cached_property
    def _single(self) -> AirDrill:
        values = self.params.lane.values()
        return AirDrill(replace(self.subject, params_class=AirParams, values=values), self.rng)

    def bench(self, dut: Any, seed: str) -> Bench[Any]:
        return _LanesBench(dut, self.core, self.new_model, seed)

    def tunings(self) -> list[dict[str, Any]]:
        return self._single.tunings()

    def fight(self, paces: Sequence[Pace]) -> Iterator[Command]:
        yield from self._across_an_end(paces[0])
        for pace in paces:
            yield from self._in_lanes(self._single.fight([pace]))
        # A flow that has missed the first lane.
        late = dict.fromkeys(self.params.key_fields, self.key()) | {"present": self._every - 1}
        yield from [late] * (self.params.lane.sure_size + 3)

    def _across_an_end(self, pace: Pace) -> Iterator[Command]:
        """The same flows fight again while their epoch is listed. Each lane has missed other
        packets of theirs, so that a listed flow's shares lie in all parts of the lanes.
        """
        fight = [each for each in self._in_lanes(self._single.fight([list])) if each]
        packets = [each for each in fight if not each.get("op")]
        odds = [
            self.rng.choice([0.1, 0.5]),
            *(self.rng.random() for _ in range(1, self.params.lanes)),
        ]
        odds[self.rng.randrange(len(odds))] = 1
        for each in packets:
            present = sum((self.rng.random() < odd) << lane for lane, odd in enumerate(odds))
            yield {**each, "present": present}
        yield from self._queries(packets, _MORE_THAN_A_QUEUE)
        yield {"op": Op.END_EPOCH}
        yield from pace(packets[:40])
        for each in packets:
            yield from [each, *[None] * self.rng.choice([0, 1, 1, 2, 5])]
        yield from self._queries(packets, 10)

    def _queries(self, packets: Sequence[Mapping[str, int]], count: int) -> list[Command]:
        return [{"op": Op.QUERY, "key": each["key"]} for each in self.rng.choices(packets, k=count)]

    def marathon(self, longest: int, paces: Sequence[Pace]) -> Iterator[Command]:
        yield from self._in_lanes(self._single.marathon(longest, paces))

    def trains(self, keys: Sequence[int], length: int) -> list[Fields]:
        return [dict(each) for each in self._in_lanes(super().trains(keys, length)) if each]

    def sweeps(self) -> list[Command]:
        return self._single.sweeps()

    @property
    def _every(self) -> int:
        return 2**self.params.lanes - 1

    def _in_lanes(self, commands: Iterable[Command]) -> Iterator[Command]:
        """Either all lanes have the same packets, or each is one behind the lane before it."""
        names, staggered = self.params.key_fields, self.rng.random() < 0.5
        keys = deque([self.key() for _ in names], len(names))
        for command in commands:
            if command is None:
                yield None
                continue
            keys.extendleft([command.get("key", 0)] * (1 if staggered else len(names)))
            present = self.rng.randint(0, self._every) if self.rng.random() < 0.03 else self._every
            yield {**command, **dict(zip(names, keys, strict=True)), "present": present}

    def situations(self) -> list[Situation]:
        return [*map(Situation, (_ONE_FLOW, _SOME_IDLE, _EVICTION, _SHARED, _LATE, _ENDED))]

    def result_kinds(self) -> set[int]:
        return super().result_kinds() - {Kind.PACKET}

    def events(self, model: AirLanesModel, command: Fields, results: list[Fields]) -> Iterable[str]:
        if command["op"] == Op.PACKET:
            if command["present"] != self._every:
                yield _SOME_IDLE
            elif len({command[name] for name in self.params.key_fields}) == 1:
                yield _ONE_FLOW
        elif command["op"] == Op.END_EPOCH:
            yield from (_ENDED for each in results if each["kind"] == Kind.FLOW)
        elif command["op"] == Op.DUMP:
            if all(lane.evictions for lane in model.lanes):
                yield _EVICTION
            held = [
                {*to_ints(s.keys[np.nonzero(s.counts)])} for s in (e.sketch for e in model.lanes)
            ]
            for key in (each["key"] for each in results if each["kind"] == Kind.FLOW):
                yield from [_SHARED] * (sum(key in keys for keys in held) > 1)
                yield from [_LATE] * (key not in held[0])
