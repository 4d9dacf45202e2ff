"""Keeps modules importable from the places where a release had them."""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

_PREFIX = "flowsketch."
# From the old place to the new. A package's modules need entries of their own.
MOVED = {
    "spec.cache": "support.cache",
    "spec.errors": "support.errors",
    "spec.jit": "support.jit",
    "spec.process": "support.process",
    "hdl.board.mii": "hdl.frontend.mii",
    "hdl.board.tap": "hdl.frontend.frame_buffer",
    "hdl.probe.bank": "hdl.fabric.bank",
    "hdl.probe.collector": "hdl.frontend.collector",
    "hdl.probe.parser": "hdl.frontend.parser",
}


class _Redirection(MetaPathFinder, Loader):
    """Both names give one module, so that its classes and its state are the same under either."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        moved = name.startswith(_PREFIX) and name.removeprefix(_PREFIX) in MOVED
        return ModuleSpec(name, self) if moved else None

    def exec_module(self, module: ModuleType) -> None:
        new_name = _PREFIX + MOVED[module.__name__.removeprefix(_PREFIX)]
        sys.modules[module.__name__] = import_module(new_name)


def install() -> None:
    sys.meta_path.insert(0, _Redirection())
