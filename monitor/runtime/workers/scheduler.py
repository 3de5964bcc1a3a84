"""Keeps the windows of live instruments from crowding out `flow`."""

import asyncio
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

# A pass of the event loop that takes longer than this shows pings queueing.
_CALM_S = 0.005
_LONGEST_WAIT_S = 0.25


class WindowScheduler:
    """One window at a time, first come first served, which leaves a core to the event loop."""

    def __init__(self) -> None:
        self._turn = asyncio.Lock()

    @asynccontextmanager
    async def turn(self) -> AsyncIterator[None]:
        async with self._turn:
            deadline_s = time.monotonic() + _LONGEST_WAIT_S
            while (began_s := time.monotonic()) < deadline_s:
                await asyncio.sleep(0)
                if time.monotonic() - began_s < _CALM_S:
                    break
            yield

    async def passed(self) -> None:
        """Returns once the windows that are waiting now have had their turns."""
        async with self._turn:
            pass
