"""Sends a virtual instrument or a recording over TCP, UDP or a serial port, at the pace of the clock."""

import asyncio
import math
import time
from collections.abc import Iterator
from contextlib import AsyncExitStack, suppress
from itertools import islice
from pathlib import Path
from urllib.parse import urlsplit

from drivers.links import Link, LinkError, SourceError, open_link
from drivers.links.address import url_of
from monitor.simulator.consoles import console_of
from monitor.simulator.consoles.unit import Clock, Unit
from monitor.simulator.flow import require
from monitor.simulator.instrument import VirtualInstrument
from monitor.simulator.peers import PeerStream, SerialPort, TcpClient, UdpTarget
from monitor.simulator.schedules import Burst, check_recording, instrument_bursts, recording_bursts

# A client is dropped when this much is buffered for it, not counting the backlog.
MAX_LAG_BYTES = 4 << 20
# How long clients get to take the last bytes of a stream that has ended.
LINGER_S = 10.0
# Bursts are made ahead in a thread, this many at a time, so that no FFT holds up the event loop.
_BATCH = 32
# 2000 to 2099: most formats have two digits for the year.
_CENTURY_S = (946_684_800, 4_102_444_800)


def serve(
    source: VirtualInstrument | str | Path,
    to: str = "tcp://127.0.0.1:0",
    *,
    speed: float = 1.0,
    backlog_s: float = 0.0,
    seconds: float | None = None,
    idle: bool = False,
    clock_offset_s: float = 0.0,
    clock_drift_ppm: float = 0.0,
    password: str | None = None,
    greeting: bool = False,
    full_recorder: bool = False,
) -> "Service":
    """An async context manager that serves an instrument or a recording, and yields its URL.

    to: tcp://HOST:PORT to listen on, where port 0 takes a free one; udp://HOST:PORT to send to;
        or serial://PORT?baud=N.
    speed: how many times faster than the clock.
    backlog_s: the first client at once gets this many seconds of an instrument's past pings.
    seconds: end after this much of the instrument's own time, not counting the backlog.
    idle: wait for a start command.
    clock_offset_s, clock_drift_ppm: how far the instrument's clock is ahead, and how fast it gains.
    password: a Signature asks each TCP client to log in; if it is empty, any password will do.
    greeting: a Signature greets each TCP client, even while it is idle, as its data port does.
    full_recorder: an RDI profiler does not start while its recorder is switched on.

    On TCP the stream starts with the first client, and then runs whether or not any is connected.
    An instrument's clock is set from the host's at that moment. Raises ValueError for bad arguments,
    and on entry for a file that is no recording; `LinkError` where `to` cannot be opened.
    """
    require(0 < speed < math.inf, "the speed must be above zero")
    require(0 <= backlog_s < math.inf, "the backlog must be zero or more")
    require(seconds is None or seconds > 0, "the seconds must be above zero")
    require(abs(clock_drift_ppm) <= 5e5, "the clock's drift must be within ±500000 ppm")
    require(not (idle and backlog_s), "an idle instrument has no backlog; leave one of them out")
    destination = _destination(to)
    if password is not None or greeting:
        has_login = isinstance(source, VirtualInstrument) and source.model == "signature"
        require(
            has_login and to.lower().startswith("tcp:"), "only a Signature on TCP has a login or a greeting"
        )
    is_rdi = isinstance(source, VirtualInstrument) and source.model in ("workhorse", "sentinel-v")
    require(is_rdi or not full_recorder, "only an RDI profiler has a recorder that can be full")
    if not isinstance(source, VirtualInstrument):
        require(not backlog_s, "a recording has no backlog; leave it out")
        require(
            not (idle or clock_offset_s or clock_drift_ppm),
            "a recording cannot be idle or change its clock; leave that out",
        )
        return Service(Path(source), destination, speed, 0.0, seconds or math.inf, None)
    check_clock_offset(clock_offset_s)
    clock = Clock(clock_offset_s, speed * (1 + clock_drift_ppm / 1e6))
    return Service(
        Unit(source, clock, idle, full_recorder),
        destination,
        clock.pace,
        backlog_s,
        seconds or math.inf,
        password,
        greeting,
    )


def check_clock_offset(offset_s: float) -> None:
    require(
        _CENTURY_S[0] <= time.time() + offset_s < _CENTURY_S[1],
        "the clock's offset must leave it within the years 2000 to 2099",
    )


def _destination(to: str) -> Link | tuple[str, str, int]:
    if to.lower().startswith("serial://"):
        return open_link(to)
    with suppress(ValueError):
        url = urlsplit(to)
        extras = url.path.strip("/") or url.query or url.username
        if (
            url.port is not None
            and not extras
            and (url.scheme == "tcp" or (url.scheme == "udp" and url.port))
        ):
            # Use IPv4 for "localhost": it has two addresses, which would each get a different free port.
            host = url.hostname or "localhost"
            return url.scheme, "127.0.0.1" if host == "localhost" else host, url.port
    raise SourceError(
        "cannot serve there; give tcp://127.0.0.1:9002, udp://127.0.0.1:9002 or serial:///dev/ttyUSB0?baud=115200"
    )


