"""numba's decorator with this package's settings, typed so that kernels keep their signatures."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(function: _Function) -> _Function:
    """It keeps the GIL: on a live link, winning that back from a worker would take longer than decoding."""
    return cast(_Function, numba.njit(cache=True)(function))


def inlined(function: _Function) -> _Function:
    """Compiled into its caller, so it can take kernels as arguments without defeating the cache."""
    return cast(_Function, numba.njit(inline="always")(function))


def subroutine(function: _Function) -> _Function:
    """Cached only as part of the kernels that call it. A kernel would compile anew for each constant argument."""
    return cast(_Function, register_jitable(function))


def interpreted(compiled: Callable[..., Any]) -> Callable[..., Any]:
    """A kernel's plain Python, for a single call that is not worth loading machine code for."""
    return getattr(compiled, "py_func", compiled)
