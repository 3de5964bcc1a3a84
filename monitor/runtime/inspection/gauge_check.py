"""Listens to a measured load for a moment, and counts nothing."""

import asyncio

from monitor.runtime.sources.live_gauge import LoadStation
from streaming import Message


async def try_load(station: LoadStation, seconds: float) -> tuple[bool, str]:
    """Whether samples came, and what was found. The station must keep no totals."""
    messages: list[Message] = []
    stop = asyncio.Event()
    asyncio.get_running_loop().call_later(seconds, stop.set)
    try:
        await station.run(messages.append, lambda: asyncio.sleep(0), stop)
        status = station.status()
    finally:
        await station.release()
    counters = status["counters"]
    if not messages or station.link_error or station.gauge.fault:
        return False, status["error"] or f"no sample came in {seconds:g} s"
    body = messages[-1].body
    mean = "" if body["mean"] is None else f", mean {body['mean']:.4g} {body['unit']}"
    return True, f"{counters['pings']} samples{mean}, {counters['bad_lines']} bad lines skipped"
