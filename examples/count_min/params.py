"""What the RTL and the model share."""

from dataclasses import dataclass
from typing import ClassVar

from amaranth.lib import data, enum

from flowsketch.spec.hashing import Fold, Matrix, h3_matrices, round_down
from flowsketch.spec.mixing import HashedParams
from flowsketch.spec.params import Scope, memory_budget, number

ROWS = 2
# A size with so few significant bits folds cheaply, and still uses over 90% of the budget.
_SIZE_BITS = 5


class Op(enum.IntEnum, shape=1):
    PACKET = 0
    CLEAR = 1


@dataclass(frozen=True, kw_only=True)
class CountMinParams(HashedParams):
    name: ClassVar[str] = "count_min"
    core_id: ClassVar[int] = 14

    memory_kb: int = memory_budget(8, 256)
    counter_bits: int = number(18, 2, 32, "the width of a counter")
    threshold: int = number(1000, 1, 2**32 - 1, "packets that make a heavy hitter", Scope.REGISTER)

    @property
    def fold(self) -> Fold:
        """Maps a hash onto the counters of a row."""
        return Fold(round_down(self.memory_kb * 8192 // (ROWS * self.counter_bits), _SIZE_BITS))

    @property
    def matrices(self) -> tuple[Matrix, ...]:
        return h3_matrices(self.name, self.seed, self.key_layout.size, ROWS, (self.fold,))

    @property
    def counter_max(self) -> int:
        return 2**self.counter_bits - 1

    @property
    def memory_bits(self) -> int:
        return ROWS * self.fold.size * self.counter_bits

    @property
    def command_layout(self) -> data.StructLayout:
        return data.StructLayout({"key": self.key_layout, "op": Op})

    @property
    def result_layout(self) -> data.StructLayout:
        """A packet has a result if its flow's estimate, with it, is `threshold` or more."""
        return data.StructLayout({"key": self.key_layout, "size": self.counter_bits})
