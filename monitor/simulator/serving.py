"""Sends a virtual instrument or a recording to TCP clients or a serial port, at the pace of the clock."""

import asyncio
import logging
import math
import time
from collections.abc import Iterator
from contextlib import AsyncExitStack, suppress
from itertools import islice
from pathlib import Path
from typing import cast
from urllib.parse import urlsplit

from drivers.links import Link, LinkError, SourceError, open_link
from monitor.simulator.flow import require
from monitor.simulator.instrument import VirtualInstrument
from monitor.simulator.schedules import Burst, check_recording, instrument_bursts, recording_bursts

log = logging.getLogger(__name__)

# A client is dropped when this much waits for it, not counting the backlog.
MAX_LAG_BYTES = 4 << 20
# How long clients get to take the last bytes of a stream that has ended.
LINGER_S = 10.0
# Bursts are made ahead in a thread, this many at a time, so that no FFT holds up the event loop.
_BATCH = 32


def serve(
    source: VirtualInstrument | str | Path,
    to: str = "tcp://127.0.0.1:0",
    *,
    speed: float = 1.0,
    backlog_s: float = 0.0,
    seconds: float | None = None,
) -> "Service":
    """An async context manager that serves an instrument or a recording, and yields its URL.

    to: tcp://HOST:PORT to listen on, where port 0 takes a free one, or serial://PORT?baud=N.
    speed: how many times faster than the clock.
    backlog_s: the first client at once gets this many seconds of an instrument's past pings.
    seconds: end after this much of the instrument's own time, not counting the backlog.

    On TCP the stream starts with the first client, and then runs whether or not any is connected.
    An instrument's clock is set to the host's at that moment. Raises ValueError for bad arguments,
    and on entry for a file that is no recording; `LinkError` where `to` cannot be opened.
    """
    require(0 < speed < math.inf, "the speed must be above zero")
    require(0 <= backlog_s < math.inf, "the backlog must be zero or more")
    require(seconds is None or seconds > 0, "the seconds must be above zero")
    require(
        isinstance(source, VirtualInstrument) or not backlog_s, "a recording has no backlog; leave it out"
    )
    played = source if isinstance(source, VirtualInstrument) else Path(source)
    return Service(played, _destination(to), speed, backlog_s, seconds or math.inf)


def _destination(to: str) -> Link | tuple[str, int]:
    if to.lower().startswith("serial://"):
        return open_link(to)
    with suppress(ValueError):
        url = urlsplit(to)
        extras = url.path.strip("/") or url.query or url.username
        if url.scheme == "tcp" and url.port is not None and not extras:
            return url.hostname or "127.0.0.1", url.port
    raise SourceError("cannot serve there; give tcp://127.0.0.1:9002 or serial:///dev/ttyUSB0?baud=115200")


