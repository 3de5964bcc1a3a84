"""A TCP listener, for a serial server or a modem that calls in."""

import asyncio
from collections import deque
from collections.abc import Callable
from typing import cast

from drivers.links.address import cannot_bind, parse_address, url_of
from drivers.links.link import Link, LinkError, system_message
from drivers.links.tcp import BUFFER_BYTES, READ_BYTES, TIMEOUT_S, keep_alive

EXAMPLE = "tcp-listen://0.0.0.0:9002"
# Time for a replaced client's last bytes to be taken from the system.
_HANDOVER_S = 0.2
_MAX_CLIENTS = 16


def parse(target: str) -> Link:
    return ListenerLink(*parse_address("tcp-listen", target, EXAMPLE))


class ListenerLink(Link):
    """Treats the newest client as the instrument, since one that reconnects has given up its old connection.

    Each client's bytes end in one `LinkError`. The socket and its clients outlive `close`, until `release`.
    """

    local = True

    def __init__(self, host: str, port: int) -> None:
        self.name = url_of("tcp-listen", host, port)
        self._address = (host, port)
        self._server: asyncio.Server | None = None
        self._clients: deque[_Client] = deque()
        self._changed = asyncio.Event()
        # A new object for each `open`, so that a waiting read can tell that the link was closed meanwhile.
        self._open_token: object | None = None

    async def open(self) -> None:
        await self.close()
        if self._server is None:
            try:
                self._server = await asyncio.get_running_loop().create_server(
                    lambda: _Client(self._accept, self._changed.set), *self._address
                )
            except (OSError, UnicodeError) as error:
                raise cannot_bind(self.name, error) from error
        self._open_token = object()

    async def read(self) -> bytes:
        await self._wait_until(lambda: bool(self._clients and self._clients[0].is_readable))
        client = self._clients[0]
        if data := client.take():
            return data
        self._clients.popleft()
        raise LinkError(f"lost the client of {self.name}: {client.end_reason}; if it recurs, check its cable")

    async def write(self, data: bytes) -> None:
        """Write to the newest client, waiting up to `TIMEOUT_S` for one."""
        try:
            async with asyncio.timeout(TIMEOUT_S):
                await self._wait_until(lambda: bool(self._clients and self._clients[-1].is_writable))
        except TimeoutError:
            raise LinkError(
                f"no client of {self.name} takes data; set the serial server to call this address"
            ) from None
        self._clients[-1].transport.write(data)

    async def close(self) -> None:
        self._open_token = None
        self._changed.set()

    async def release(self) -> None:
        await self.close()
        server, self._server = self._server, None
        if server is not None:
            server.close()
        while self._clients:
            self._clients.pop().transport.abort()
        # Yield once, since the sockets close in the event loop's next iteration.
        await asyncio.sleep(0)

    async def _wait_until(self, condition: Callable[[], bool]) -> None:
        token = self._require_open(self._open_token)
        while not condition():
            self._changed.clear()
            await self._changed.wait()
            if self._open_token is not token:
                raise LinkError(f"{self.name} was closed; open it again")

    def _accept(self, client: "_Client") -> None:
        if self._server is None:
            client.transport.abort()
            return
        if self._clients:
            self._clients[-1].mark_replaced()
        if len(self._clients) >= _MAX_CLIENTS:
            # Drop the second oldest: the oldest is being read, and its `LinkError` is still to be raised.
            self._clients[1].transport.abort()
            del self._clients[1]
        self._clients.append(client)
        self._changed.set()


class _Client(asyncio.Protocol):
    def __init__(self, accept: Callable[["_Client"], None], changed: Callable[[], None]) -> None:
        self._accept, self._changed = accept, changed
        self._buffer = bytearray()
        self._is_replaced = self._is_full = False
        self.end_reason: str | None = None

    @property
    def is_readable(self) -> bool:
        return bool(self._buffer or self.end_reason)

    @property
    def is_writable(self) -> bool:
        return not (self._is_full or self.transport.is_closing())

    def take(self) -> bytes:
        data = bytes(self._buffer[:READ_BYTES])
        del self._buffer[:READ_BYTES]
        if len(self._buffer) < BUFFER_BYTES:
            self.transport.resume_reading()
        return data

    def mark_replaced(self) -> None:
        self._is_replaced = True
        asyncio.get_running_loop().call_later(_HANDOVER_S, self._hang_up)

    def _hang_up(self) -> None:
        if self.end_reason is None:
            self.transport.abort()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)
        keep_alive(transport)
        self._accept(self)

    def data_received(self, data: bytes) -> None:
        self._buffer += data
        if len(self._buffer) >= 2 * BUFFER_BYTES:
            self.transport.pause_reading()
        self._changed()

    def connection_lost(self, exc: Exception | None) -> None:
        closed = "a new client took its place" if self._is_replaced else "the connection was closed"
        self.end_reason = system_message(exc) if exc else closed
        self._changed()

    def pause_writing(self) -> None:
        self._is_full = True

    def resume_writing(self) -> None:
        self._is_full = False
        self._changed()
