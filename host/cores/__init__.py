"""Every core, by name: one for each file here, and any that other packages register."""

from flowsketch.host.measure.kind import CoreKind
from flowsketch.host.measure.registry import find_cores

CORES = find_cores(__name__)


def __getattr__(name: str) -> CoreKind:
    """`AIR` is `CORES["air"]`, and so on."""
    if name.isupper() and name.lower() in CORES:
        return CORES[name.lower()]
    raise AttributeError(name)
