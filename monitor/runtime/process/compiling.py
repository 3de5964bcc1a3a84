"""Loads cached kernels quickly, and explains the pause of a first run."""

import logging
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any

from numba.core import caching, event
from numba.core.runtime import rtsys

log = logging.getLogger(__name__)

_OUR_PACKAGES = ("drivers.", "dsp.")
_NUMBA_LOAD = caching.Cache.load_overload


class _Announcer(event.Listener):  # type: ignore[misc]
    def __init__(self, has_work: Callable[[], bool]) -> None:
        self._has_work, self._said = has_work, False

    def on_start(self, _: object) -> None:
        if not self._said and self._has_work():
            self._said = True
            log.info("compiling for this computer, once only; no data is lost meanwhile")

    def on_end(self, _: object) -> None:
        pass


def announcing_compiles(has_work: Callable[[], bool]) -> AbstractContextManager[object]:
    """Log the first compile, but only once `has_work`, so that an unknown file gives its error and no more."""
    announcing: AbstractContextManager[object] = event.install_listener("numba:compile", _Announcer(has_work))
    return announcing


def load_kernels_without_the_compiler() -> None:
    """Patch numba's cache, in a process that we own. A program that embeds the monitor keeps numba as it is.

    Before numba looks in its cache it imports all of its compiler, and scipy's BLAS with it. Our cached kernels
    need only its allocator, and a real compile still does those imports itself.
    numba has no public switch for this, so private names are used, and `pyproject.toml` pins the tested releases.
    It cuts a small file's replay from 0.92 s and 185 MB to 0.65 s and 157 MB.
    """
    cache: Any = caching.Cache
    if not all(hasattr(cache, name) for name in ("_load_overload", "_guard_against_spurious_io_errors")):
        return

    def load_overload(self: Any, signature: object, context: object) -> object:
        if not str(getattr(getattr(self, "_py_func", None), "__module__", "")).startswith(_OUR_PACKAGES):
            return _NUMBA_LOAD(self, signature, context)
        rtsys.initialize(context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(signature, context)
        return None

    cache.load_overload = load_overload
