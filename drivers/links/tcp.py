"""A TCP client, for an instrument's Ethernet port or a serial server."""

import asyncio
import re
import socket
from contextlib import suppress

from drivers.links.link import Link, LinkError, SourceError, cause_of

EXAMPLE = "tcp://192.168.0.2:9002"
TIMEOUT_S = 10.0
# asyncio stops reading at twice this, and TCP then holds the sender back.
BUFFER_BYTES = 1 << 20
READ_BYTES = 1 << 16
# A peer that vanished without a word is noticed after 10 + 3 × 5 s. macOS calls the first TCP_KEEPALIVE.
_KEEP_ALIVE = {"TCP_KEEPIDLE": 10, "TCP_KEEPALIVE": 10, "TCP_KEEPINTVL": 5, "TCP_KEEPCNT": 3}


def parse(target: str) -> Link:
    # The text is not quoted back: a mistyped URL may hold a password.
    if "@" in target:
        raise SourceError(f"tcp:// takes no user name or password; write it as {EXAMPLE}")
    address = re.fullmatch(r"(?:\[([\w:.%]+)\]|([\w.-]+))(?::(\w*))?/?", target)
    if address is None:
        raise SourceError(f"tcp:// needs a host and a port and nothing else; write it as {EXAMPLE}")
    host, port = address[1] or address[2], address[3]
    if not port:
        raise SourceError(f"the source at {host} has no port number; add it, as in {EXAMPLE}")
    if not re.fullmatch(r"[0-9]{1,5}", port) or not 0 < int(port) < 65536:
        raise SourceError(f"the port of {host} is not a number from 1 to 65535; write it as {EXAMPLE}")
    return TcpLink(host, int(port))


class TcpLink(Link):
    def __init__(self, host: str, port: int) -> None:
        self.name = f"tcp://[{host}]:{port}" if ":" in host else f"tcp://{host}:{port}"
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
                f"cannot connect to {self.name}: {cause_of(error)}; "
                "check the port number, and that the instrument is on and no other program is connected"
            ) from error
        # asyncio has set no-delay already.
        connection = self._streams[1].get_extra_info("socket")
        with suppress(OSError):
            connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
            for option, value in _KEEP_ALIVE.items():
                if hasattr(socket, option):
                    connection.setsockopt(socket.IPPROTO_TCP, getattr(socket, option), value)

    async def read(self) -> bytes:
        if self._streams is None:
            raise self._not_open()
        try:
            data = await self._streams[0].read(READ_BYTES)
        except OSError as error:
            raise self._broken(cause_of(error)) from error
        if not data:
            raise self._broken("the connection was closed")
        return data

    async def write(self, data: bytes) -> None:
        if self._streams is None:
            raise self._not_open()
        writer = self._streams[1]
        try:
            async with asyncio.timeout(TIMEOUT_S):
                writer.write(data)
                await writer.drain()
        except TimeoutError:
            writer.transport.abort()
            raise self._broken("it takes no data") from None
        except OSError as error:
            raise self._broken(cause_of(error)) from error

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
