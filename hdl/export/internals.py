"""Every reach into Amaranth's internals. `test_internals.py` says which one an upgrade broke."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from unittest.mock import patch

from amaranth import Elaboratable
from amaranth.back import rtlil
from amaranth.hdl import Fragment

from flowsketch.support.garbage import seldom_collected

_INITIAL_CONTENTS = re.compile(r"^ *cell \$meminit_v2 .*?^ *end\n", re.MULTILINE | re.DOTALL)


def elaborated(design: Elaboratable) -> Fragment:
    """Also marks the design as used. Amaranth warns of one that was made only to be measured."""
    return Fragment.get(design, None)


def instances(design: Elaboratable) -> Iterator[tuple[object, list[str]]]:
    """Each elaboratable in the design, with the instance names that lead to it."""

    def walk(fragment: Fragment, path: list[str]) -> Iterator[tuple[object, list[str]]]:
        yield from ((origin, path) for origin in fragment.origins or ())
        for child, instance, _ in fragment.subfragments:
            yield from walk(child, [*path, instance])

    return walk(elaborated(design), [])


def rtlil_without_contents(design: Elaboratable, **options: Any) -> str:
    """`rtlil.convert`, with no initial contents for any memory."""
    with _quickly():
        return _INITIAL_CONTENTS.sub("", rtlil.convert(design, **options))


@contextmanager
def _quickly() -> Iterator[None]:
    """Writing out every RAM's zeros, and collecting garbage, would take most of the time."""
    emit_memory = rtlil.ModuleEmitter.emit_memory

    def without_contents(emitter: object, index: int, memory: Any) -> None:
        memory.init = ()
        emit_memory(emitter, index, memory)

    with seldom_collected(), patch.object(rtlil.ModuleEmitter, "emit_memory", without_contents):
        yield
