"""Every board, by name. A new one is a module here that defines `BOARD`."""

from importlib import import_module
from pkgutil import iter_modules

from flowsketch.constraints.board import Board

_FOUND = [import_module(f"{__name__}.{module.name}").BOARD for module in iter_modules(__path__)]
BOARDS: dict[str, Board] = {board.name: board for board in _FOUND}
