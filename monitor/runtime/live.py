"""An instrument on a live link. Reading, `flow` and windows are three tasks, so none waits for the next."""

import asyncio
import logging
import time
from collections.abc import Callable
from dataclasses import dataclass

from drivers.links import Link, LinkError
from monitor.errors import InputError
from monitor.pipeline.instrument import Processor
from monitor.pipeline.series import Output
from monitor.pipeline.stats import Window
from monitor.runtime.station import Services, Station

log = logging.getLogger(__name__)

_FIRST_RETRY_S, _LAST_RETRY_S = 0.1, 5.0
_MAX_WAITING_BYTES = 32 << 20
# A chunk this large is a backlog; working on it in the event loop would hold up other instruments.
_BULK_BYTES = 16 << 10
_UNKNOWN_AFTER_BYTES = 256 << 10
# After this many seconds and periods without a ping, the open window is published as it is.
_IDLE_S, _IDLE_PERIODS = 3.0, 3
_MAX_WINDOW_WAIT_S = 60.0


@dataclass(frozen=True)
class _Chunk:
    data: bytes
    arrival_ns: int


class LiveStation(Station):
    def __init__(self, processor: Processor, services: Services, link: Link) -> None:
        super().__init__(processor, services)
        self._link = link
        self._is_open = False
        # Besides chunks: a step for the processor to take in its turn, or None for the end.
        self._inbox: asyncio.Queue[_Chunk | Callable[[], list[Output]] | None] = asyncio.Queue()
        self._waiting_bytes = 0
        self._windows: asyncio.Queue[tuple[Window, float] | None] = asyncio.Queue()
        self._said: str | None = None

    @property
    def backlog(self) -> dict[str, int]:
        return {"bytes": self._waiting_bytes, "windows": self._windows.qsize()}

    async def open(self) -> None:
        if self._link.name.startswith("serial:"):
            try:
                await self._connect()
            except LinkError as error:
                if error.missing:
                    raise InputError(f"{self.name}: {error}") from None

    async def run(self, stop: asyncio.Event) -> None:
        async with asyncio.TaskGroup() as tasks:
            endless = [tasks.create_task(self._read()), tasks.create_task(self._watch_idle())]
            tasks.create_task(self._process())
            tasks.create_task(self._close_windows())
            await stop.wait()
            for task in endless:
                task.cancel()
            await self._link.close()
            self._inbox.put_nowait(self.processor.cut)
            self._inbox.put_nowait(None)

    async def _connect(self) -> None:
        await self._link.open()
        self._is_open, self.link_state, self.link_error = True, "up", None

    async def _read(self) -> None:
        retry_s = _FIRST_RETRY_S
        while True:
            try:
                if not self._is_open:
                    await self._connect()
                while True:
                    data = await self._link.read()
                    self._inbox.put_nowait(_Chunk(data, time.time_ns()))
                    self._waiting_bytes += len(data)
                    retry_s = _FIRST_RETRY_S
                    while self._waiting_bytes > _MAX_WAITING_BYTES:
                        await asyncio.sleep(0.05)
            except LinkError as error:
                if self._is_open:
                    self.processor.counters.reconnects += 1
                    self._inbox.put_nowait(self.processor.cut)
                self._is_open, self.link_state, self.link_error = False, "down", str(error)
                self._say(logging.WARNING, f"{error} (trying again)")
                await self._link.close()
            await asyncio.sleep(retry_s)
            retry_s = min(2 * retry_s, _LAST_RETRY_S)

    async def _watch_idle(self) -> None:
        while True:
            await asyncio.sleep(1)
            if (self.data_age_s or 0) > max(_IDLE_S, _IDLE_PERIODS * (self.processor.period_s or 0)):
                self._inbox.put_nowait(self.processor.flush)

    async def _process(self) -> None:
        processor = self.processor
        while (item := await self._inbox.get()) is not None:
            pings_before = processor.counters.pings
            try:
                outputs = await self._feed(item) if isinstance(item, _Chunk) else item()
            except Exception:
                self._fault("some bytes")
                continue
            for count, output in enumerate(outputs, 1):
                if isinstance(output, Window):
                    self._windows.put_nowait((output, time.monotonic()))
                else:
                    self._services.publish(output)
                if count % 256 == 0:
                    await asyncio.sleep(0)
            if processor.counters.pings > pings_before:
                self._last_ping_s = time.monotonic()
            if isinstance(item, _Chunk):
                self._report(processor.counters.pings > pings_before)
        self._windows.put_nowait(None)

    async def _feed(self, chunk: _Chunk) -> list[Output]:
        self._waiting_bytes -= len(chunk.data)
        # Until the first pings are through, kernels may have to be loaded or compiled.
        if self._last_ping_s is None or len(chunk.data) > _BULK_BYTES:
            return await asyncio.to_thread(self.processor.feed, chunk.data, chunk.arrival_ns)
        if not self._inbox.empty():
            await asyncio.sleep(0)
        return self.processor.feed(chunk.data, chunk.arrival_ns)

    async def _close_windows(self) -> None:
        while (item := await self._windows.get()) is not None:
            window, queued_s = item
            if time.monotonic() - queued_s > _MAX_WINDOW_WAIT_S and not self._windows.empty():
                self.processor.counters.shed_windows += 1
            else:
                await self._close_window(window)

    def _report(self, got_pings: bool) -> None:
        processor = self.processor
        if processor.decoder.format is None and processor.counters.bytes > _UNKNOWN_AFTER_BYTES:
            processor.problem = (
                "the bytes are of no known format: check the baud rate and the instrument's output"
            )
        if processor.problem:
            self._say(logging.WARNING, processor.problem)
        elif got_pings and processor.setup and self._is_open:
            self._say(logging.INFO, f"receiving from a {processor.setup.model} on {self._link.name}")

    def _say(self, level: int, text: str) -> None:
        if text != self._said:
            self._said = text
            log.log(level, "%s: %s", self.name, text)
