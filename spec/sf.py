"""SF-Detector's parameters."""

from dataclasses import dataclass
from typing import ClassVar

from amaranth.lib import data

from flowsketch.spec.params import Scope, choice, fraction, memory_budget, number
from flowsketch.spec.windows import MARKS, WindowedParams

HISTORY = 3  # whole windows that the filter looks back on, and the shortest run that is reported
# Beside those, one filter counts and one is being erased.
FILTERS = HISTORY + 2
# In the choice of a victim, longer runs than these bits hold are all alike.
STANDING_BITS = 8


@dataclass(frozen=True, kw_only=True)
class SfParams(WindowedParams):
    name: ClassVar[str] = "sf"
    core_id: ClassVar[int] = 3
    figures: ClassVar[tuple[str, ...]] = ("min", "max")
    least_run: ClassVar[str] = "gamma"
    _CELLS_SHARE: ClassVar[float] = 0.4

    memory_kb: int = memory_budget(200, 2048)
    rule: str = choice(("own-counts", "published"), "published is the paper's, as a model only")
    counter_bits: int = number(0, 0, 20, "width of a filter's counters; 0 is 8, or 16 if published")
    tolerance: float = fraction(0.2, "the most that (max - min) / (max + min) may be")
    gamma: int = number(3, HISTORY, 2**16 - 1, "steady windows that earn a report", Scope.REGISTER)
    min_packets: int = number(5, 1, 2**32 - 1, "the fewest in a steady window", Scope.REGISTER)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.counter_bits:
            object.__setattr__(self, "counter_bits", 16 if self.rule == "published" else 8)
        self.check_fits("min_packets", "packets_bits")
        self.check_tables()

    @property
    def register_widths(self) -> dict[str, int]:
        return super().register_widths | {"min_packets": self.packets_bits}

    @property
    def filters(self) -> int:
        """The paper's are cleared in no time."""
        return FILTERS - (self.rule == "published")

    @property
    def victim_bits(self) -> int:
        return max(1, (self.cells - 1).bit_length())

    @property
    def record_layout(self) -> data.StructLayout:
        extremes = dict.fromkeys(self.figures, self.packets_bits)
        return data.StructLayout({"run": self.window_bits, **extremes})

    @property
    def _column_bits(self) -> int:
        return self.filters * self.counter_bits

    @property
    def _bucket_bits(self) -> int:
        return super()._bucket_bits + MARKS * self.victim_bits
