"""numba's decorator with this package's settings, typed so that kernels keep their signatures."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(function: _Function) -> _Function:
    """Compile with a disk cache. Keep the GIL: regaining it from a worker takes longer than a live decode."""
    return cast(_Function, numba.njit(cache=True)(function))


def inlined(function: _Function) -> _Function:
    """Compile a function into its caller, so that it can take kernels as arguments and still be cached."""
    return cast(_Function, numba.njit(inline="always")(function))


def subroutine(function: _Function) -> _Function:
    """Compile a helper only with its callers. A `kernel` would compile anew for each constant argument."""
    return cast(_Function, register_jitable(function))


def interpreted(compiled: Callable[..., Any]) -> Callable[..., Any]:
    """Return a kernel's plain Python, for a single call that is not worth loading machine code for."""
    return getattr(compiled, "py_func", compiled)
