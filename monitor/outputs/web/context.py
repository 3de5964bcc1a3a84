"""What the routes know of the monitor."""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from monitor.errors import nearest
from monitor.outputs.web.cache import MessageCache

_Result = TypeVar("_Result")
_STUCK_S = 3.0


class HttpError(Exception):
    """Becomes the reply `{"error": line}`."""

    def __init__(self, status: int, line: str) -> None:
        super().__init__(line)
        self.status = status


@dataclass(frozen=True)
class Context:
    site: str
    cache: MessageCache
    journal: Path | None
    command: Callable[[dict[str, Any]], list[str]]
    monitor_loop: asyncio.AbstractEventLoop
    is_loopback: bool
    host: str
    token: str | None = field(repr=False)

    @property
    def needs_token(self) -> bool:
        return bool(self.token) or not self.is_loopback

    def instrument(self, name: str | None) -> str:
        """Return the named instrument, or the first if none is named. An unknown name gives a 404."""
        known = self.cache.instruments
        if name and name not in known:
            raise HttpError(404, f"there is no instrument {name[:64]!r}: {nearest(name[:64], known)}")
        return name or known[0]

    async def on_monitor_loop(self, call: Callable[[], _Result]) -> _Result:
        """Run `call` on the monitor's loop. A timeout drops it, so a refused command never runs later."""
        is_wanted = True

        async def run() -> _Result:
            if not is_wanted:
                raise asyncio.CancelledError
            return call()

        future = asyncio.run_coroutine_threadsafe(run(), self.monitor_loop)
        try:
            return await asyncio.wait_for(asyncio.wrap_future(future), _STUCK_S)
        except TimeoutError:
            is_wanted = False
            raise HttpError(
                503, f"the monitor has not answered for {_STUCK_S:g} s: look at its log"
            ) from None
