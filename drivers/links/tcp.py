"""A TCP client, for an instrument's Ethernet port or a serial server."""

import asyncio
import socket
from contextlib import suppress

from drivers.links.address import parse_address, url_of
from drivers.links.link import Link, LinkError, system_message

EXAMPLE = "tcp://192.168.0.2:9002"
TIMEOUT_S = 10.0
# asyncio stops reading at twice this, and TCP then holds the sender back.
BUFFER_BYTES = 1 << 20
READ_BYTES = 1 << 16
# A peer that vanished without a word is noticed after 10 + 3 × 5 s. macOS calls the first TCP_KEEPALIVE.
_KEEP_ALIVE = {"TCP_KEEPIDLE": 10, "TCP_KEEPALIVE": 10, "TCP_KEEPINTVL": 5, "TCP_KEEPCNT": 3}
# No probes go out while sent bytes await their acknowledgement; this is Linux's limit for that, in ms.
_KEEP_ALIVE["TCP_USER_TIMEOUT"] = 25_000


def parse(target: str) -> Link:
    return TcpLink(*parse_address("tcp", target, EXAMPLE))


def keep_alive(transport: asyncio.BaseTransport) -> None:
    """Have the system probe a quiet connection, so that a half-open one ends in an error."""
    connection = transport.get_extra_info("socket")
    with suppress(OSError):
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
    for option, value in _KEEP_ALIVE.items():
        with suppress(OSError, AttributeError):
            connection.setsockopt(socket.IPPROTO_TCP, getattr(socket, option), value)


class TcpLink(Link):
    reopen_when_silent = True

    def __init__(self, host: str, port: int) -> None:
        self.name = url_of("tcp", host, port)
        self._address = (host, port)
        self._streams: tuple[asyncio.StreamReader, asyncio.StreamWriter] | None = None

    async def open(self) -> None:
        await self.close()
        try:
            async with asyncio.timeout(TIMEOUT_S):
                self._streams = await asyncio.open_connection(*self._address, limit=BUFFER_BYTES)
        except TimeoutError:
            raise LinkError(f"{self.name} does not answer; check the address, cable and power") from None
        except (socket.gaierror, UnicodeError):
            raise LinkError(
                f"the host of {self.name} is unknown; check its name or give its address"
            ) from None
        except OSError as error:
            raise LinkError(
                f"cannot connect to {self.name}: {system_message(error)}; "
                "check the port number, and that the instrument is on and no other program is connected"
            ) from error
        # Only keep-alive needs setting: asyncio has set TCP_NODELAY already.
        keep_alive(self._streams[1].transport)

    async def read(self) -> bytes:
        reader, _ = self._require_open(self._streams)
        try:
            data = await reader.read(READ_BYTES)
        except OSError as error:
            raise self._broken(system_message(error)) from error
        if not data:
            raise self._broken("the connection was closed")
        return data

    async def rest(self, seconds: float) -> None:
        # Pause the transport while sleeping, or the event loop would still wake for every packet.
        transport = self._streams[1].transport if self._streams else None
        if not (isinstance(transport, asyncio.ReadTransport) and transport.is_reading()):
            await super().rest(seconds)
            return
        transport.pause_reading()
        try:
            await super().rest(seconds)
        finally:
            transport.resume_reading()

    async def write(self, data: bytes) -> None:
        _, writer = self._require_open(self._streams)
        try:
            async with asyncio.timeout(TIMEOUT_S):
                writer.write(data)
                await writer.drain()
        except TimeoutError:
            writer.transport.abort()
            raise self._broken("it takes no data") from None
        except OSError as error:
            raise self._broken(system_message(error)) from error

    async def close(self) -> None:
        if self._streams is None:
            return
        writer, self._streams = self._streams[1], None
        writer.close()
        try:
            async with asyncio.timeout(1.0):
                await writer.wait_closed()
        except OSError:
            writer.transport.abort()

    def _broken(self, cause: str) -> LinkError:
        return LinkError(f"lost {self.name}: {cause}; check the instrument and its cable")
