"""Explains the pause of a first run."""

import logging
from collections.abc import Callable
from contextlib import AbstractContextManager

from numba.core import event

log = logging.getLogger(__name__)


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
    """Silent until `has_work`, so that a file of no known format gets its one line and no other."""
    announcing: AbstractContextManager[object] = event.install_listener("numba:compile", _Announcer(has_work))
    return announcing
