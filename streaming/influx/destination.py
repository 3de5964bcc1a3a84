"""InfluxDB as a destination: the journal at least once, `flow` and `status` from a bounded queue."""

import asyncio
import importlib
import time
from collections import deque
from collections.abc import Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING

from streaming.feed import Feed
from streaming.influx.lines import to_lines
from streaming.journal import Entry
from streaming.message import Message
from streaming.retry import Backoff, BatchSize, Condition, Refusal, cause_of, describe, log
from streaming.settings import InfluxSettings
from streaming.tasks import cancel_until_done

if TYPE_CHECKING:
    from streaming.influx.client import Client

MOST_QUEUED = 20_000
_CROWDED = 4096
_GATHER_S = 0.2
_FAR_BEHIND, _LEISURELY_REST_PER_WORK = 128, 4

Payload = tuple[bytes | None, int]  # JSON, time in ns


class InfluxDestination:
    def __init__(
        self, settings: InfluxSettings, feeds: list[Feed], give_way: Callable[[], Awaitable[None]] | None
    ) -> None:
        self.condition = Condition(f"InfluxDB {settings.url}")
        self._settings, self._feeds = settings, feeds
        self._give_way = give_way
        self._client: Client | None = None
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
        return self.condition.tried

    @property
    def backlog(self) -> int:
        return sum(feed.backlog for feed in self._feeds) + len(self._queue) + len(self._sending)

    @property
    def dropped(self) -> int:
        lost = sum(feed.lost for feed in self._feeds) + self._unreadable
        return self._overflowed + lost + (self._client.rejected if self._client else 0)

    @property
    def progress(self) -> int:
        return sum(feed.delivered for feed in self._feeds) + self._sent

    @property
    def crowded(self) -> bool:
        return not self.condition.error and len(self._queue) > _CROWDED

    async def close(self) -> None:
        await cancel_until_done(self._task)
        if self._client:
            await self._client.close()
        self._thread.shutdown(wait=False)

    @property
    def _has_leisure(self) -> bool:
        owed = sum(feed.backlog for feed in self._feeds)
        return self._give_way is not None and owed < _FAR_BEHIND and len(self._queue) < _CROWDED // 2

    def _trim(self) -> None:
        while len(self._queue) > MOST_QUEUED:
            self._queue.popleft()
            self._overflowed += 1

    async def _stay_connected(self) -> None:
        while True:
            try:
                await self._serve()
            except Refusal as refusal:
                self.condition.fail(str(refusal), cause=str(refusal.status))
                await asyncio.sleep(max(refusal.retry_s, self._backoff.next_s()))
            except Exception as error:
                self.condition.fail(describe(error), cause=cause_of(describe(error)))
                await asyncio.sleep(self._backoff.next_s())

    async def _serve(self) -> None:
        loop = asyncio.get_running_loop()
        module = await loop.run_in_executor(self._thread, importlib.import_module, "streaming.influx.client")
        tls = await loop.run_in_executor(self._thread, self._settings.tls_context)
        if self._client is None or self._client.tls is not tls:
            old, self._client = self._client, module.Client(self._settings, tls)
            if old:
                self._client.rejected = old.rejected
                await old.close()
        await self._client.greet()
        # A server that refuses writes still answers pings: after a failure, a write must prove it.
        if not (self.condition.error and self.backlog):
            self.condition.succeed()
        for feed in self._feeds:
            feed.interrupt()
        while True:
            if self._give_way and self._has_leisure:
                await self._give_way()
            for feed in self._feeds:
                if feed.stored.is_set():
                    await feed.deliver(self._send_entries)
            if self._queue:
                await self._send_queued()
            is_idle = not any(feed.stored.is_set() for feed in self._feeds)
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
        rest_per_work = _LEISURELY_REST_PER_WORK * self._has_leisure
        lines, unreadable = await asyncio.get_running_loop().run_in_executor(
            self._thread, _encode, payloads, rest_per_work
        )
        if lines:
            await self._client.write(lines)
            self.condition.succeed()
            self._backoff.reset()
        if unreadable and not self._unreadable:
            log.warning("%s: a message cannot be made into points, and is left out", self.condition.name)
        self._unreadable += unreadable


def _encode(payloads: list[Payload], rest_per_work: float) -> tuple[list[str], int]:
    """The lines, and how many messages gave none for being malformed."""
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
            time.sleep(worked_s * rest_per_work)
            rested_s = time.perf_counter()
    return lines, unreadable
