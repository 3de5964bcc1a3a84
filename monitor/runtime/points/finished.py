"""A monitor's finished test points: publishes each one, and publishes it again when it is edited."""

import asyncio
import logging
import zlib
from collections.abc import Callable, Coroutine
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import orjson

from monitor.archive.names import JOURNAL_FILE
from monitor.errors import InputError
from monitor.runtime.points.entry import Entry
from monitor.runtime.points.store import EntryWriter, maybe_stored_message, read_entries, with_edits
from streaming import Journal, JournalError, Message

log = logging.getLogger(__name__)


class FinishedPoints:
    """Call on the event loop. The disk is read and written on other threads, so that `flow` does not wait."""

    def __init__(self, publish: Callable[[Message], None], data_folder: Path | None) -> None:
        self._publish, self._folder = publish, data_folder
        self._writer = EntryWriter(data_folder) if data_folder else None
        self._entries: list[Entry] = []
        self._is_reading = False
        # This run's messages, compressed, since the journal may not have them yet. By `_key`.
        self._packed: dict[tuple[str, str], tuple[Message, bytes]] = {}
        self._tasks: set[asyncio.Task[None]] = set()

    @property
    def entries(self) -> list[Entry]:
        if self._is_reading:
            raise InputError("the monitor is still reading its earlier points: try again in a moment")
        return self._entries

    async def read_earlier(self) -> None:
        """Learn the points of earlier runs, so that they can be edited too."""
        if self._folder is None:
            return
        self._is_reading = True
        try:
            earlier = await asyncio.to_thread(_read_entries, self._folder)
        except JournalError as error:
            log.warning("the points of earlier runs cannot be edited: %s", error)
        else:
            known = {_key(each) for each in self._entries}
            self._entries[:0] = [each for each in earlier if _key(each) not in known]
        finally:
            self._is_reading = False

    def add(self, entry: Entry, analysis: Coroutine[Any, Any, Message | None], is_editable: bool) -> None:
        """Publish the point once it is analysed, with any edits that were made in the meantime."""

        async def publish() -> None:
            if is_editable:
                await self.save(entry)
            if message := await analysis:
                message = with_edits(message, entry)
                if is_editable:
                    self._packed[_key(entry)] = replace(message, body={}), zlib.compress(message.payload, 1)
                self._publish(message)

        if is_editable:
            self._entries.append(entry)
        self._start(publish())

    def publish_edit(self, entry: Entry) -> None:
        async def publish() -> None:
            await self.save(entry)
            if kept := self._packed.get(_key(entry)):
                self._publish(
                    with_edits(replace(kept[0], body=orjson.loads(zlib.decompress(kept[1]))), entry)
                )
            elif self._folder:
                try:
                    message = await asyncio.to_thread(_maybe_read_message, self._folder, entry)
                except JournalError as error:
                    log.error("the edit of the point %r is not stored: %s", entry.label.name, error)
                else:
                    # A point has no message while it is being analysed, or if a kill cut it short.
                    if message:
                        self._publish(with_edits(message, entry))

        self._start(publish())

    async def save(self, entry: Entry) -> None:
        if self._writer:
            # A record of a newer release stops the saving of records, but must not stop the point.
            with suppress(InputError):
                await asyncio.to_thread(self._writer.save, entry)

    async def wait(self) -> None:
        """Return once all that was begun has been published."""
        await asyncio.gather(*self._tasks)

    def _start(self, work: Coroutine[Any, Any, None]) -> None:
        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)


def _key(entry: Entry) -> tuple[str, str]:
    return entry.instrument, entry.start


def _read_entries(folder: Path) -> list[Entry]:
    with Journal(folder / JOURNAL_FILE, read_only=True) as journal:
        return read_entries(folder, journal)


def _maybe_read_message(folder: Path, entry: Entry) -> Message | None:
    with Journal(folder / JOURNAL_FILE, read_only=True) as journal:
        return maybe_stored_message(journal, entry)
