"""The simulator's peers: TCP clients, a UDP address or a serial port."""

import asyncio
import logging
from collections.abc import Callable
from contextlib import suppress
from typing import Any, cast

from drivers.links import Link, LinkError
from monitor.simulator.consoles import Console
from monitor.simulator.schedules import Burst

log = logging.getLogger(__name__)

_DATAGRAM_BYTES = 1400


class PeerStream:
    """Decides which bytes one peer is sent. A recording has no console, and answers no commands."""

    def __init__(self, console: Console | None) -> None:
        self._console = console
        self._joined = False

    def set_writer(self, write: Callable[[bytes], object]) -> None:
        if self._console:
            self._console.send_later = write

    def greeting(self) -> bytes:
        return self._console.greeting() if self._console else b""

    def answer(self, data: bytes) -> bytes:
        return self._console.feed(data) if self._console else b""

    def bytes_for(self, burst: Burst, follows_command: bool) -> bytes:
        if self._console and not self._console.gets_data:
            return b""
        if self._joined and not follows_command:
            return burst.data
        if burst.preamble is None:
            return b""
        self._joined, preamble = True, burst.preamble()
        if self._console and follows_command:
            preamble = self._console.opening(preamble)
        return preamble + burst.data


class TcpClient(asyncio.Protocol):
    def __init__(self, stream: PeerStream, joined: Callable[["TcpClient"], None], max_lag_bytes: int) -> None:
        self._stream, self._joined, self._allowance_bytes = stream, joined, max_lag_bytes
        self.closed: asyncio.Future[None] = asyncio.get_running_loop().create_future()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)
        self._stream.set_writer(self._write)
        self._joined(self)
        self._write(self._stream.greeting())

    def connection_lost(self, exc: Exception | None) -> None:
        self.closed.set_result(None)

    def data_received(self, data: bytes) -> None:
        self._write(self._stream.answer(data))

    def eof_received(self) -> bool:
        # Keep the connection open: a client that has stopped sending may still be reading.
        return True

    async def send(self, burst: Burst, follows_command: bool) -> None:
        if burst.is_backlog:
            self._allowance_bytes += len(burst.data)
        self._write(self._stream.bytes_for(burst, follows_command))

    def _write(self, data: bytes) -> None:
        if self.transport.is_closing():
            return
        self.transport.write(data)
        if self.transport.get_write_buffer_size() > self._allowance_bytes:
            log.warning("dropped a client of the simulator that does not keep up")
            self.transport.abort()


class UdpTarget(asyncio.DatagramProtocol):
    """A UDP address, which is sent data whether or not anything listens there."""

    def __init__(self, stream: PeerStream) -> None:
        self._stream = stream

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.DatagramTransport, transport)
        self._stream.set_writer(self._write)

    def datagram_received(self, data: bytes, addr: Any) -> None:
        self._write(self._stream.answer(data))

    async def send(self, burst: Burst, follows_command: bool) -> None:
        self._write(self._stream.bytes_for(burst, follows_command))

    def _write(self, data: bytes) -> None:
        for start in range(0, len(data), _DATAGRAM_BYTES):
            self.transport.sendto(data[start : start + _DATAGRAM_BYTES])


class SerialPort:
    def __init__(self, stream: PeerStream, link: Link) -> None:
        self._stream, self._link = stream, link
        # Keeps an answer out of the middle of a frame.
        self._write_lock = asyncio.Lock()
        self._is_listening = True

    async def serve_commands(self) -> None:
        async with asyncio.TaskGroup() as tasks:
            self._stream.set_writer(lambda data: self._is_listening and tasks.create_task(self._reply(data)))
            # Ignore a lost port here, since `send` reports it.
            try:
                with suppress(LinkError):
                    while True:
                        await self._reply(self._stream.answer(await self._link.read()))
            finally:
                self._is_listening = False

    async def _reply(self, answer: bytes) -> None:
        with suppress(LinkError):
            async with self._write_lock:
                await self._link.write(answer)

    async def send(self, burst: Burst, follows_command: bool) -> None:
        async with self._write_lock:
            await self._link.write(self._stream.bytes_for(burst, follows_command))
