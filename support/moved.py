"""Keeps modules importable from the places where a release had them."""

import sys
from collections.abc import Sequence
from contextlib import suppress
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

_PREFIX = "flowsketch."


class Parts:
    """The modules that now hold what one module had, and its names that have changed since."""

    def __init__(self, *modules: str, **renamed: str) -> None:
        self.modules, self.renamed = modules, renamed

    def find(self, name: str) -> object:
        name = self.renamed.get(name, name)
        for module in self.modules:
            with suppress(AttributeError):
                return getattr(import_module(_PREFIX + module), name)
        raise AttributeError(name)


# From the old place to the new. A package is `Parts`, and its modules need entries of their own.
MOVED: dict[str, str | Parts] = {
    "spec.cache": "support.cache",
    "spec.errors": "support.errors",
    "spec.jit": "support.jit",
    "spec.process": "support.process",
    "hdl.board.mii": "hdl.frontend.mii",
    "hdl.board.tap": "hdl.frontend.frame_buffer",
    "hdl.probe.bank": "hdl.fabric.bank",
    "hdl.probe.collector": "hdl.frontend.collector",
    "hdl.probe.parser": Parts("hdl.frontend.parser", "hdl.frontend.decoder"),
    "host.board.link": Parts("host.board.connection", Link="Connection", open_link="connect"),
    "host.cores.hitters": "host.measure.hitters",
    "host.cores.kind": "host.measure.kind",
    "host.cores.plots": "host.measure.plots",
    "host.cores.rtp": "host.measure.rtp",
    "host.cores.runs": "host.measure.runs",
    "host.cores.study": "host.measure.study",
    "host.cores.switch": "host.measure.switch",
    "host.cores.windows": "host.measure.windows",
    "host.report": Parts(),
    "host.report.data": Parts("host.outputs.json", "host.outputs.csv"),
    "host.report.page": "host.outputs.html",
    "host.report.text": "host.outputs.text",
}


class _Redirection(MetaPathFinder, Loader):
    """A module that moved whole is one module under both names, so its state is shared."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        moved = name.startswith(_PREFIX) and name.removeprefix(_PREFIX) in MOVED
        return ModuleSpec(name, self) if moved else None

    def exec_module(self, module: ModuleType) -> None:
        place = MOVED[module.__name__.removeprefix(_PREFIX)]
        if isinstance(place, Parts):
            vars(module).update(__getattr__=place.find, __path__=[])
        else:
            sys.modules[module.__name__] = import_module(_PREFIX + place)


def install() -> None:
    sys.meta_path.insert(0, _Redirection())
