"""Keeps the work on live instruments' windows from delaying `flow`, and limits how many recordings are read at once."""

import asyncio
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

# A pass of the event loop that takes longer than this shows that pings are queueing.
_BUSY_PASS_S = 0.005
_LONGEST_WAIT_S = 0.25
# Enough recordings to keep both workers busy while others decode.
_RECORDINGS_AT_ONCE = 4


class WindowScheduler:
    """Lets one window be worked on at a time, in order of arrival, which leaves a core to the event loop."""

    def __init__(self) -> None:
        self._lock = asyncio.Lock()
        # Each of many recordings holds this while it is read, which bounds the open files and the decoded pings.
        self.recordings = asyncio.Semaphore(_RECORDINGS_AT_ONCE)

    @asynccontextmanager
    async def slot(self) -> AsyncIterator[None]:
        """Wait for the earlier windows, and then briefly for the event loop to catch up."""
        async with self._lock:
            deadline_s = time.monotonic() + _LONGEST_WAIT_S
            while (began_s := time.monotonic()) < deadline_s:
                await asyncio.sleep(0)
                if time.monotonic() - began_s < _BUSY_PASS_S:
                    break
            yield

    async def wait_for_queued(self) -> None:
        """Return once the windows that are waiting now have been worked on."""
        async with self._lock:
            pass
