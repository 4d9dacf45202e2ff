"""How the project compiles its inner loops with numba."""

from collections.abc import Callable
from typing import Any, TypeVar

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    """For a loop that allocates nothing. Counting references to arrays would halve its speed."""
    return numba.njit(cache=True, nogil=True, _nrt=False)(function)


def inline(function: Function) -> Function:
    """For the steps of such a loop."""
    return numba.njit(cache=True, nogil=True, _nrt=False, forceinline=True)(function)
