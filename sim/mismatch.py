"""Says how the hardware and the model differ."""

from dataclasses import dataclass
from enum import EnumMeta

from amaranth.lib import data

from flowsketch.spec.flow import Flow
from flowsketch.spec.grouping import KeyLayout
from flowsketch.spec.words import fields_of


def describe(layout: data.Layout, word: int | None) -> str:
    if word is None:
        return "nothing"
    parts = []
    for name, value in fields_of(layout, word).items():
        shape = layout[name].shape
        if isinstance(shape, EnumMeta):
            names = {member.value: label for label, member in shape.__members__.items()}  # type: ignore[var-annotated]
            parts.append(f"{name}={names.get(value, value)}")
        elif isinstance(shape, KeyLayout):
            parts.append(f"{name}=({Flow.from_key(shape, value)})")
        else:
            parts.append(f"{name}={value}")
    return " ".join(parts)


def in_cycles(earliest: int, latest: int) -> str:
    return f"in cycle {latest}" if earliest == latest else f"in cycles {earliest} to {latest}"


@dataclass(frozen=True)
class Mismatch:
    subject: str  # the packet or command at fault
    cycle: int
    hardware: str
    model: str

    def __str__(self) -> str:
        return (
            f"mismatch on {self.subject} in cycle {self.cycle}\n"
            f"  hardware: {self.hardware}\n"
            f"  expected: {self.model}"
        )
