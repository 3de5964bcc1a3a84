"""Cancels tasks reliably, even those that swallow a cancellation."""

import asyncio
from typing import Any

# Longer than the two seconds that a cancelled task may take to disconnect from a broker or an instrument.
CANCEL_AGAIN_S = 3.0


async def cancel_until_done(*tasks: asyncio.Task[Any]) -> None:
    """Cancel the tasks repeatedly until they end, and ignore their errors.

    Once is not enough: Python 3.11's `wait_for` swallows a cancellation that comes with its result.
    """
    while unfinished := [task for task in tasks if task.cancel()]:
        await asyncio.wait(unfinished, timeout=CANCEL_AGAIN_S)