class Service:
    def __init__(
        self,
        source: Unit | Path,
        destination: Link | tuple[str, str, int],
        speed: float,
        backlog_s: float,
        seconds: float,
        password: str | None,
        greets: bool = False,
    ) -> None:
        self._greets = greets
        self._source, self._destination, self._password = source, destination, password
        self._speed, self._backlog_s, self._seconds = speed, backlog_s, seconds
        self._clients: set[TcpClient] = set()
        self._others: list[UdpTarget | SerialPort] = []
        self._has_peer = asyncio.Event()
        self._listener: asyncio.Server | None = None
        self._cleanup = AsyncExitStack()

    async def __aenter__(self) -> str:
        if isinstance(self._source, Path):
            await asyncio.to_thread(check_recording, self._source)
        if isinstance(self._destination, Link):
            url = await self._open_port(self._destination)
        else:
            scheme, host, port = self._destination
            host, port = await (self._listen if scheme == "tcp" else self._open_udp)(host, port)
            url = url_of(scheme, host, port)
        self._sending = asyncio.create_task(self._send_all())
        self._cleanup.push_async_callback(_stop, self._sending)
        return url

    async def __aexit__(self, *_: object) -> None:
        try:
            await self._cleanup.aclose()
        finally:
            self._close_connections()
            for client in list(self._clients):
                client.transport.abort()

    async def finished(self) -> None:
        """Wait until the recording, or the seconds asked for, have been sent."""
        await asyncio.shield(self._sending)

    def _new_stream(self) -> PeerStream:
        unit = self._source
        return PeerStream(console_of(unit, self._password, self._greets) if isinstance(unit, Unit) else None)

    async def _open_port(self, link: Link) -> str:
        await link.open()
        self._cleanup.push_async_callback(link.close)
        port = SerialPort(self._new_stream(), link)
        self._cleanup.push_async_callback(_stop, asyncio.create_task(port.serve_commands()))
        self._others.append(port)
        self._has_peer.set()
        return link.name

    async def _open_udp(self, host: str, port: int) -> tuple[str, int]:
        try:
            transport, target = await asyncio.get_running_loop().create_datagram_endpoint(
                lambda: UdpTarget(self._new_stream()), remote_addr=(host, port)
            )
        except (OSError, UnicodeError) as error:
            raise LinkError(f"cannot send to {host}:{port}; check the address") from error
        self._cleanup.callback(transport.close)
        self._others.append(target)
        self._has_peer.set()
        return host, port

    async def _listen(self, host: str, port: int) -> tuple[str, int]:
        try:
            self._listener = await asyncio.get_running_loop().create_server(
                lambda: TcpClient(self._new_stream(), self._add_client, MAX_LAG_BYTES), host, port
            )
        except (OSError, UnicodeError) as error:
            raise LinkError(
                f"cannot listen on {host}:{port}: the port is taken or the address is not this machine's; "
                "choose another, or port 0 for any free one"
            ) from error
        host, port = self._listener.sockets[0].getsockname()[:2]
        # Report loopback for a wildcard, which a client cannot connect to.
        return {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host), port

    def _add_client(self, client: TcpClient) -> None:
        self._clients.add(client)
        client.closed.add_done_callback(lambda _: self._clients.discard(client))
        self._has_peer.set()

    async def _send_all(self) -> None:
        await self._has_peer.wait()
        try:
            if isinstance(self._source, Path):
                bursts = recording_bursts(self._source, self._speed, self._seconds)
                await self._send_paced(bursts, asyncio.Event())
            else:
                await self._measure(self._source)
        finally:
            self._close_connections()
        if self._clients:
            await asyncio.wait([client.closed for client in self._clients], timeout=LINGER_S)

    async def _measure(self, unit: Unit) -> None:
        """Stream the instrument's pings in runs, each from a start command to the next break."""
        left_s, has_ended = self._seconds, False
        while not has_ended:
            commanded = unit.interrupted.is_set()
            while not unit.started.is_set():
                await unit.started.wait()
            unit.interrupted.clear()
            if unit.head != unit.instrument.head:
                unit.instrument = await asyncio.to_thread(unit.instrument.with_head, unit.head)
            now_ns = unit.clock.now_ns()
            # A commanded run waits for a whole second, so that no stamp comes before the command.
            wait_ns = -now_ns % 10**9 if commanded else 0
            backlog_s = 0.0 if commanded else self._backlog_s
            bursts = instrument_bursts(unit.instrument, now_ns + wait_ns, self._speed, backlog_s, left_s)
            sent_s = await self._send_paced(bursts, unit.interrupted, wait_ns / 1e9, commanded)
            left_s, has_ended = left_s - sent_s, sent_s >= left_s

    async def _send_paced(
        self,
        bursts: Iterator[Burst],
        interrupted: asyncio.Event,
        wait_s: float = 0.0,
        commanded: bool = False,
    ) -> float:
        """Send each burst when due. Return the seconds sent before an interruption, or infinity if none."""
        loop = asyncio.get_running_loop()
        began, sent_s = loop.time() + wait_s / self._speed, 0.0

        def next_batch() -> list[Burst]:
            return list(islice(bursts, _BATCH))

        pending = loop.run_in_executor(None, next_batch)
        while batch := await pending:
            pending = loop.run_in_executor(None, next_batch)
            for burst in batch:
                with suppress(TimeoutError):
                    async with asyncio.timeout_at(began + burst.due_s / self._speed):
                        await interrupted.wait()
                if interrupted.is_set():
                    # Wait for the batch in progress, since its thread is still using the instrument.
                    await pending
                    return sent_s
                peers: list[TcpClient | UdpTarget | SerialPort] = [*self._clients, *self._others]
                for peer in peers:
                    await peer.send(burst, commanded)
                commanded, sent_s = False, max(burst.due_s, 0.0)
        return math.inf

    def _close_connections(self) -> None:
        if self._listener is not None:
            self._listener.close()
        for client in self._clients:
            client.transport.close()


async def _stop(task: asyncio.Task[None]) -> None:
    """Cancel a task, and raise the error that ended it if one did."""
    task.cancel()
    await asyncio.wait([task])
    if not task.cancelled():
        task.result()
