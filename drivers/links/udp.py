"""A UDP port on this machine. Datagrams are joined into one stream, in the order in which they arrive."""

import asyncio
import socket
from contextlib import suppress
from typing import Any

from drivers.links.address import cannot_bind, parse_address, url_of
from drivers.links.link import Link, LinkError, system_message
from drivers.links.reader_thread import ReaderThread

EXAMPLE = "udp://0.0.0.0:9002"
# The buffer is large because UDP has no backpressure: what does not fit is lost.
BUFFER_BYTES = 16 << 20
SENDER_WAIT_S = 10.0
_SYSTEM_BUFFER_BYTES = (256 << 10, 1 << 20, 4 << 20, 8 << 20)
_DATAGRAM_BYTES = 1400
_POLL_S = 0.1


def parse(target: str) -> Link:
    return UdpLink(*parse_address("udp", target, EXAMPLE))


class UdpLink(Link):
    local = True

    def __init__(self, host: str, port: int) -> None:
        self.name = url_of("udp", host, port)
        self._address = (host, port)
        self._receiver: _Receiver | None = None

    async def open(self) -> None:
        await self.close()
        try:
            found = await asyncio.get_running_loop().getaddrinfo(*self._address, type=socket.SOCK_DGRAM)
            # Prefer IPv4, which instruments use, if the name has both kinds of address.
            family, *_, address = min(found, key=lambda each: each[0] != socket.AF_INET)
            self._receiver = _Receiver(self.name, _bound(family, address))
        except (OSError, UnicodeError) as error:
            raise cannot_bind(self.name, error) from error

    async def read(self) -> bytes:
        try:
            return await self._require_open(self._receiver).take()
        except OSError as error:
            raise self._broken(error) from error

    async def write(self, data: bytes) -> None:
        """Write to the latest sender, waiting up to `SENDER_WAIT_S` for a first one."""
        receiver = self._require_open(self._receiver)
        deadline = asyncio.get_running_loop().time() + SENDER_WAIT_S
        while receiver.sender is None:
            if asyncio.get_running_loop().time() > deadline:
                raise LinkError(
                    f"nothing has sent to {self.name}, so there is no address to write to; "
                    "start the instrument over another link"
                )
            await asyncio.sleep(0.02)
        try:
            for start in range(0, len(data), _DATAGRAM_BYTES):
                receiver.socket.sendto(data[start : start + _DATAGRAM_BYTES], receiver.sender)
        except OSError as error:
            raise self._broken(error) from error

    async def close(self) -> None:
        receiver, self._receiver = self._receiver, None
        if receiver is not None:
            await asyncio.shield(asyncio.to_thread(receiver.stop))

    def _broken(self, error: OSError) -> LinkError:
        return LinkError(f"lost {self.name}: {system_message(error)}; check this machine's network")


def _bound(family: socket.AddressFamily, address: Any) -> socket.socket:
    port = socket.socket(family, socket.SOCK_DGRAM)
    # Try rising buffer sizes: Linux trims a size that is too large, but macOS refuses it.
    for size in _SYSTEM_BUFFER_BYTES:
        with suppress(OSError):
            port.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, size)
    try:
        port.bind(address)
    except OSError:
        port.close()
        raise
    port.settimeout(_POLL_S)
    return port


class _Receiver(ReaderThread):
    def __init__(self, name: str, port: socket.socket) -> None:
        self.socket = port
        self.sender: Any = None
        super().__init__(name, BUFFER_BYTES)

    def _receive(self) -> bytes:
        # Ignore ConnectionResetError, by which Windows reports that an earlier write reached nobody.
        with suppress(TimeoutError, ConnectionResetError):
            data, sender = self.socket.recvfrom(1 << 16)
            if data:
                self.sender = sender
            return data
        return b""

    def _interrupt(self) -> None:
        """Do nothing: there is no portable way to interrupt `recvfrom`, and it times out soon enough."""

    def _close_device(self) -> None:
        self.socket.close()
