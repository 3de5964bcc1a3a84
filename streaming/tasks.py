"""Ending tasks that may not hear the first time."""

import asyncio
from typing import Any

# Longer than a cancelled task's goodbye, to a broker or to an instrument, which is given two seconds.
CANCEL_AGAIN_S = 3.0


async def cancel_until_done(*tasks: asyncio.Task[Any]) -> None:
    """Raises nothing that they raise.

    Python 3.11's `wait_for`, which aiomqtt uses, swallows a cancellation that comes with its result.
    """
    while unfinished := [task for task in tasks if task.cancel()]:
        await asyncio.wait(unfinished, timeout=CANCEL_AGAIN_S)
