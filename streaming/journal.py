"""The SQLite journal: what is to be delivered, how far each destination has got, and the history."""

import sqlite3
import threading
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple, Self

import orjson

from streaming.message import Message

FORMAT_VERSION = 1
_APPLICATION_ID = int.from_bytes(b"Eddy")
# AUTOINCREMENT: a position is never used twice, so cursors stay valid when rows are deleted.
# A message with an empty topic is not for a broker.
_SCHEMA = f"""
BEGIN IMMEDIATE;
CREATE TABLE IF NOT EXISTS messages (
    position INTEGER PRIMARY KEY AUTOINCREMENT,
    kind TEXT NOT NULL,
    instrument TEXT NOT NULL,
    time_ns INTEGER NOT NULL,
    topic TEXT NOT NULL,
    zlib_json BLOB NOT NULL
);
CREATE INDEX IF NOT EXISTS by_instrument ON messages (kind, instrument, time_ns);
CREATE INDEX IF NOT EXISTS by_time ON messages (kind, time_ns);
CREATE TABLE IF NOT EXISTS cursors (destination TEXT PRIMARY KEY, position INTEGER NOT NULL);
CREATE TABLE IF NOT EXISTS alert_states (
    instrument TEXT NOT NULL,
    name TEXT NOT NULL,
    json BLOB NOT NULL,
    PRIMARY KEY (instrument, name)
);
PRAGMA application_id = {_APPLICATION_ID};
PRAGMA user_version = {FORMAT_VERSION};
COMMIT;
"""
_UNDELIVERED = """
FROM messages NOT INDEXED WHERE position > (SELECT position FROM cursors WHERE destination = ?)
AND kind IN ({})
"""
# Several alerts can change at one instant; any other kind at the same time is the same window again.
_NOT_SUPERSEDED = """NOT EXISTS (
    SELECT 1 FROM messages later WHERE later.kind = m.kind AND later.instrument = m.instrument
    AND later.time_ns = m.time_ns AND later.position > m.position
)"""


class JournalError(Exception):
    """The journal cannot be opened, read or written. The text is one line, for the user."""


class Entry(NamedTuple):
    """A stored message. `payload` is None if its bytes are damaged."""

    position: int
    instrument: str
    time_ns: int
    topic: str
    payload: bytes | None


