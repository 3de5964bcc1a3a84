"""Server-sent events: the messages that have changed in the cache, a few times a second."""

import asyncio

import orjson
from aiohttp import web

from monitor.outputs.web.cache import CachedMessage, Key, MessageCache

EVERY_S, STALLED_S = 0.2, 10.0
_OF_EVERY_INSTRUMENT = ("status", "state")


async def push(
    request: web.Request, cache: MessageCache, instrument: str, stop: asyncio.Event
) -> web.StreamResponse:
    """Stream events. At most one waits beyond the socket's buffer; a browser that stops reading is dropped."""
    response = web.StreamResponse(headers={"Content-Type": "text/event-stream", "X-Accel-Buffering": "no"})
    sent: dict[Key, CachedMessage] = {}
    try:
        await response.prepare(request)
        while not stop.is_set():
            news = {
                key: cached
                for key, cached in cache.newest().items()
                if sent.get(key) is not cached and (key[0] == instrument or key[1] in _OF_EVERY_INSTRUMENT)
            }
            sent |= news
            # Send an event even if nothing changed, as a heartbeat.
            event = {
                "interval_s": cache.intervals_s(instrument),
                "news": [{"age_s": cached.age_s, "message": cached.json} for cached in news.values()],
            }
            async with asyncio.timeout(STALLED_S):
                await response.write(b"data: " + orjson.dumps(event) + b"\n\n")
            await asyncio.sleep(EVERY_S)
    except (TimeoutError, ConnectionError):
        if request.transport:
            request.transport.abort()
    return response
