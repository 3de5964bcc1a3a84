"""Helpers to run, await and cancel tasks."""

import asyncio
import time
from collections.abc import Callable, Coroutine
from typing import Any

# Longer than the two seconds that a cancelled task may take to disconnect from a broker or an instrument.
CANCEL_AGAIN_S = 3.0
POLL_S = 0.005


async def cancel_until_done(*tasks: asyncio.Task[Any]) -> None:
    """Cancel the tasks repeatedly until they end, and ignore their errors.

    Once is not enough: Python 3.11's `wait_for` swallows a cancellation that comes with its result.
    """
    while unfinished := [task for task in tasks if task.cancel()]:
        await asyncio.wait(unfinished, timeout=CANCEL_AGAIN_S)


async def run_until_error(*work: Coroutine[Any, Any, None]) -> None:
    """Run the coroutines side by side. When one fails, cancel the rest and raise its error unwrapped."""
    # Avoid TaskGroup: on Python 3.11 one whose task fails leaves its caller marked as being cancelled.
    tasks = [asyncio.create_task(each) for each in work]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_EXCEPTION)
        for task in sorted(done, key=tasks.index):
            task.result()
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)


async def wait_until(condition: Callable[[], bool], timeout_s: float) -> bool:
    """Poll `condition` until it holds or the time is up, and return whether it holds."""
    deadline_s = time.monotonic() + timeout_s
    while not condition() and time.monotonic() < deadline_s:
        await asyncio.sleep(POLL_S)
    return condition()
