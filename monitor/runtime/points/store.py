"""The test points of a data folder: their messages in the journal, and a small state record of each.

The record is saved while a point runs, so a point that a kill cuts short can still be made from the raw archive.
"""

import logging
import threading
from pathlib import Path
from typing import Any

import msgspec

from monitor.archive.state import StateStore
from monitor.runtime.points.entry import Entry, nanoseconds
from streaming import Journal, Message

log = logging.getLogger(__name__)

POINTS_FOLDER = "points"


class EntryWriter:
    """Calls block, and may come from any thread."""

    def __init__(self, data_folder: Path) -> None:
        self._folder = data_folder / POINTS_FOLDER
        self._store: StateStore | None = None
        self._lock = threading.Lock()

    def save(self, entry: Entry) -> None:
        # Read the entry under the lock, so that the last save always holds its newest state.
        with self._lock:
            self._store = self._store or StateStore(self._folder)
            self._store.save(
                f"point-{entry.instrument}-{nanoseconds(entry.start)}", msgspec.to_builtins(entry)
            )


def read_entries(data_folder: Path, journal: Journal | None) -> list[Entry]:
    """Return every point's entry, oldest first. Where the journal has a point, its version is taken."""
    entries = {(each.instrument, each.start): each for each in recorded_entries(data_folder)}
    if journal:
        for name in journal.instruments("point"):
            for point in journal.scan("point", name):
                if point.get("state") == "stopped":
                    entry = Entry.of(point)
                    entries[name, entry.start] = entry
    return sorted(entries.values(), key=lambda each: each.start)


def recorded_entries(data_folder: Path) -> list[Entry]:
    """Return the entries in the state records. Eddywatch 0.1.0 kept none."""
    entries = []
    for path in (data_folder / POINTS_FOLDER).glob("point-*.json"):
        try:
            entry = msgspec.json.decode(path.read_bytes(), type=Entry)
            nanoseconds(entry.start), nanoseconds(entry.time)
        except (OSError, ValueError, msgspec.DecodeError) as error:
            log.warning("%s cannot be read (%s): its point is known only if the journal has it", path, error)
        else:
            entries.append(entry)
    return entries


def maybe_stored_message(journal: Journal, entry: Entry) -> Message | None:
    """Return the point's message under its exact time, so that storing it again makes a newer version of it."""

    def between(start_ns: int, end_ns: int) -> dict[str, Any] | None:
        return next(journal.scan("point", entry.instrument, start_ns, end_ns), None)

    # A message states its time to the microsecond, and the journal keys it to the nanosecond, so bisect.
    low_ns = nanoseconds(entry.time)
    high_ns = low_ns + 1000
    if (point := between(low_ns, high_ns)) is None:
        return None
    while high_ns - low_ns > 1:
        middle_ns = (low_ns + high_ns) // 2
        low_ns, high_ns = (low_ns, middle_ns) if between(low_ns, middle_ns) else (middle_ns, high_ns)
    return Message("point", point["site"], entry.instrument, low_ns, point)


def with_edits(message: Message, entry: Entry) -> Message:
    body = message.body | entry.editable_keys()
    return Message("point", message.site, message.instrument, message.time_ns, body)