class Journal:
    """Calls block, and may come from any thread. A `read_only` opener works beside a running writer."""

    def __init__(self, path: Path | str, *, read_only: bool = False) -> None:
        self.path = Path(path)
        self._lock = threading.Lock()
        if read_only and not self.path.exists():
            raise JournalError(f"there is no journal at {self.path}: check the data folder")
        with self._guard("open"):
            if not read_only:
                self.path.parent.mkdir(parents=True, exist_ok=True)
            target = f"{self.path.absolute().as_uri()}?mode=ro" if read_only else self.path
            self._db = sqlite3.connect(target, uri=read_only, check_same_thread=False)
            try:
                self._prepare(read_only)
            except BaseException:
                self._db.close()
                raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        with self._guard("close"):
            self._db.close()

    def history(
        self,
        kind: str,
        instrument: str | None = None,
        start_ns: int | None = None,
        end_ns: int | None = None,
        limit: int | None = None,
    ) -> list[dict[str, Any]]:
        """Parsed messages in [start_ns, end_ns), oldest first. `limit` keeps the newest ones.

        Of a window that was stored twice, only the later version is returned.
        """
        filters = {"kind = ?": kind, "instrument = ?": instrument}
        filters_ns = {"time_ns >= ?": start_ns, "time_ns < ?": end_ns}
        given = {test: value for test, value in (filters | filters_ns).items() if value is not None}
        where = " AND ".join([*given] if kind == "alert" else [*given, _NOT_SUPERSEDED])
        with self._guard("read"):
            rows = self._db.execute(
                f"SELECT zlib_json FROM messages m WHERE {where} "
                "ORDER BY time_ns DESC, position DESC LIMIT ?",
                [*given.values(), -1 if limit is None else limit],
            ).fetchall()
            return [orjson.loads(zlib.decompress(packed)) for (packed,) in reversed(rows)]

    def append(self, messages: Sequence[Message], *, alerts_to_mqtt: bool = True) -> None:
        """Store all of them or none. They are on the disk when this returns."""
        rows, states = [], []
        for m in messages:
            topic = m.topic if alerts_to_mqtt or m.kind != "alert" else ""
            rows.append((m.kind, m.instrument, int(m.time_ns), topic, zlib.compress(m.payload, 1)))
            event = orjson.loads(m.payload) if m.kind == "alert" else {}
            if event.get("name") and not event.get("replayed"):
                states.append((m.instrument, str(event["name"]), m.payload))
        with self._guard("write"), self._db:
            self._db.executemany("INSERT INTO messages VALUES (NULL, ?, ?, ?, ?, ?)", rows)
            self._db.executemany("INSERT OR REPLACE INTO alert_states VALUES (?, ?, ?)", states)

    def alert_states(self) -> list[dict[str, Any]]:
        """The last event of each instrument's each rule, leaving out replayed and damaged ones."""
        with self._guard("read"):
            rows = self._db.execute("SELECT json FROM alert_states ORDER BY instrument, name").fetchall()
        events = []
        for (payload,) in rows:
            with suppress(orjson.JSONDecodeError):
                events.append(orjson.loads(payload))
        return events

    def enrol(self, destination: str, kinds: Sequence[str], *, from_start: bool) -> int:
        """Give a destination a cursor unless it has one, and return how many messages await it."""
        with self._guard("write"), self._db:
            (last,) = self._db.execute("SELECT coalesce(max(position), 0) FROM messages").fetchone()
            self._db.execute(
                "INSERT OR IGNORE INTO cursors VALUES (?, ?)", (destination, 0 if from_start else last)
            )
            query = f"SELECT count(*) {_undelivered(kinds)}"
            return int(self._db.execute(query, (destination, *kinds)).fetchone()[0])

    def undelivered(self, destination: str, kinds: Sequence[str], limit: int) -> list[Entry]:
        """The first messages of these kinds after the destination's cursor."""
        with self._guard("read"):
            rows = self._db.execute(
                f"SELECT position, instrument, time_ns, topic, zlib_json {_undelivered(kinds)} "
                "ORDER BY position LIMIT ?",
                (destination, *kinds, limit),
            ).fetchall()
        return [Entry._make((*columns, _maybe_unpack(packed))) for *columns, packed in rows]

    def advance(self, destination: str, position: int) -> None:
        """Record that the destination has everything up to and including `position`."""
        with self._guard("write"), self._db:
            self._db.execute("UPDATE cursors SET position = ? WHERE destination = ?", (position, destination))

    def _prepare(self, read_only: bool) -> None:
        application, version, tables = self._db.execute(
            "SELECT *, (SELECT count(*) FROM sqlite_master) FROM pragma_application_id, pragma_user_version"
        ).fetchone()
        if application != _APPLICATION_ID and (tables or read_only):
            raise JournalError(f"{self.path} is not an Eddywatch journal: choose another data folder")
        if version > FORMAT_VERSION:
            raise JournalError(
                f"the journal {self.path} has format {version}, and this release reads up to "
                f"{FORMAT_VERSION}: upgrade Eddywatch, or choose another data folder"
            )
        if not read_only:
            self._db.execute("PRAGMA journal_mode = WAL")
            self._db.execute("PRAGMA synchronous = FULL")
            self._db.executescript(_SCHEMA)

    @contextmanager
    def _guard(self, action: str) -> Iterator[None]:
        try:
            with self._lock:
                yield
        except (sqlite3.Error, OSError, zlib.error) as error:
            raise JournalError(
                f"cannot {action} the journal {self.path} ({error}): "
                "check the disk and permissions, or choose another data folder"
            ) from error


def _undelivered(kinds: Sequence[str]) -> str:
    return _UNDELIVERED.format(", ".join("?" * len(kinds)))


def _maybe_unpack(packed: bytes) -> bytes | None:
    try:
        return zlib.decompress(packed)
    except zlib.error:
        return None
