"""InfluxDB as a destination: the journal at least once, `flow` and `status` from a bounded queue."""

import asyncio
import importlib
import time
from collections import deque
from collections.abc import Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING

from streaming.influx.lines import to_lines
from streaming.journal import Entry
from streaming.journal_reader import JournalReader
from streaming.message import Message
from streaming.retry import Availability, Backoff, BatchSize, Refusal, cause_of, describe, log
from streaming.settings import InfluxSettings
from streaming.tasks import cancel_until_done

if TYPE_CHECKING:
    from streaming.influx.client import InfluxClient

MAX_QUEUED = 20_000
_CONGESTED_MESSAGES = 4096
_GATHER_S = 0.2
_FAR_BEHIND, _LOW_PRIORITY_SLEEP_RATIO = 128, 4

Payload = tuple[bytes | None, int]  # JSON, time in ns


class InfluxDestination:
    def __init__(
        self,
        settings: InfluxSettings,
        readers: list[JournalReader],
        before_write: Callable[[], Awaitable[None]] | None,
    ) -> None:
        self.availability = Availability(f"InfluxDB {settings.url}")
        self._settings, self._readers = settings, readers
        self._before_write = before_write
        self._client: InfluxClient | None = None
        self._queue: deque[Payload] = deque()
        self._sending: list[Payload] = []
        self._size = BatchSize(2048)
        self._sent = 0
        self._overflowed = self._unreadable = 0
        self._backoff = Backoff()
        self._thread = ThreadPoolExecutor(1, "influx")
        self._task = asyncio.create_task(self._stay_connected())

    def post(self, message: Message) -> None:
        self._queue.append((message.payload, message.time_ns))
        self._trim()

    @property
    def tried(self) -> bool:
        return self.availability.working or self.availability.error is not None

    @property
    def backlog(self) -> int:
        return sum(reader.backlog for reader in self._readers) + len(self._queue) + len(self._sending)

    @property
    def dropped(self) -> int:
        lost = sum(reader.dropped for reader in self._readers) + self._unreadable
        return self._overflowed + lost + (self._client.rejected if self._client else 0)

    @property
    def progress(self) -> int:
        return sum(reader.progress for reader in self._readers) + self._sent

    @property
    def is_congested(self) -> bool:
        return not self.availability.error and len(self._queue) > _CONGESTED_MESSAGES

    async def close(self) -> None:
        await cancel_until_done(self._task)
        if self._client:
            await self._client.aclose()
        self._thread.shutdown(wait=False)

    @property
    def _is_low_priority(self) -> bool:
        backlog = sum(reader.backlog for reader in self._readers)
        keeps_up = backlog < _FAR_BEHIND and len(self._queue) < _CONGESTED_MESSAGES // 2
        return self._before_write is not None and keeps_up

    def _trim(self) -> None:
        while len(self._queue) > MAX_QUEUED:
            self._queue.popleft()
            self._overflowed += 1

    async def _stay_connected(self) -> None:
        while True:
            try:
                await self._serve()
            except Refusal as refusal:
                self.availability.fail(str(refusal), cause=str(refusal.status))
                await asyncio.sleep(max(refusal.retry_s, self._backoff.next_s()))
            except Exception as error:
                self.availability.fail(describe(error), cause=cause_of(describe(error)))
                await asyncio.sleep(self._backoff.next_s())

    async def _serve(self) -> None:
        loop = asyncio.get_running_loop()
        module = await loop.run_in_executor(self._thread, importlib.import_module, "streaming.influx.client")
        tls = await loop.run_in_executor(self._thread, self._settings.tls_context)
        if self._client is None or self._client.tls is not tls:
            old, self._client = self._client, module.InfluxClient(self._settings, tls)
            if old:
                self._client.rejected = old.rejected
                await old.aclose()
        await self._client.ping()
        # After a failure only a write proves recovery, since a server that refuses writes answers pings.
        if not (self.availability.error and self.backlog):
            self.availability.succeed()
        for reader in self._readers:
            reader.interrupt()
        while True:
            if self._before_write and self._is_low_priority:
                await self._before_write()
            for reader in self._readers:
                if reader.readable.is_set():
                    await reader.deliver(self._send_entries)
            if self._queue:
                await self._send_queued()
            is_idle = not any(reader.readable.is_set() for reader in self._readers)
            if is_idle and len(self._queue) < self._size.messages:
                await asyncio.sleep(_GATHER_S)

    async def _send_entries(self, batch: list[Entry]) -> None:
        await self._send([(entry.payload, entry.time_ns) for entry in batch])

    async def _send_queued(self) -> None:
        self._sending = [self._queue.popleft() for _ in range(min(len(self._queue), self._size.messages))]
        try:
            with self._size.timed():
                await self._send(self._sending)
            self._sent += len(self._sending)
        except Exception:
            self._queue.extendleft(reversed(self._sending))
            self._trim()
            raise
        finally:
            self._sending = []

    async def _send(self, payloads: list[Payload]) -> None:
        assert self._client
        sleep_ratio = _LOW_PRIORITY_SLEEP_RATIO * self._is_low_priority
        lines, unreadable = await asyncio.get_running_loop().run_in_executor(
            self._thread, _encode, payloads, sleep_ratio
        )
        if lines:
            await self._client.write(lines)
            self.availability.succeed()
            self._backoff.reset()
        if unreadable and not self._unreadable:
            log.warning("%s: a message cannot be made into points, and is left out", self.availability.name)
        self._unreadable += unreadable


def _encode(payloads: list[Payload], sleep_ratio: float) -> tuple[list[str], int]:
    """Return the lines and the number of malformed messages. Sleeps `sleep_ratio` times its work."""
    lines: list[str] = []
    unreadable = 0
    rested_s = time.perf_counter()
    for payload, time_ns in payloads:
        try:
            lines += to_lines(payload, time_ns) if payload else []
        except (ValueError, TypeError, KeyError, AttributeError):
            unreadable += 1
        if (worked_s := time.perf_counter() - rested_s) > 0.001:
            # Hand over the GIL, or the event loop would wait 5 ms for it after each system call.
            time.sleep(worked_s * sleep_ratio)
            rested_s = time.perf_counter()
    return lines, unreadable
