"""Numbers that people see with a unit. In JSON and CSV they are plain whole numbers."""

from typing import ClassVar

from flowsketch.spec.sizes import rounded


class Amount(int):
    unit: ClassVar[str]

    @property
    def shown(self) -> str:
        return rounded(self, self.unit)


class Bytes(Amount):
    unit = "B"


class BitRate(Amount):
    unit = "b/s"


def shown(number: int) -> str:
    return number.shown if isinstance(number, Amount) else f"{number:,}"
