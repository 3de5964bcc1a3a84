"""The SQLite journal: what is to be delivered, how far each destination has got, and the history."""

import sqlite3
import threading
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple, Self

import orjson

from streaming import journal_losses, journal_thinning
from streaming.database import JournalError, damage_error, is_empty, open_checked, refuse_if_emptied
from streaming.journal_limit import SizeLimit
from streaming.journal_losses import Loss, has_record, read_losses, record_losses
from streaming.journal_thinning import Retention
from streaming.message import Message

FORMAT_VERSION = 1
_APPLICATION_ID = int.from_bytes(b"Eddy")
# AUTOINCREMENT never uses a position twice, so cursors stay valid when rows are deleted.
# A message with an empty topic is not for a broker.
# A destination's undelivered messages are those after its cursor, and those in its spans in `owed`.
# Release 0.1.0 lacks the tables of losses and of thinning, and ignores them, so the format is the same.
_SCHEMA = f"""
PRAGMA journal_mode = WAL;
PRAGMA synchronous = FULL;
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
CREATE TABLE IF NOT EXISTS owed (destination TEXT NOT NULL, after INTEGER NOT NULL, last INTEGER NOT NULL);
CREATE TABLE IF NOT EXISTS alert_states (
    instrument TEXT NOT NULL,
    name TEXT NOT NULL,
    json BLOB NOT NULL,
    PRIMARY KEY (instrument, name)
);
{journal_losses.SCHEMA}
{journal_thinning.SCHEMA}
PRAGMA application_id = {_APPLICATION_ID};
PRAGMA user_version = {FORMAT_VERSION};
"""
# A later message of the same kind, instrument and time is a newer version of the same window.
# This does not hold for alerts, since several rules can change at one instant.
_NOT_SUPERSEDED = """NOT EXISTS (
    SELECT 1 FROM messages later WHERE later.kind = m.kind AND later.instrument = m.instrument
    AND later.time_ns = m.time_ns AND later.position > m.position
)"""
_ROW_BYTES = 4096  # what a row may add to the indexes

Span = tuple[int, int]  # positions after the first, up to and including the second


class Entry(NamedTuple):
    """A stored message. `payload` is None if its bytes are damaged."""

    position: int
    instrument: str
    time_ns: int
    topic: str
    payload: bytes | None
    is_superseded: bool = False
    is_late: bool = False


