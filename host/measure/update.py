"""What `monitor` shows at each interval, whether of a board or of a capture."""

from dataclasses import dataclass

from flowsketch.host.measure.kind import Findings

# An update comes early once so many rows wait, or a long interval would let memory grow.
MOST_WAITING = 50_000


@dataclass
class Update:
    counters: dict[str, int]  # since the monitor started
    findings: dict[str, Findings]  # by core
    warnings: list[str]
    build: int | None = None  # a board's `build` register
    origin_ns: int = 0  # the Unix time from which the findings' totals count
    seconds_behind: float = 0.0  # how long the oldest bytes from a pipe have waited
