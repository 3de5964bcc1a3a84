"""Limits the page's connections, which would otherwise use up the files that the links and Modbus need."""

import asyncio
import socket

from aiohttp import web

MAX_CONNECTIONS = 64
# asyncio accepts this many at once, before any can be closed. The system holds the rest meanwhile.
_ACCEPTED_AT_ONCE, _WAITING = 16, 1024


async def listen(server: web.Server, listener: socket.socket, spared: set[object]) -> asyncio.Server:
    """Accept connections. Past the limit, close the oldest not in `spared`; a browser just reconnects."""

    def admit() -> asyncio.Protocol:
        handlers = [each for each in server.connections if each.transport and not each.transport.is_closing()]
        others = [each.transport for each in handlers if each.transport and each not in spared]
        for transport in others[: max(0, len(handlers) + 1 - MAX_CONNECTIONS)]:
            transport.abort()
        return server()

    accepting = await asyncio.get_running_loop().create_server(
        admit, sock=listener, backlog=_ACCEPTED_AT_ONCE
    )
    listener.listen(_WAITING)
    return accepting
