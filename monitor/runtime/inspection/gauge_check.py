"""Listens to a gauge for a moment, and keeps nothing."""

import asyncio

from monitor.config.site import Site
from monitor.errors import InputError
from monitor.runtime.sources.factory import gauge_link, gauge_pipeline, make_source
from monitor.runtime.sources.source import Services
from streaming import Message


async def try_gauge(site: Site, name: str, seconds: float) -> tuple[bool, str]:
    """Return whether samples came, and what was found."""
    messages: list[Message] = []
    link, stop = gauge_link(site, name), asyncio.Event()
    pipeline = gauge_pipeline(site, name, is_live=False)
    source = make_source(pipeline, link, Services(messages.append))
    asyncio.get_running_loop().call_later(seconds, stop.set)
    try:
        await source.open()
        await source.run(stop)
        status = source.status()
    except InputError as error:
        return False, str(error)
    finally:
        await link.release()
    if not messages or pipeline.refusal or (status["error"] and status["error"] != pipeline.problem):
        return False, status["error"] or f"no sample came in {seconds:g} s"
    body, counters = messages[-1].body, pipeline.counters
    mean = "" if body["mean"] is None else f", mean {body['mean']:.4g} {body['unit']}"
    return True, f"{counters.pings} samples{mean}, {counters.bad_lines} bad lines skipped"
