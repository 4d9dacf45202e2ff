"""The heavy hitters and heavy changers of a core on a board."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from flowsketch.host.air import findings
from flowsketch.host.air.findings import Sizes
from flowsketch.host.gauges.air import gauge
from flowsketch.host.measure.hitters import Rows
from flowsketch.host.measure.kind import Findings, Listener
from flowsketch.host.measure.load import since
from flowsketch.spec.air import AirParams, Kind, Op
from flowsketch.spec.words import Words, fields_of, to_ints
from flowsketch.support.errors import InputError


def listener(params: AirParams) -> Listener:
    if params.epoch_ns:
        return _EpochListener(params)
    if params.epoch:
        raise InputError(
            "air.epoch in packets needs two cores in turn, and a board has one: "
            "give it a time, such as 10s"
        )
    return _DumpListener(params)


@dataclass
class _Listed:
    sizes: Sizes = field(default_factory=dict)
    clipped: set[int] = field(default_factory=set)


class _Listings(Listener):
    def __init__(self, params: AirParams) -> None:
        self._params = params
        self._open = _Listed()
        self._whole: list[_Listed] = []

    def answered(self) -> bool:
        return bool(self._whole)

    def read(self, words: Words) -> None:
        for result in (fields_of(self._params.result_layout, word) for word in to_ints(words)):
            if result["kind"] == Kind.DONE:
                self._whole.append(self._open)
                self._open = _Listed()
            elif result["kind"] == Kind.FLOW:
                self._open.sizes[result["key"]] = result["size"]
                if result["clipped"]:
                    self._open.clipped.add(result["key"])


class _DumpListener(_Listings):
    """Asks how things stand, at each update."""

    def ask(self) -> int:
        self._open, self._whole = _Listed(), []
        return Op.DUMP

    def take(self) -> Findings:
        params, listed = self._params, (self._whole or [self._open])[-1]
        rows = findings.hitters_of(params, listed.sizes, listed.clipped, self.seconds)
        warnings = findings.limits(params, len(listed.clipped))
        found = Findings(findings.listings(params, rows, []), warnings=warnings)
        if params.count == "bytes" and self.seconds:
            found.notes.append(
                "A rate is the mean since the monitor started. For each second's, "
                "try --set air.epoch=1s"
            )
        if self.load:
            found.add_load(gauge(params, self.load, listed.sizes.values()))
        return found


class _EpochListener(_Listings):
    """Reads the listing that the tap gives unasked at the end of each epoch."""

    def __init__(self, params: AirParams) -> None:
        super().__init__(params)
        self.begin(cleared=True)

    def begin(self, *, cleared: bool) -> None:
        self._whole = []
        # What was counted before the start is no epoch.
        self._number = 0 if cleared else -1
        self._before: Sizes | None = None
        self._load_before: Mapping[str, int] = self.load

    def take(self) -> Findings:
        params, hitters, changers = self._params, Rows(), Rows()
        load, listed_any = since(self._load_before, self.load), bool(self._whole)
        ended = list(self._ended())
        for number, listed in ended:
            rows = findings.hitters_of(params, listed.sizes, listed.clipped, params.epoch_ns / 1e9)
            when = {"epoch": number, "start_time": number * params.epoch_ns / 1e9}
            hitters += [when | row for row in rows]
            if self._before is not None:
                moved = findings.changers_of(params, self._before, listed.sizes, absent=None)
                changers += [when | row for row in moved]
            self._before = listed.sizes
        found = Findings(
            findings.listings(params, hitters, changers, " of the epochs that have just ended"),
            notes=[
                "A board lists no flow under "
                f"{findings.in_words(params, params.floor)}. Among the changers, such a size is "
                "shown as a dash and taken as zero."
            ],
            warnings=findings.limits(params, sum(len(listed.clipped) for _, listed in ended)),
        )
        if ended and load:
            # The counters are read at updates and not at the epochs' ends, so this is a mean.
            mean = {name: count // len(ended) for name, count in load.items()}
            last = [row[params.count] for row in hitters if row["epoch"] == ended[-1][0]]
            found.add_load(gauge(params, mean, last))
        if listed_any:
            self._load_before = self.load
        return found

    def _ended(self) -> Iterator[tuple[int, _Listed]]:
        while self._whole:
            listed, self._number = self._whole.pop(0), self._number + 1
            if self._number:
                yield self._number - 1, listed
