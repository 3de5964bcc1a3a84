"""numba's decorator with this package's settings, and the array types that kernels take."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Samples = NDArray[np.float32]
Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Mask = NDArray[np.bool_]

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Sums may be reordered so that they vectorise; NaN keeps its meaning, since it marks every gap.
# Reordering can fold `np.isfinite` away, so kernels use `np.isnan`, or `abs(x) < np.inf`.
_OPTIONS = {"cache": True, "nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract", "nsz"}}


def kernel(function: _Function) -> _Function:
    """Compile `function`. It must call no kernel in another file: numba's cache misses edits made there."""
    return cast(_Function, numba.njit(**_OPTIONS)(function))


def ping_kernel(function: _Function) -> _Function:
    """Compile for the event loop, keeping the GIL: getting it back would take longer than the kernel."""
    return cast(_Function, numba.njit(**_OPTIONS | {"nogil": False})(function))


def inlined(function: _Function) -> _Function:
    """Compile a step of an inner loop inline, since passing the arrays would cost more than the work."""
    return cast(_Function, numba.njit(forceinline=True, **_OPTIONS)(function))
