"""Python's collector, which walks a large graph of objects again and again while it grows."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

# New objects for each collection, and collections for each one of an older generation.
_SELDOM = (500_000, 4, 4)


@contextmanager
def seldom_collected() -> Iterator[None]:
    usual = gc.get_threshold()
    gc.set_threshold(*_SELDOM)
    try:
        yield
    finally:
        gc.set_threshold(*usual)
