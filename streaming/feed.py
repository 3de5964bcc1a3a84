"""One destination's way through the journal: what is fresh first, then what it is still owed."""

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from typing import TYPE_CHECKING

from streaming.events import LATE_S
from streaming.journal import Entry, JournalError, Span
from streaming.retry import BatchSize, log

if TYPE_CHECKING:
    from streaming.spool import Spool

# While a destination works, it is sent everything in order unless it falls this far behind.
BEHIND_S = 5.0
_REREAD_S = 0.2
_MOST_REMEMBERED = 100_000
Send = Callable[[list[Entry]], Awaitable[None]]


class Feed:
    """Is owed everything after `cursor`, and the `spans` before it. With `in_order` nothing overtakes."""

    def __init__(
        self, spool: "Spool", destination: str, kinds: Sequence[str], *, from_start: bool, in_order: bool
    ) -> None:
        self.destination, self.kinds, self.from_start = destination, kinds, from_start
        self.cursor = 0
        self.spans: list[Span] = []
        self.backlog = 0
        self.delivered = 0
        self.lost = 0
        self.stored = asyncio.Event()
        self.stored.set()
        self._spool, self._in_order = spool, in_order
        self._interrupted = True
        # The positions being sent, and whether each has been deleted meanwhile.
        self._sending: dict[int, bool] = {}
        # Windows sent while the journal failed: it cannot know that they supersede a stored version.
        self._sent_unstored: dict[tuple[str, int], int] = {}
        self._fresh_size, self._owed_size = BatchSize(64), BatchSize(64)
        self._cannot_read = False

    def interrupt(self) -> None:
        """The destination was away: what has waited for it is a backlog."""
        self._interrupted = True

    def forget(self, position: int, kind: str) -> None:
        """That message is no more."""
        if position in self._sending:
            self._sending[position] = True
        elif kind in self.kinds and self._owes(position):
            self._lose(1)

    def forget_journal(self, unwritten: dict[int, str]) -> None:
        """Nothing is left but these positions, with their kinds."""
        left = {at for at, kind in unwritten.items() if kind in self.kinds and self._owes(at)}
        self._lose(max(0, self.backlog - len(left | self._sending.keys())))
        self._sending.update({at: True for at in self._sending if at not in left})

    async def deliver(self, send: Send) -> None:
        """Pass a batch or two to `send`; if that raises, they come again. Clears `stored` at the end."""
        self.stored.clear()
        if not self._in_order:
            self._put_off(self._spool.position_at(age_s=LATE_S if self._interrupted else BEHIND_S))
        self._interrupted = False
        if self._spool.journal is None:
            self._put_off(self._spool.last_stored)
        try:
            # A new alert matters more than the order, if the older ones cannot be read.
            if self._cannot_read or not (self._in_order and self._can_catch_up):
                await self._deliver_fresh(send)
            if self._can_catch_up:
                await self._deliver_owed(send)
            self._cannot_read = False
        except JournalError:  # the spool has reported it
            self._cannot_read = True
            self._put_off(self._spool.last_stored)
            self.stored.set()
            await asyncio.sleep(_REREAD_S)

    @property
    def _can_catch_up(self) -> bool:
        return bool(self.spans) and (
            self._spool.journal is not None or self.spans[0][0] >= self._spool.last_stored
        )

    async def _deliver_fresh(self, send: Send) -> None:
        spool = self._spool
        span = (self.cursor, spool.last_posted if spool.condition.error else spool.last_stored)
        batch, end = await self._read(span, self._fresh_size)
        try:
            await self._send(send, batch, self._fresh_size, is_late=False)
        except Exception:
            if not self._in_order:
                self._put_off(end)  # part may have arrived, and a repeat must not pass for the latest
            raise
        self.cursor = max(self.cursor, end)

    async def _deliver_owed(self, send: Send) -> None:
        span = self.spans[0]
        batch, end = await self._read(span, self._owed_size)
        await self._send(send, batch, self._owed_size, is_late=True)
        # By its value: a journal that opens late puts its spans in front.
        index = self.spans.index(span)
        self.spans[index : index + 1] = [(end, span[1])] if end < span[1] else []
        self._spool.save(self)
        self.stored.set()
        if not self.spans and not self._spool.backlog:
            self._sent_unstored.clear()

    async def _read(self, span: Span, size: BatchSize) -> tuple[list[Entry], int]:
        """The first entries of the span, and the position that they reach to."""
        batch = await self._spool.read(span, self.kinds, size.messages)
        return batch, batch[-1].position if len(batch) == size.messages else span[1]

    async def _send(self, send: Send, batch: list[Entry], size: BatchSize, *, is_late: bool) -> None:
        if not batch:
            return
        self.stored.set()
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
        self.delivered += len(batch)
        self._spool.save(self)
        if damaged := len(batch) - len(whole):
            self.lost += damaged
            log.warning("journal: %d damaged messages were not sent to %s", damaged, self.destination)

    def _remember(self, batch: list[Entry]) -> None:
        sent = self._sent_unstored
        for entry in batch:
            if entry.position > self._spool.last_stored:
                key = (entry.topic, entry.time_ns)
                sent[key] = max(entry.position, sent.get(key, entry.position))
        while len(sent) > _MOST_REMEMBERED:
            del sent[next(iter(sent))]

    def _is_superseded(self, entry: Entry) -> bool:
        newest = self._sent_unstored.get((entry.topic, entry.time_ns), entry.position)
        return entry.is_superseded or newest > entry.position

    def _put_off(self, position: int) -> None:
        """Move everything up to `position` from the fresh messages to the backlog."""
        if position > self.cursor:
            joins = bool(self.spans) and self.spans[-1][1] == self.cursor
            self.spans.append((self.spans.pop()[0] if joins else self.cursor, position))
            self.cursor = position

    def _owes(self, position: int) -> bool:
        return position > self.cursor or any(after < position <= last for after, last in self.spans)

    def _lose(self, count: int) -> None:
        self.lost += count
        self.backlog = max(0, self.backlog - count)
