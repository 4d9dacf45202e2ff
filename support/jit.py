"""How the project compiles its inner loops with numba."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar
from unittest.mock import patch

import numba

from flowsketch.support.cache import folder_if_writable

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    """For a loop that allocates nothing. Counting references to arrays would halve its speed."""
    return _jitted(function)


def inline(function: Function) -> Function:
    """For the steps of such a loop."""
    return _jitted(function, forceinline=True)


def _jitted(function: Function, **options: bool) -> Function:
    """Kept in our cache if there is room, and else compiled again by each process."""
    folder = folder_if_writable("numba")
    # numba reads this setting here and never again, so the user's own functions are unaffected.
    with patch.object(numba.config, "CACHE_DIR", str(folder)):
        jitted = numba.njit(cache=bool(folder), nogil=True, _nrt=False, **options)(function)
    # The decorator gives the plain function back under NUMBA_DISABLE_JIT.
    if cache := getattr(jitted, "_cache", None):
        save = cache.save_overload

        def save_if_possible(*arguments: object) -> None:
            with suppress(OSError):
                save(*arguments)

        cache.save_overload = save_if_possible
    return jitted
