"""The edge's journal: every instrument's frames in one SQLite file, the oldest dropped past a cap."""

import logging
import secrets
import sqlite3
import threading
from collections import deque
from collections.abc import Generator, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from itertools import chain, islice
from pathlib import Path

from streaming.database import JournalError, open_checked
from streaming.disk import bytes_allowed
from streaming.relay.frames import Frame, FrameError, joined

log = logging.getLogger(__name__)

FORMAT_VERSION = 1
_APPLICATION_ID = int.from_bytes(b"EdRw")
_MAX_UNSAVED_BYTES = 32 << 20
_LATEST_OPENINGS = 4
# Each write is synced, so that a published number is never given out again after a power cut.
_SCHEMA = f"""
PRAGMA journal_mode = WAL;
PRAGMA synchronous = FULL;
BEGIN IMMEDIATE;
CREATE TABLE IF NOT EXISTS frames (
    position INTEGER PRIMARY KEY,
    instrument TEXT NOT NULL,
    end_number INTEGER NOT NULL,
    last_ns INTEGER NOT NULL,
    payload BLOB NOT NULL
);
CREATE INDEX IF NOT EXISTS by_number ON frames (instrument, end_number);
CREATE INDEX IF NOT EXISTS by_time ON frames (instrument, last_ns);
CREATE TABLE IF NOT EXISTS streams (
    instrument TEXT PRIMARY KEY,
    stream TEXT NOT NULL,
    end_number INTEGER NOT NULL,
    sent INTEGER NOT NULL,
    is_cut INTEGER NOT NULL
);
CREATE TABLE IF NOT EXISTS openings (
    instrument TEXT NOT NULL,
    number INTEGER NOT NULL,
    data BLOB NOT NULL,
    PRIMARY KEY (instrument, number)
);
PRAGMA application_id = {_APPLICATION_ID};
PRAGMA user_version = {FORMAT_VERSION};
COMMIT;
"""


@dataclass
class Progress:
    """How far a stream has been numbered and confirmed, and whether its last chunk is a cut."""

    instrument: str
    stream: str
    end: int = 0
    sent: int = 0
    is_cut: bool = True


@dataclass(frozen=True)
class Entry:
    """What one instrument has to save. `openings` are by the number of their first chunk."""

    progress: Progress
    frames: Sequence[Frame]
    openings: dict[int, bytes]


