"""The journal as the event loop sees it: batched writes on a thread, and a feed for each destination."""

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, TypeVar

from streaming.journal import Entry, Journal, JournalError
from streaming.message import Message
from streaming.retry import Backoff, BatchSize, Condition, log

T = TypeVar("T")
MOST_UNWRITTEN = 5000
_CROWDED = 256


class Spool:
    journal: Journal

    def __init__(self, *, alerts_to_mqtt: bool = True) -> None:
        self._alerts_to_mqtt = alerts_to_mqtt
        self.condition = Condition("journal")
        self.progress = 0
        self._dropped = 0
        self._unwritten: list[Message] = []
        self._posted = asyncio.Event()
        self._closing = False
        self._feeds: list[Feed] = []
        # Its own thread, so that no other work can queue ahead of the journal.
        self._thread = ThreadPoolExecutor(1, "journal")

    async def open(self, path: Path) -> None:
        self.journal = await self.call(lambda: Journal(path))
        self.condition.working = True
        self._writer = asyncio.create_task(self._write_until_closed())

    async def close(self) -> None:
        self._closing = True
        self._posted.set()
        await self._writer
        if self._unwritten:
            log.error("journal: %d messages could not be stored", len(self._unwritten))
        await self.call(self.journal.close)
        self._thread.shutdown()

    async def call(self, work: Callable[[], T]) -> T:
        return await asyncio.get_running_loop().run_in_executor(self._thread, work)

    async def feed(self, destination: str, kinds: Sequence[str], *, from_start: bool) -> "Feed":
        backlog = await self.call(lambda: self.journal.enrol(destination, kinds, from_start=from_start))
        self._feeds.append(Feed(self, destination, kinds, backlog))
        return self._feeds[-1]

    def post(self, message: Message) -> bool:
        """False if it had to be dropped."""
        if self.condition.error and len(self._unwritten) >= MOST_UNWRITTEN:
            self._dropped += 1
            return False
        self._unwritten.append(message)
        for feed in self._feeds:
            feed.backlog += message.kind in feed.kinds
        self._posted.set()
        return True

    @property
    def backlog(self) -> int:
        return len(self._unwritten)

    @property
    def crowded(self) -> bool:
        return self.condition.working and self.backlog > _CROWDED

    def health(self) -> dict[str, Any]:
        return {"backlog": self.backlog, "dropped": self._dropped, "error": self.condition.error}

    async def _write_until_closed(self) -> None:
        while self._unwritten or not self._closing:
            if not self._unwritten:
                self._posted.clear()
                await self._posted.wait()
                continue
            last_try = self._closing
            try:
                await self._write(self._unwritten[:_CROWDED])
            except JournalError as error:
                self.condition.fail(str(error))
                if last_try:
                    return
                await asyncio.sleep(0.5)

    async def _write(self, batch: list[Message]) -> None:
        await self.call(lambda: self.journal.append(batch, alerts_to_mqtt=self._alerts_to_mqtt))
        del self._unwritten[: len(batch)]
        self.progress += len(batch)
        self.condition.succeed()
        for feed in self._feeds:
            feed.stored.set()


class Feed:
    """One destination's way through the journal. The cursor moves only after delivery."""

    def __init__(self, spool: Spool, destination: str, kinds: Sequence[str], backlog: int) -> None:
        self.kinds = kinds
        self.backlog = backlog
        self.delivered = 0
        self.damaged = 0
        self.stored = asyncio.Event()
        self.stored.set()
        self._spool = spool
        self._destination = destination
        self._size = BatchSize(64)
        self._backoff = Backoff()

    @property
    def stalled(self) -> bool:
        """The journal is failing, so nothing can be expected from it."""
        return self._spool.condition.error is not None

    async def deliver(self, send: Callable[[list[Entry]], Awaitable[None]]) -> None:
        """Pass the next batch to `send`; if that raises, it comes again. Clears `stored` at the end."""
        spool, name = self._spool, self._destination
        self.stored.clear()
        try:
            batch = await spool.call(lambda: spool.journal.undelivered(name, self.kinds, self._size.messages))
            if not batch:
                return
            self.stored.set()
            whole = [entry for entry in batch if entry.payload is not None]
            with self._size.timed():
                await send(whole)
            await spool.call(lambda: spool.journal.advance(name, batch[-1].position))
        except JournalError as error:
            spool.condition.fail(str(error))
            self.stored.set()
            await asyncio.sleep(self._backoff.next_s())
            return
        self._backoff.reset()
        self.backlog = max(0, self.backlog - len(batch))
        self.delivered += len(batch)
        if damaged := len(batch) - len(whole):
            self.damaged += damaged
            log.warning("journal: %d damaged messages were not sent to %s", damaged, name)
