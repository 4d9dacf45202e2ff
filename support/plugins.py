"""The cores that other packages register."""

from collections.abc import Iterator
from importlib.metadata import EntryPoint, entry_points
from importlib.util import find_spec
from pathlib import Path


def core_entry_points() -> list[EntryPoint]:
    return sorted(entry_points(group="flowsketch.cores"), key=lambda entry: entry.name)


def core_sources() -> list[Path]:
    """The Python files of those packages."""
    packages = sorted({entry.module.partition(".")[0] for entry in core_entry_points()})
    paths: list[Path] = []
    for spec in filter(None, map(find_spec, packages)):
        for folder in spec.submodule_search_locations or ():
            paths += _modules_in(Path(folder))
        if not spec.submodule_search_locations and spec.origin:
            paths.append(Path(spec.origin))
    return paths


def _modules_in(folder: Path) -> Iterator[Path]:
    """Not those of a `.venv`, which a package that is being edited may hold."""
    for path in sorted(folder.iterdir()):
        if path.is_dir() and path.name.isidentifier():
            yield from _modules_in(path)
        elif path.suffix == ".py":
            yield path
