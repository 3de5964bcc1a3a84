"""Writes the journal on a thread for the event loop, and buffers messages in memory while writing fails.

Positions here count from the start of this run, so that they can be given out before the journal is open.
Earlier runs' messages are at zero and below.
"""

import asyncio
import time
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any, TypeVar

from streaming.database import JournalError
from streaming.journal import Entry, Journal, Span
from streaming.journal_cursor import Cursor
from streaming.journal_losses import Loss, joined
from streaming.journal_salvage import damage_found_now, finish_replacing, replace_damaged
from streaming.journal_thinning import Retention
from streaming.message import Message
from streaming.retry import Availability, log

T = TypeVar("T")
MAX_UNWRITTEN = 5000
RETRY_S = 0.5
_CONGESTED_MESSAGES = 256
_MARK_S, _MAX_MARKS = 0.05, 1000


class JournalWriter:
    def __init__(
        self, *, alerts_to_mqtt: bool = True, cap_bytes: int | None = None, retention: Retention | None = None
    ) -> None:
        self.journal: Journal | None = None
        self.availability = Availability("journal")
        self.alert_states: list[dict[str, Any]] = []
        self.progress = self.last_posted = self.last_stored = 0
        self._alerts_to_mqtt, self._cap_bytes = alerts_to_mqtt, cap_bytes
        self._retention = retention
        # Losses that wait to be recorded in the journal.
        self._losses: list[Loss] = []
        self._counts = {"dropped": 0, "deleted": 0, "set_aside": 0}
        self._origin = 0  # the journal's own number for our position zero
        self._damage: JournalError | None = None
        self._unwritten: dict[int, Message] = {}
        self._writing: dict[int, Message] = {}
        # Pairs of a time and the last position posted before it, for `position_at`.
        self._marks: deque[tuple[float, int]] = deque(maxlen=_MAX_MARKS)
        self.cursors: list[Cursor] = []
        self._unsaved: set[Cursor] = set()
        self._work = asyncio.Event()
        self._closing = asyncio.Event()
        # Use a dedicated thread, so that no other work can queue ahead of the journal.
        self._thread = ThreadPoolExecutor(1, "journal")

    async def open(self, path: Path) -> None:
        self._path = path
        try:
            await self._open_or_replace()
            self.availability.working = True
        except JournalError as error:
            if not error.is_full:
                raise
            self._fail(error)
        self._task = asyncio.create_task(self._write_until_closed())

    async def close(self) -> None:
        self._closing.set()
        self._work.set()
        await self._task
        if self._unwritten:
            log.error("journal: %d messages could not be stored", len(self._unwritten))
        if self.journal:
            await self._call(self.journal.close)
        self._thread.shutdown()

    def post(self, message: Message) -> None:
        if self.availability.error and len(self._unwritten) >= MAX_UNWRITTEN:
            self._drop_oldest()
        now_s = time.monotonic()
        if not self._marks or now_s - self._marks[-1][0] > _MARK_S:
            self._marks.append((now_s, self.last_posted))
        self.last_posted += 1
        self._unwritten[self.last_posted] = message
        for cursor in self.cursors:
            if message.kind in cursor.kinds:
                cursor.backlog += 1
                if self.availability.error:
                    cursor.readable.set()
        self._work.set()

    def save(self, cursor: Cursor) -> None:
        """Store the cursor soon, and at the latest on closing. After a crash before then, messages repeat."""
        self._unsaved.add(cursor)
        self._work.set()

    def position_at(self, *, age_s: float) -> int:
        """Return the last position that was posted at least about `age_s` ago."""
        then_s, position = time.monotonic() - age_s, self.last_posted
        for mark_s, before in reversed(self._marks):
            if mark_s < then_s:
                break
            position = before
        return position

    async def read(self, span: Span, kinds: Sequence[str], limit: int) -> list[Entry]:
        """Return the first messages in the span, whether they are on the disk yet or not."""
        after, last = span
        waiting = ((at, m) for at, m in self._unwritten.items() if after < at <= last and m.kind in kinds)
        unwritten = [
            Entry(at, m.instrument, m.time_ns, m.topic, m.payload) for at, m in islice(waiting, limit)
        ]
        if after >= (last := min(last, self.last_stored)) or not (journal := self.journal):
            return unwritten
        origin = self._origin
        try:
            stored = await self._call(lambda: journal.read((origin + after, origin + last), kinds, limit))
        except JournalError as error:
            if journal is self.journal:
                self._fail(error)
            raise
        return [*(each._replace(position=each.position - origin) for each in stored), *unwritten][:limit]

    @property
    def backlog(self) -> int:
        return len(self._unwritten)

    @property
    def is_congested(self) -> bool:
        return self.availability.working and self.backlog > _CONGESTED_MESSAGES

    def health(self) -> dict[str, Any]:
        health: dict[str, Any] = {"backlog": self.backlog, **self._counts, "error": self.availability.error}
        if self._retention:
            health["days_left"] = self.journal.days_left if self.journal else None
        return health

    async def _call(self, work: Callable[[], T]) -> T:
        return await asyncio.get_running_loop().run_in_executor(self._thread, work)

    def _fail(self, error: JournalError) -> None:
        if error.is_damaged:
            self._damage = error
        self.availability.fail(str(error))
        self._work.set()
        for cursor in self.cursors:
            cursor.readable.set()

    def _drop_oldest(self) -> None:
        waiting = (at for at in self._unwritten if at not in self._writing)
        windows = (
            at
            for at, m in self._unwritten.items()
            if m.kind not in ("alert", "point") and at not in self._writing
        )
        if position := next(windows, None) or next(waiting, None):
            m = self._unwritten.pop(position)
            self._counts["dropped"] += 1
            self._losses = joined(
                [*self._losses, Loss("dropped", m.kind, m.instrument, m.time_ns, m.time_ns, 1)]
            )
            self._note_deleted(position, m.kind)

    def _note_deleted(self, position: int, kind: str) -> None:
        for cursor in self.cursors:
            cursor.note_deleted(position, kind)

    async def _open_or_replace(self) -> None:
        try:
            await self._open_journal()
        except JournalError as error:
            if not error.is_damaged:
                raise
            await self._set_aside(error)
            await self._open_journal()

    async def _open_journal(self) -> None:
        await self._call(lambda: finish_replacing(self._path))
        journal = await self._call(
            lambda: Journal(self._path, cap_bytes=self._cap_bytes, retention=self._retention)
        )
        try:
            origin = await self._call(journal.last_position)
            self.alert_states = await self._call(journal.alert_states)
            backlogs = [
                await self._call(partial(journal.enrol, c.destination, c.kinds, from_start=c.from_start))
                for c in self.cursors
            ]
        except JournalError:
            await self._call(journal.close)
            raise
        for cursor, (spans, count) in zip(self.cursors, backlogs, strict=True):
            cursor.spans[:0] = [(after - origin, last - origin) for after, last in spans]
            cursor.note_stored_backlog(count)
            cursor.readable.set()
        self.journal, self._origin = journal, origin

    async def _set_aside(self, cause: JournalError) -> None:
        if journal := self.journal:
            self.journal = None
            for cursor in self.cursors:
                cursor.note_journal_lost({at: message.kind for at, message in self._unwritten.items()})
            with suppress(JournalError):
                await self._call(journal.close)
        log.warning("journal: damaged (%s); salvaging what is readable", cause.__cause__)
        kept, outcome = await self._call(lambda: replace_damaged(self._path))
        if isinstance(outcome, JournalError):
            self._losses.append(damage_found_now())
        self._counts["set_aside"] += 1
        log.error("journal: the damaged file is kept as %s; %s", kept, outcome)

    async def _write_until_closed(self) -> None:
        while True:
            is_last_try = self._closing.is_set()
            self._work.clear()
            try:
                await self._write()
            except JournalError as error:
                self._fail(error)
                if is_last_try and not (error.is_damaged and self._counts["set_aside"] == 0):
                    return
                with suppress(TimeoutError):
                    await asyncio.wait_for(self._closing.wait(), RETRY_S)
                continue
            if not self._unwritten and not self._unsaved:
                if self._closing.is_set():
                    return
                await self._work.wait()

    async def _write(self) -> None:
        if damage := self._damage:
            self._damage = None
            await self._set_aside(damage)
        if not self.journal:
            await self._open_or_replace()
        assert self.journal
        # Save the cursors before the messages: on a nearly full disk this small write may still fit.
        await self._save_cursors(self.journal, self._origin)
        if self._unwritten:
            await self._append(self.journal, self._origin)
        if self._losses:
            await self._record_losses(self.journal)
        # Report recovery only once caught up, or a disk that fits one batch at a time would flood the log.
        if len(self._unwritten) < _CONGESTED_MESSAGES:
            self.availability.succeed()

    async def _record_losses(self, journal: Journal) -> None:
        losses, self._losses = self._losses, []
        try:
            await self._call(lambda: journal.record_losses(losses))
        except JournalError:
            self._losses += losses
            raise

    async def _save_cursors(self, journal: Journal, origin: int) -> None:
        cursors, self._unsaved = self._unsaved, set()
        places = {
            cursor.destination: (
                origin + cursor.position,
                [(origin + a, origin + b) for a, b in cursor.spans],
            )
            for cursor in cursors
        }
        try:
            if places:
                await self._call(lambda: journal.advance(places))
        except JournalError as error:
            self._unsaved |= cursors
            # Go on if messages wait: appending deletes old ones to fit the cap, which may free the space.
            if not (error.is_full and self._unwritten):
                raise

    async def _append(self, journal: Journal, origin: int) -> None:
        batch = self._writing = dict(islice(self._unwritten.items(), _CONGESTED_MESSAGES))
        positions = [origin + at for at in batch]
        try:
            count = await self._call(
                lambda: journal.append_some([*batch.values()], positions, alerts_to_mqtt=self._alerts_to_mqtt)
            )
        finally:
            self._writing = {}
            while journal.deleted:
                position, kind = journal.deleted.pop()
                self._counts["deleted"] += 1
                self._note_deleted(position - origin, kind)
        for at in islice(batch, count):
            del self._unwritten[at]
            self.last_stored = at
        self.progress += count
        for cursor in self.cursors:
            cursor.readable.set()