class Store:
    """Calls block, and may come from any thread. Only opening raises: unsaved frames wait in memory.

    Without `max_bytes`, the store grows until only `reserve_bytes` are free on its disk.
    """

    def __init__(self, path: Path, max_bytes: int | None, reserve_bytes: int = 0) -> None:
        self.error: str | None = None
        self._path, self._max_bytes, self._reserve_bytes = path, max_bytes, reserve_bytes
        self._lock = threading.Lock()
        self._unsaved: deque[tuple[str, Frame]] = deque()
        self._unsaved_bytes = 0
        self._unsaved_openings: dict[tuple[str, int], bytes] = {}
        try:
            with open_checked(path, "from `eddywatch forward`", _APPLICATION_ID, FORMAT_VERSION) as self._db:
                self._db.executescript(_SCHEMA)
                self._progress = {row[0]: Progress(*row) for row in self._db.execute("SELECT * FROM streams")}
        except (sqlite3.Error, OSError) as error:
            raise JournalError(f"cannot open {path} ({error}): choose another data folder") from error

    def close(self) -> None:
        with self._lock:
            self._db.close()

    def progress(self, instrument: str) -> Progress:
        """Return the progress as last saved, or the beginning of a new stream."""
        known = self._progress.get(instrument)
        return replace(known) if known else Progress(instrument, secrets.token_hex(8))

    def save(self, entries: Sequence[Entry]) -> None:
        with self._lock:
            for entry in entries:
                name = entry.progress.instrument
                self._progress[name] = entry.progress
                self._unsaved += [(name, frame) for frame in entry.frames]
                self._unsaved_bytes += sum(frame.size_bytes for frame in entry.frames)
                self._unsaved_openings |= {(name, number): data for number, data in entry.openings.items()}
            try:
                # Write only a few frames while the disk fails, so that each retry stays cheap.
                self._write(min(len(self._unsaved), 256) if self.error else len(self._unsaved))
                self.error = None if not self._unsaved else self.error
            except (sqlite3.Error, OSError) as error:
                if not self.error:
                    log.warning("cannot write %s (%s); forwarding goes on from memory", self._path, error)
                self.error = f"cannot write {self._path.name} ({error}): free some disk space"
                while self._unsaved_bytes > _MAX_UNSAVED_BYTES:
                    self._unsaved_bytes -= self._unsaved.popleft()[1].size_bytes

    def read(self, instrument: str, first: int) -> Frame | None:
        """Return chunks from number `first`, or from the next one that is still kept."""
        with self._lock, closing(self._frames(instrument, "end_number", first + 1)) as saved:
            return joined(chain(saved, (frame for name, frame in self._unsaved if name == instrument)), first)

    def number_after(self, instrument: str, time_ns: int) -> tuple[int | None, bool]:
        """Return the number of the first chunk after `time_ns`, and whether a chunk has exactly that time."""
        with self._lock:
            # Read several frames, since they overlap in time where the clock was set back.
            frames = list(self._frames(instrument, "last_ns", time_ns, limit=8))
            frames += [frame for name, frame in self._unsaved if name == instrument]
        times = [
            each for frame in frames for each in enumerate((c.time_ns for c in frame.chunks), frame.first)
        ]
        for number, arrival_ns in times:
            if arrival_ns == time_ns:
                return number + 1, True
        return next((number for number, arrival_ns in times if arrival_ns > time_ns), None), False

    def openings(self, instrument: str, before: int) -> tuple[bytes, ...]:
        query = "SELECT data FROM openings WHERE instrument = ? AND number < ? ORDER BY number"
        with self._lock, suppress(sqlite3.Error):
            return tuple(data for (data,) in self._db.execute(query, (instrument, before)))
        return ()

    def _frames(
        self, instrument: str, column: str, least: int, limit: int = -1
    ) -> Generator[Frame, None, None]:
        """Yield the saved frames, skipping damaged ones. The shore counts those as gaps."""
        query = f"SELECT payload FROM frames WHERE instrument = ? AND {column} >= ? ORDER BY {column} LIMIT ?"
        with suppress(sqlite3.Error), closing(self._db.execute(query, (instrument, least, limit))) as rows:
            for (payload,) in rows:
                with suppress(FrameError):
                    yield Frame.decode(payload)

    def _write(self, count: int) -> None:
        frames = list(islice(self._unsaved, count))
        with self._db as db:
            rows = [(name, frame.end, frame.chunks[-1].time_ns, frame.encode()) for name, frame in frames]
            self._evict_for(sum(len(row[-1]) for row in rows))
            db.executemany("INSERT INTO frames VALUES (NULL, ?, ?, ?, ?)", rows)
            db.executemany(
                "INSERT OR REPLACE INTO streams VALUES (?, ?, ?, ?, ?)",
                [(p.instrument, p.stream, p.end, p.sent, p.is_cut) for p in self._progress.values()],
            )
            for (name, number), data in self._unsaved_openings.items():
                db.execute("INSERT OR REPLACE INTO openings VALUES (?, ?, ?)", (name, number, data))
                # Always keep the stream's first opening: later ones may all lack the configuration.
                db.execute(
                    "DELETE FROM openings WHERE instrument = :name AND number > 0 AND number NOT IN "
                    "(SELECT number FROM openings WHERE instrument = :name ORDER BY number DESC LIMIT :kept)",
                    {"name": name, "kept": _LATEST_OPENINGS},
                )
        self._unsaved_openings.clear()
        for _ in frames:
            self._unsaved_bytes -= self._unsaved.popleft()[1].size_bytes

    def _evict_for(self, needed_bytes: int) -> None:
        used = (
            "SELECT (page_count - freelist_count) * page_size "
            "FROM pragma_page_count, pragma_freelist_count, pragma_page_size"
        )
        oldest = (
            "DELETE FROM frames WHERE position IN (SELECT position FROM frames ORDER BY position LIMIT 8)"
        )
        max_bytes = self._max_bytes or bytes_allowed(
            self._path, self._path.stat().st_size, self._reserve_bytes
        )
        while self._db.execute(used).fetchone()[0] + needed_bytes > max_bytes:
            if not self._db.execute(oldest).rowcount:
                return