class Journal:
    """Calls block, and may come from any thread. A `read_only` opener works beside a running writer.

    `deleted` gathers the position and kind of each message that was deleted to make room. With a `retention`,
    the messages that it does not keep go first. `unreadable` gathers the damaged messages that a read passed over.
    """

    def __init__(
        self,
        path: Path | str,
        *,
        read_only: bool = False,
        cap_bytes: int | None = None,
        retention: Retention | None = None,
    ) -> None:
        self.path = Path(path)
        self.deleted: list[tuple[int, str]] = []
        self.unreadable: set[Loss] = set()
        self._delivered_kinds: dict[str, Sequence[str]] = {}
        self._lock = threading.Lock()
        if read_only and not self.path.exists():
            raise JournalError(f"there is no journal at {self.path}: check the data folder")
        with self._guard("open"):
            refuse_if_emptied(self.path)
        opening = open_checked(self.path, "an Eddywatch journal", _APPLICATION_ID, FORMAT_VERSION, read_only)
        with self._guard("open"), opening as self._db:
            if not read_only:
                self._create_tables()
            self._limit = None
            if cap_bytes or retention:
                self._limit = SizeLimit(
                    self._db, self.path, cap_bytes, retention, self._delivered_kinds, self.deleted
                )

    def _create_tables(self) -> None:
        earlier_losses = []
        if is_empty(self._db):
            self._db.execute("PRAGMA auto_vacuum = INCREMENTAL")  # so that a lower cap can shrink it
        elif not has_record(self._db):
            earlier_losses = read_losses(self._db)
        with self._db:
            self._db.executescript(_SCHEMA)
            record_losses(self._db, earlier_losses)

    @property
    def days_left(self) -> float | None:
        """The time until the cap deletes a message that the retention keeps, if that is known."""
        return self._limit.days_left if self._limit else None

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
        """Return the parsed messages in [start_ns, end_ns), oldest first. `limit` keeps the newest ones.

        Of a window that was stored twice, only the later version is returned.
        """
        filters = {"kind = ?": kind, "instrument = ?": instrument}
        filters_ns = {"time_ns >= ?": start_ns, "time_ns < ?": end_ns}
        given = {test: value for test, value in (filters | filters_ns).items() if value is not None}
        where = " AND ".join([*given] if kind == "alert" else [*given, _NOT_SUPERSEDED])
        with self._guard("read"):
            rows = self._db.execute(
                f"SELECT instrument, time_ns, zlib_json FROM messages m WHERE {where} "
                "ORDER BY time_ns DESC, position DESC LIMIT ?",
                [*given.values(), -1 if limit is None else limit],
            ).fetchall()
        return [body for row in reversed(rows) if (body := self._maybe_parse(kind, *row)) is not None]

    def scan(
        self,
        kind: str,
        instrument: str,
        start_ns: int | None = None,
        end_ns: int | None = None,
        spacing_ns: int = 0,
    ) -> Iterator[dict[str, Any]]:
        """Yield what `history` returns, at least `spacing_ns` apart. Skipped messages are not read."""
        # The + in the query keeps SQLite on the equality, not on the range, which would make this quadratic.
        next_ns = -(2**63) if start_ns is None else start_ns
        while True:
            with self._guard("read"):
                rows = self._db.execute(
                    "SELECT time_ns, zlib_json FROM messages WHERE kind = ?1 AND instrument = ?2 AND time_ns = ("
                    "SELECT min(time_ns) FROM messages WHERE kind = ?1 AND instrument = ?2 AND time_ns >= ?3"
                    ") AND +time_ns < ?4 ORDER BY position",
                    (kind, instrument, next_ns, 2**63 - 1 if end_ns is None else end_ns),
                ).fetchall()
            if not rows:
                return
            for row in rows if kind == "alert" else rows[-1:]:
                if (body := self._maybe_parse(kind, instrument, *row)) is not None:
                    yield body
            next_ns = rows[0][0] + max(1, spacing_ns)

    def _maybe_parse(self, kind: str, instrument: str, time_ns: int, packed: bytes) -> dict[str, Any] | None:
        if (payload := maybe_unpack(packed)) is None:
            self.unreadable.add(Loss("damaged", kind, instrument, time_ns, time_ns, 1))
            return None
        body: dict[str, Any] = orjson.loads(payload)
        return body

    def losses(self) -> list[Loss]:
        """Return what was deleted or lost, and then what this opener has found unreadable so far."""
        with self._guard("read"):
            return read_losses(self._db) + journal_losses.joined(self.unreadable)

    def record_losses(self, losses: Sequence[Loss]) -> None:
        with self._guard("write"), self._db:
            record_losses(self._db, losses)

    def verify(self) -> None:
        """Read every page, and raise `JournalError` if the file's structure is damaged."""
        with self._guard("read"):
            (verdict,) = self._db.execute("PRAGMA quick_check(1)").fetchone()
            if verdict != "ok":
                raise damage_error("database disk image is malformed")

    def instruments(self, kind: str) -> list[str]:
        """Return the names of the instruments that have messages of this kind."""
        with self._guard("read"):
            rows = self._db.execute(
                "SELECT DISTINCT instrument FROM messages WHERE kind = ? ORDER BY 1", (kind,)
            )
            return [name for (name,) in rows]

    def append(self, messages: Sequence[Message], *, alerts_to_mqtt: bool = True) -> None:
        """Store the messages. They are on the disk when this returns."""
        done = 0
        while rest := messages[done:]:
            done += self.append_some(rest, [None] * len(rest), alerts_to_mqtt=alerts_to_mqtt)

    def append_some(
        self, messages: Sequence[Message], positions: Sequence[int | None], *, alerts_to_mqtt: bool
    ) -> int:
        """Store as many as the cap lets into one transaction, at least one, and return how many."""
        rows: list[tuple[object, ...]] = []
        states, packed_bytes = [], 0
        for position, m in zip(positions, messages, strict=True):
            packed = zlib.compress(m.payload, 1)
            step_bytes = packed_bytes + len(packed) + len(rows) * _ROW_BYTES
            if rows and self._limit and step_bytes > self._limit.step_bytes:
                break
            packed_bytes += len(packed)
            topic = m.topic if alerts_to_mqtt or m.kind != "alert" else ""
            rows.append((position, m.kind, m.instrument, int(m.time_ns), topic, packed))
            event = orjson.loads(m.payload) if m.kind == "alert" else {}
            if event.get("name") and not event.get("replayed"):
                states.append((m.instrument, str(event["name"]), m.payload))
        with self._guard("write"):
            if self._limit:
                self._limit.evict_for(len(rows), packed_bytes)
            with self._db:
                self._db.execute("BEGIN IMMEDIATE")
                moved = self._take_points_at([at for at in positions[: len(rows)] if at is not None])
                self._db.executemany("INSERT INTO messages VALUES (?, ?, ?, ?, ?, ?)", rows + moved)
                self._db.executemany("INSERT OR REPLACE INTO alert_states VALUES (?, ?, ?)", states)
        return len(rows)

    def _take_points_at(self, positions: list[int]) -> list[tuple[object, ...]]:
        """Remove test points that another program has put at these positions, and return them as new rows.

        A running monitor gives out positions ahead of time. All later points go too, to keep their order.
        """
        if not positions:
            return []
        later = "FROM messages NOT INDEXED WHERE position >= ? AND kind = 'point'"
        rows = self._db.execute(f"SELECT * {later} ORDER BY position", (min(positions),)).fetchall()
        if not rows or rows[0][0] > max(positions):
            return []
        self._db.execute(f"DELETE {later}", (min(positions),))
        return [(None, *row[1:]) for row in rows]

    def alert_states(self) -> list[dict[str, Any]]:
        """Return the last event of each rule of each instrument, leaving out replayed and damaged ones."""
        with self._guard("read"):
            rows = self._db.execute("SELECT json FROM alert_states ORDER BY instrument, name").fetchall()
        events = []
        for (payload,) in rows:
            with suppress(orjson.JSONDecodeError):
                events.append(orjson.loads(payload))
        return events

    def last_position(self) -> int:
        """Return the highest position ever used. Cursors count too: after a full disk one can be ahead."""
        with self._guard("read"):
            (last,) = self._db.execute(
                "SELECT max(at) FROM (SELECT seq AS at FROM sqlite_sequence "
                "UNION SELECT position FROM cursors UNION SELECT 0)"
            ).fetchone()
        return int(last)

    def enrol(self, destination: str, kinds: Sequence[str], *, from_start: bool) -> tuple[list[Span], int]:
        """Give a destination a cursor unless it has one. Return its undelivered spans and message count."""
        last, name = self.last_position(), (destination,)
        self._delivered_kinds[destination] = kinds
        with self._guard("write"), self._db:
            found = self._db.execute("SELECT position FROM cursors WHERE destination = ?", name).fetchone()
            (cursor,) = found or (0 if from_start else last,)
            if not found:
                self._db.execute("INSERT INTO cursors VALUES (?, ?)", (destination, cursor))
            owed = self._db.execute("SELECT after, last FROM owed WHERE destination = ? ORDER BY 1", name)
            query = f"SELECT count(*) {_in_span(kinds)}"
            counts = {
                span: self._db.execute(query, (*span, *kinds)).fetchone()[0]
                for span in [*owed, (cursor, last)]
            }
        return [span for span in counts if counts[span]], sum(counts.values())

    def read(self, span: Span, kinds: Sequence[str], limit: int) -> list[Entry]:
        """Return the first `limit` messages of these kinds in the span."""
        with self._guard("read"):
            rows = self._db.execute(
                f"SELECT position, instrument, time_ns, topic, zlib_json, {_NOT_SUPERSEDED} "
                f"{_in_span(kinds)} ORDER BY position LIMIT ?",
                (*span, *kinds, limit),
            ).fetchall()
        return [
            Entry(position, instrument, time_ns, topic, maybe_unpack(packed), not is_newest)
            for position, instrument, time_ns, topic, packed, is_newest in rows
        ]

    def advance(self, places: Mapping[str, tuple[int, Sequence[Span]]]) -> None:
        """Record each destination's cursor, and the undelivered spans before that cursor."""
        with self._guard("write"):
            if self._limit:
                self._limit.limit_wal()
            with self._db:
                for name, (cursor, spans) in places.items():
                    self._db.execute("UPDATE cursors SET position = ? WHERE destination = ?", (cursor, name))
                    self._db.execute("DELETE FROM owed WHERE destination = ?", (name,))
                    self._db.executemany("INSERT INTO owed VALUES (?, ?, ?)", [(name, *s) for s in spans])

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


def _in_span(kinds: Sequence[str]) -> str:
    marks = ", ".join("?" * len(kinds))
    return f"FROM messages m NOT INDEXED WHERE position > ? AND position <= ? AND kind IN ({marks})"


def maybe_unpack(packed: bytes) -> bytes | None:
    try:
        return zlib.decompress(packed)
    except (zlib.error, TypeError):
        return None
