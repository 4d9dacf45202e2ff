"""AF-Detector: parameters, table sizes and stream payloads."""

from dataclasses import dataclass
from functools import cached_property
from math import exp
from typing import ClassVar, NamedTuple

from amaranth.lib import data

from flowsketch.spec.errors import InputError
from flowsketch.spec.hashing import Fold, Matrix, h3_matrices, round_down
from flowsketch.spec.params import Scope, choice, number
from flowsketch.spec.windows import Kind, WindowedParams

ROWS = 3
DRAW_BITS = 8
# A lazily cleared word has a mark for this window, and one for the next that is being erased.
MARKS = 2
# A cell has a bit for reaching alpha in the last window, this one and the next.
TURNS = 3

# The paper gives nearly all its memory to the monitoring part, which few flows ever reach.
_MONITORING_SHARE = 0.35
_LEAST_COUNTER_BITS = 8


class Hashes(NamedTuple):
    rows: tuple[Matrix, ...]
    row: Matrix  # of the monitoring part
    bank: Matrix
    fingerprint: Matrix


@dataclass(frozen=True, kw_only=True)
class AfParams(WindowedParams):
    name: ClassVar[str] = "af"
    core_id: ClassVar[int] = 2

    memory_kb: int = number(16, 1, 2048, "budget for all tables, in units of 1,024 bytes")
    variant: str = choice(("optimised", "basic"), "optimised also uses the neighbouring buckets")
    cells: int = number(4, 1, 8, "cells in a bucket")
    buckets: int = number(0, 0, 2**16, "buckets in the monitoring part; 0 follows the budget")
    counters: int = number(0, 0, 2**20, "counters in an identification row; 0 fills the budget")
    counter_bits: int = number(0, 0, 20, "width of those counters, and of alpha; 0 is 8, or to fit")
    fingerprint_bits: int = number(20, 1, 28, "width of a fingerprint")
    packets_bits: int = number(24, 2, 32, "width of a flow's packet count in a window")
    decay: int = number(10, 0, 10_000, "the replacement rate r, in thousandths")
    alpha: int = number(127, 1, 2**20 - 1, "packets that make a window busy", Scope.REGISTER)
    beta: int = number(4, 1, 2**16 - 1, "busy windows in a row that are reported", Scope.REGISTER)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.counter_bits:
            fitting = max(_LEAST_COUNTER_BITS, self.alpha.bit_length())
            object.__setattr__(self, "counter_bits", fitting)
        for name, width in (("alpha", "counter_bits"), ("beta", "window_bits")):
            if (needed := getattr(self, name).bit_length()) > getattr(self, width):
                raise InputError(f"af.{name}={getattr(self, name)} needs af.{width}={needed}")
        if self.packets_bits < self.counter_bits:
            raise InputError(f"af.packets_bits must be af.counter_bits={self.counter_bits} or more")
        if self.counters == 1:
            raise InputError("af.counters must be 2 or more, or 0 to follow af.memory_kb")
        if self.buckets % self.banks or 0 < self.buckets < 2 * self.banks:
            raise InputError(
                f"af.buckets must be a multiple of {self.banks}, from {2 * self.banks} up, "
                f"in the {self.variant} variant"
            )
        self.check_budget(self.memory_kb)

    @property
    def register_widths(self) -> dict[str, int]:
        return super().register_widths | {"alpha": self.counter_bits}

    @property
    def banks(self) -> int:
        """Bucket n lies in bank n % banks, so that it can be read beside its neighbours."""
        return 3 if self.variant == "optimised" else 1

    @cached_property
    def row_fold(self) -> Fold:
        """Onto the buckets of one bank."""
        fitting = int(self.memory_kb * 8192 * _MONITORING_SHARE) // (self.banks * self._bucket_bits)
        return Fold(self.buckets // self.banks or round_down(max(2, fitting), 4))

    @cached_property
    def counter_fold(self) -> Fold:
        left = self.memory_kb * 8192 - self._monitoring_bits
        fitting = left // (ROWS * (self.counter_bits + MARKS))
        return Fold(self.counters or round_down(max(2, fitting), 5))

    @property
    def places(self) -> int:
        """The number of cells in the monitoring part."""
        return self.banks * self.row_fold.size * self.cells

    @cached_property
    def owner_layout(self) -> data.StructLayout:
        """With its home in the cell, a flow can match no more than one."""
        return data.StructLayout({"fingerprint": self.fingerprint_bits, "home": range(self.banks)})

    @cached_property
    def entry_layout(self) -> data.StructLayout:
        """What one window knows of a cell."""
        return data.StructLayout({"packets": self.packets_bits, "busy": 1, "admitted": 1})

    @property
    def memory_bits(self) -> int:
        return self._monitoring_bits + ROWS * self.counter_fold.size * (self.counter_bits + MARKS)

    @cached_property
    def odds(self) -> tuple[int, ...]:
        """A flow of x packets is replaced if the draw is below `odds[x]`."""
        chances = (exp(-self.decay / 1000 * x) for x in range(2**self.counter_bits))
        return tuple(round(chance * 2**DRAW_BITS) for chance in chances)

    @cached_property
    def hashes(self) -> Hashes:
        bits, fingerprint = self.key_layout.size, Fold(2**self.fingerprint_bits)
        rows = h3_matrices("af/rows", self.seed, bits, ROWS, (self.counter_fold,))
        others = {"row": self.row_fold, "bank": Fold(self.banks), "fingerprint": fingerprint}
        return Hashes(
            rows, *(h3_matrices(f"af/{n}", self.seed, bits, 1, (f,))[0] for n, f in others.items())
        )

    @cached_property
    def result_layout(self) -> data.StructLayout:
        return data.StructLayout(
            {
                "key": self.key_layout,  # zero but in a NAME
                "window": self.window_bits,
                "since": self.window_bits,
                "packets": self.packets_bits,
                "place": range(self.places),
                "kind": Kind,
            }
        )

    @property
    def _bucket_bits(self) -> int:
        in_the_loop = self.owner_layout.size + TURNS + self.counter_bits
        in_the_ledger = MARKS * self.entry_layout.size + self.window_bits
        return self.cells * (in_the_loop + in_the_ledger) + MARKS

    @property
    def _monitoring_bits(self) -> int:
        return self.banks * self.row_fold.size * self._bucket_bits