class Service:
    def __init__(
        self,
        source: VirtualInstrument | Path,
        destination: Link | tuple[str, int],
        speed: float,
        backlog_s: float,
        seconds: float,
    ) -> None:
        self._source, self._destination = source, destination
        self._speed, self._backlog_s, self._seconds = speed, backlog_s, seconds
        self._clients: set[_Client] = set()
        self._started = asyncio.Event()
        self._listener: asyncio.Server | None = None
        self._cleanup = AsyncExitStack()

    async def __aenter__(self) -> str:
        if isinstance(self._source, Path):
            await asyncio.to_thread(check_recording, self._source)
        if isinstance(self._destination, Link):
            url = await self._open_port(self._destination)
        else:
            url = await self._listen(*self._destination)
        self._sending = asyncio.create_task(self._send_all())
        self._cleanup.push_async_callback(_stop, self._sending)
        return url

    async def __aexit__(self, *_: object) -> None:
        try:
            await self._cleanup.aclose()
        finally:
            self._hang_up()
            for client in list(self._clients):
                client.transport.abort()

    async def finished(self) -> None:
        """Wait until the recording, or the seconds asked for, have been sent."""
        await asyncio.shield(self._sending)

    def _heard(self, data: bytes) -> None:
        """Everything that a client or the serial port says arrives here. No command is answered."""
        log.debug("ignored %d bytes sent to a virtual instrument", len(data))

    async def _open_port(self, port: Link) -> str:
        async def read() -> None:
            # The sending side reports a lost port.
            with suppress(LinkError):
                while True:
                    self._heard(await port.read())

        await port.open()
        self._cleanup.push_async_callback(port.close)
        self._cleanup.push_async_callback(_stop, asyncio.create_task(read()))
        self._started.set()
        return port.name

    async def _listen(self, host: str, port: int) -> str:
        # "localhost" is two addresses, which would each get a free port of their own.
        address = "127.0.0.1" if host == "localhost" else host
        try:
            self._listener = await asyncio.get_running_loop().create_server(
                lambda: _Client(self), address, port
            )
        except (OSError, UnicodeError) as error:
            raise LinkError(
                f"cannot listen on {host}:{port}: the port is taken or the address is not this machine's; "
                "choose another, or port 0 for any free one"
            ) from error
        address, port = self._listener.sockets[0].getsockname()[:2]
        # A wildcard is no address to connect to.
        address = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(address, address)
        return f"tcp://[{address}]:{port}" if ":" in address else f"tcp://{address}:{port}"

    async def _send_all(self) -> None:
        await self._started.wait()
        try:
            await self._keep_pace()
        finally:
            self._hang_up()
        if self._clients:
            await asyncio.wait([client.gone for client in self._clients], timeout=LINGER_S)

    async def _keep_pace(self) -> None:
        loop = asyncio.get_running_loop()
        began, bursts = loop.time(), self._bursts()
        is_first = True

        def next_batch() -> list[Burst]:
            return list(islice(bursts, _BATCH))

        coming = loop.run_in_executor(None, next_batch)
        while batch := await coming:
            coming = loop.run_in_executor(None, next_batch)
            for burst in batch:
                await asyncio.sleep(began + burst.due_s / self._speed - loop.time())
                if isinstance(self._destination, Link):
                    preamble = burst.preamble() if is_first and burst.preamble else b""
                    await self._destination.write(preamble + burst.data)
                    is_first = False
                for client in list(self._clients):
                    client.send(burst)

    def _bursts(self) -> Iterator[Burst]:
        if isinstance(self._source, Path):
            return recording_bursts(self._source, self._speed, self._seconds)
        return instrument_bursts(self._source, time.time_ns(), self._speed, self._backlog_s, self._seconds)

    def _hang_up(self) -> None:
        if self._listener is not None:
            self._listener.close()
        for client in self._clients:
            client.transport.close()


class _Client(asyncio.Protocol):
    def __init__(self, service: Service) -> None:
        self._service = service
        self._joined = False
        self._allowance_bytes = MAX_LAG_BYTES
        self.gone: asyncio.Future[None] = asyncio.get_running_loop().create_future()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)
        self._service._clients.add(self)
        self._service._started.set()

    def connection_lost(self, exc: Exception | None) -> None:
        self._service._clients.discard(self)
        self.gone.set_result(None)

    def data_received(self, data: bytes) -> None:
        self._service._heard(data)

    def eof_received(self) -> bool:
        # A client with nothing more to say may still be listening.
        return True

    def send(self, burst: Burst) -> None:
        if self.transport.is_closing():
            return
        if not self._joined:
            if burst.preamble is None:
                return
            self.transport.write(burst.preamble())
            self._joined = True
        self.transport.write(burst.data)
        if burst.is_backlog:
            self._allowance_bytes += len(burst.data)
        if self.transport.get_write_buffer_size() > self._allowance_bytes:
            log.warning("dropped a client of the simulator that does not keep up")
            self.transport.abort()


async def _stop(task: asyncio.Task[None]) -> None:
    """Cancel a task, and raise the error that ended it if one did."""
    task.cancel()
    await asyncio.wait([task])
    if not task.cancelled():
        task.result()
