"""What a board that was flashed from release 0.1 does otherwise than a new one."""

from collections.abc import Collection, Iterator

from flowsketch.spec.probe import ProbeParams
from flowsketch.spec.registers import load_registers


def age_warnings(
    asked: ProbeParams, found: ProbeParams, registers: Collection[str]
) -> Iterator[str]:
    """`found` is what the board was built from, and `registers` are the ones that it has."""
    older = [
        f"{core.name}.{name}={value}"
        for core, wanted in zip(found.cores, asked.cores, strict=True)
        for name, value in core.values().items()
        if value != getattr(wanted, name)
    ]
    if older:
        yield (
            f"the board has release 0.1's defaults, {' '.join(older)}, and is read so: "
            "build it again for today's, which miss less"
        )
    load = (each.name for core in found.cores for each in load_registers(core).values())
    if any(name not in registers for name in load):
        yield "the board does not count its cores' load, so an overload may go unnoticed"
