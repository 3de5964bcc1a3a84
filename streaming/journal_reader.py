"""Reads the journal for one destination, and delivers fresh messages first and then the backlog."""

import asyncio
from collections.abc import Awaitable, Callable, Sequence

from streaming.database import JournalError
from streaming.events import LATE_S
from streaming.journal import Entry, Span
from streaming.journal_cursor import Cursor
from streaming.journal_writer import JournalWriter
from streaming.retry import BatchSize, log

# While a destination works, it is sent everything in order unless it falls this far behind.
BEHIND_S = 5.0
_REREAD_S = 0.2
_MAX_REMEMBERED = 100_000
Send = Callable[[list[Entry]], Awaitable[None]]


class JournalReader(Cursor):
    """Create it before the writer is opened. Alerts keep their order; of other kinds the fresh go first."""

    def __init__(
        self, writer: JournalWriter, destination: str, kinds: Sequence[str], *, from_start: bool
    ) -> None:
        super().__init__(destination, kinds, from_start=from_start)
        writer.cursors.append(self)
        self.progress = 0
        self._writer, self._in_order = writer, "alert" in kinds
        self._interrupted = True
        # Windows sent from memory while the journal failed, so that no older stored version follows them.
        self._sent_unstored: dict[tuple[str, int], int] = {}
        self._fresh_size, self._backlog_size = BatchSize(64), BatchSize(64)
        self._cannot_read = False

    def interrupt(self) -> None:
        """Note that the destination was down, so that messages which waited for it become backlog."""
        self._interrupted = True

    async def deliver(self, send: Send) -> None:
        """Send one batch of fresh messages and one of backlog. A batch whose `send` raises is retried."""
        self.readable.clear()
        if not self._in_order:
            self._defer(self._writer.position_at(age_s=LATE_S if self._interrupted else BEHIND_S))
        self._interrupted = False
        if self._writer.journal is None:
            self._defer(self._writer.last_stored)
        try:
            # New alerts wait for the backlog, unless that cannot be read: an alert matters more than order.
            if self._cannot_read or not (self._in_order and self._can_catch_up):
                await self._deliver_fresh(send)
            if self._can_catch_up:
                await self._deliver_backlog(send)
            self._cannot_read = False
        except JournalError:  # the writer has reported it
            self._cannot_read = True
            self._defer(self._writer.last_stored)
            self.readable.set()
            await asyncio.sleep(_REREAD_S)

    @property
    def _can_catch_up(self) -> bool:
        return bool(self.spans) and (
            self._writer.journal is not None or self.spans[0][0] >= self._writer.last_stored
        )

    async def _deliver_fresh(self, send: Send) -> None:
        writer = self._writer
        span = (self.position, writer.last_posted if writer.availability.error else writer.last_stored)
        batch, end = await self._read(span, self._fresh_size)
        try:
            await self._send(send, batch, self._fresh_size, is_late=False)
        except Exception:
            if not self._in_order:
                self._defer(end)  # resend it as late, since a part may have arrived already
            raise
        self.position = max(self.position, end)

    async def _deliver_backlog(self, send: Send) -> None:
        span = self.spans[0]
        batch, end = await self._read(span, self._backlog_size)
        await self._send(send, batch, self._backlog_size, is_late=True)
        # Look the span up again: a journal that opened meanwhile has put its own spans in front.
        index = self.spans.index(span)
        self.spans[index : index + 1] = [(end, span[1])] if end < span[1] else []
        self._writer.save(self)
        self.readable.set()
        if not self.spans and not self._writer.backlog:
            self._sent_unstored.clear()

    async def _read(self, span: Span, size: BatchSize) -> tuple[list[Entry], int]:
        """Return the span's first batch, and the position up to which that covers the span."""
        batch = await self._writer.read(span, self.kinds, size.messages)
        return batch, batch[-1].position if len(batch) == size.messages else span[1]

    async def _send(self, send: Send, batch: list[Entry], size: BatchSize, *, is_late: bool) -> None:
        if not batch:
            return
        self.readable.set()
        whole = [entry for entry in batch if entry.payload is not None]
        due = whole
        if not self._in_order:
            self._remember(whole)
            if is_late:
                due = [entry._replace(is_late=True) for entry in whole if not self._is_superseded(entry)]
        self._sending = dict.fromkeys((entry.position for entry in batch), False)
        try:
            with size.timed():
                await send(due)
        except Exception:
            self._interrupted = True
            self._lose(sum(self._sending.values()))
            raise
        finally:
            self._sending = {}
        self.backlog = max(0, self.backlog - len(batch))
        self.progress += len(batch)
        self._writer.save(self)
        if damaged := len(batch) - len(whole):
            self.dropped += damaged
            log.warning("journal: %d damaged messages were not sent to %s", damaged, self.destination)

    def _remember(self, batch: list[Entry]) -> None:
        sent = self._sent_unstored
        for entry in batch:
            if entry.position > self._writer.last_stored:
                key = (entry.topic, entry.time_ns)
                sent[key] = max(entry.position, sent.get(key, entry.position))
        while len(sent) > _MAX_REMEMBERED:
            del sent[next(iter(sent))]

    def _is_superseded(self, entry: Entry) -> bool:
        newest = self._sent_unstored.get((entry.topic, entry.time_ns), entry.position)
        return entry.is_superseded or newest > entry.position
