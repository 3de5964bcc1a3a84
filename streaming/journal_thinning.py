"""Finds the messages that can be spared, so that they are deleted before any that must be kept.

The application's `Retention` picks the messages to keep from each stream, which is one kind of one instrument.
The table `stretches` has a row for each pick, with what can be spared since the pick before. It is only an
index: it is built as the journal grows, and can be built again from the messages.
"""

import sqlite3
import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import Any, NamedTuple

import orjson

# A message's `Retention.fields`, with its `time_ns` and `position` in the journal.
Summary = dict[str, Any]
# Yields a stream's summaries whose time is in [start, end), oldest first. None leaves that side open.
Scan = Callable[[int | None, int | None], Iterator[Summary]]

SCHEMA = """
CREATE TABLE IF NOT EXISTS stretches (
    kind TEXT NOT NULL,
    instrument TEXT NOT NULL,
    until_ns INTEGER NOT NULL,
    after_ns INTEGER NOT NULL,
    pick INTEGER NOT NULL,
    helper INTEGER NOT NULL,
    first_spare INTEGER NOT NULL,
    last_spare INTEGER NOT NULL,
    spare_bytes INTEGER NOT NULL,
    kept_bytes INTEGER NOT NULL,
    PRIMARY KEY (kind, instrument, until_ns)
) WITHOUT ROWID;
CREATE INDEX IF NOT EXISTS by_spare ON stretches (first_spare, last_spare, spare_bytes) WHERE spare_bytes > 0;
CREATE TABLE IF NOT EXISTS streams (
    kind TEXT NOT NULL,
    instrument TEXT NOT NULL,
    seen INTEGER NOT NULL,
    state TEXT NOT NULL,
    PRIMARY KEY (kind, instrument)
) WITHOUT ROWID;
"""
_EARLIEST_NS, _LATEST_NS = -(2**63), 2**63 - 1
_DAY_NS = 86_400 * 10**9
# A new message can change the picks just before it, as a fuller version of a filling window does.
_PICKS_REDONE = 2
_PICKS_AT_ONCE = 100
_CACHED_SUMMARIES = 4096
_IN_STRETCH = "FROM messages WHERE kind = ? AND instrument = ? AND time_ns > ? AND time_ns <= ?"


class Pick(NamedTuple):
    """A message to keep. `helper` is an earlier one that must stay too, for this one to be picked again."""

    message: Summary
    helper: Summary | None = None
    # False if every message since the pick before must stay, and for the newest pick those after it too.
    may_thin: bool = True


@dataclass(frozen=True)
class Retention:
    """Which messages to keep. Kinds that are not named here are all kept."""

    # By kind: yields the picks of a stream that follow a given pick, or all of them.
    pickers: Mapping[str, Callable[[Scan, Summary | None], Iterator[Pick]]]
    # What the pickers read of a message, and which of those it must have to be picked.
    fields: Sequence[str]
    required_fields: Sequence[str]
    # The most that the spare messages may take. None leaves that to the cap.
    spare_bytes: int | None = None
    # A message of a key's kind also stays if one of the value's kind, earlier in `pickers`, is picked at its time.
    companions: Mapping[str, str] = field(default_factory=dict)


class Stretch(NamedTuple):
    """A stream's messages in (`after_ns`, `until_ns`]. `pick`, `helper` and the spares are positions, or 0."""

    kind: str
    instrument: str
    until_ns: int
    after_ns: int
    pick: int
    helper: int
    first_spare: int = 0
    last_spare: int = 0
    spare_bytes: int = 0
    kept_bytes: int = 0


class Thinning:
    """`delivered_kinds` gives the kinds that each destination in use takes."""

    def __init__(
        self, db: sqlite3.Connection, retention: Retention, delivered_kinds: Mapping[str, Sequence[str]]
    ) -> None:
        self._db, self._retention, self._delivered_kinds = db, retention, delivered_kinds
        self._summaries: dict[int, Summary | None] = {}

    def sort(self) -> bool:
        """Index some more of the messages. Return True once all are indexed."""
        with self._db:
            self._note_new_messages()
            waiting = self._db.execute("SELECT kind, instrument FROM streams WHERE state = 'new'").fetchall()
            order = list(self._retention.pickers)
            waiting.sort(key=lambda stream: order.index(stream[0]))
            done = [self._sort_stream(*stream) for stream in waiting]
        return all(done)

    def spare_bytes(self) -> int:
        query = "SELECT total(spare_bytes) FROM stretches INDEXED BY by_spare WHERE spare_bytes > 0"
        return int(self._db.execute(query).fetchone()[0])

    def kept_bytes_per_day(self) -> float:
        """Return how fast the kept messages grew over the last day of each stream that still runs."""
        streams = self._db.execute("SELECT kind, instrument FROM streams").fetchall()
        newest = {
            stream: last[0].until_ns
            for stream in streams
            if (last := self._last_picks(stream[0], stream[1], 1))
        }
        since_ns, rate = max(newest.values(), default=0) - _DAY_NS, 0.0
        for stream, until_ns in newest.items():
            count, mean_bytes, first_ns = self._db.execute(
                "SELECT count(*), avg(kept_bytes), min(until_ns) FROM stretches "
                "WHERE kind = ? AND instrument = ? AND until_ns >= ? AND pick",
                (*stream, since_ns),
            ).fetchone()
            if count > 1:
                rate += mean_bytes * (count - 1) * _DAY_NS / (until_ns - first_ns)
        return rate

    def maybe_oldest(self, *, delivered_only: bool) -> Stretch | None:
        """Return the oldest stretch that has spare messages."""
        tests, values = ["spare_bytes > 0"], list[object]()
        for destination, kinds in self._delivered_kinds.items() if delivered_only else ():
            tests.append(
                f"NOT (kind IN ({', '.join('?' * len(kinds))}) AND ("
                "last_spare > (SELECT position FROM cursors WHERE destination = ?) OR EXISTS ("
                "SELECT 1 FROM owed WHERE destination = ? AND after < last_spare AND last >= first_spare)))"
            )
            values += [*kinds, destination, destination]
        query = (
            f"SELECT * FROM stretches INDEXED BY by_spare WHERE {' AND '.join(tests)} ORDER BY first_spare"
        )
        row = self._db.execute(f"{query} LIMIT 1", values).fetchone()
        return Stretch(*row) if row else None

    def spares(self, stretch: Stretch) -> list[int]:
        """Return the positions, newest first: the picks then hold at every step of their deletion."""
        return [position for position, _ in reversed(self._spares(stretch)) if position <= stretch.last_spare]

    def note_thinned(self, stretch: Stretch) -> None:
        with self._db:
            self._store(stretch._replace(spare_bytes=0))

    def note_deleted(self, kind: str, instrument: str, time_ns: int) -> None:
        """Forget a pick that the cap took. Call inside the transaction that deletes it."""
        self._db.execute(
            "DELETE FROM stretches WHERE kind = ? AND instrument = ? AND until_ns = ?",
            (kind, instrument, time_ns),
        )

    def _note_new_messages(self) -> None:
        """Take back the stretches that new messages may change. A clock that was set back reaches far."""
        kinds = list(self._retention.pickers)
        arrived = self._db.execute(
            "SELECT kind, instrument, min(time_ns), max(position) FROM messages NOT INDEXED "
            "WHERE position > (SELECT coalesce(max(seen), 0) FROM streams) "
            f"AND kind IN ({', '.join('?' * len(kinds))}) GROUP BY 1, 2",
            kinds,
        ).fetchall()
        for kind, instrument, first_ns, seen in arrived:
            before = self._last_picks(kind, instrument, _PICKS_REDONE + 1, first_ns)[_PICKS_REDONE:]
            self._db.execute(
                "DELETE FROM stretches WHERE kind = ? AND instrument = ? AND until_ns > ?",
                (kind, instrument, before[0].until_ns if before else _EARLIEST_NS),
            )
            self._db.execute("REPLACE INTO streams VALUES (?, ?, ?, 'new')", (kind, instrument, seen))

    def _last_picks(
        self, kind: str, instrument: str, count: int, before_ns: int = _LATEST_NS
    ) -> list[Stretch]:
        rows = self._db.execute(
            "SELECT * FROM stretches WHERE kind = ? AND instrument = ? AND until_ns < ? AND pick "
            "ORDER BY until_ns DESC LIMIT ?",
            (kind, instrument, before_ns, count),
        )
        return [Stretch(*row) for row in rows]

    def _sort_stream(self, kind: str, instrument: str) -> bool:
        stream, last = (kind, instrument), self._last_picks(kind, instrument, 1)
        after_ns = last[0].until_ns if last else _EARLIEST_NS
        picks = self._retention.pickers[kind](
            lambda start_ns, end_ns: self._scan(kind, instrument, start_ns, end_ns),
            self._maybe_summary(last[0].pick, after_ns) if last else None,
        )
        found = list(islice((each for each in picks if each.message["time_ns"] > after_ns), _PICKS_AT_ONCE))
        for message, helper, may_thin in found:
            positions = message["position"], helper["position"] if helper else 0
            self._measure(Stretch(*stream, message["time_ns"], after_ns, *positions), may_thin)
            after_ns = message["time_ns"]
        if len(found) == _PICKS_AT_ONCE:
            return False
        # What follows the last pick is spare too, except for the newest message, from which a restart goes on.
        newest = self._db.execute(
            f"SELECT time_ns, position {_IN_STRETCH} ORDER BY time_ns DESC, position DESC LIMIT 1",
            (*stream, after_ns, _LATEST_NS),
        ).fetchone()
        if newest:
            self._measure(
                Stretch(*stream, newest[0], after_ns, 0, newest[1]), bool(found) and found[-1].may_thin
            )
        self._db.execute("UPDATE streams SET state = 'sorted' WHERE kind = ? AND instrument = ?", stream)
        return True

    def _measure(self, stretch: Stretch, may_thin: bool) -> None:
        spares = dict(self._spares(stretch) if may_thin else ())
        (all_bytes,) = self._db.execute(
            f"SELECT total(length(zlib_json)) {_IN_STRETCH}",
            (*stretch[:2], stretch.after_ns, stretch.until_ns),
        ).fetchone()
        self._store(
            stretch._replace(
                first_spare=min(spares, default=0),
                last_spare=max(spares, default=0),
                spare_bytes=sum(spares.values()),
                kept_bytes=int(all_bytes) - sum(spares.values()),
            )
        )

    def _store(self, stretch: Stretch) -> None:
        self._db.execute(f"REPLACE INTO stretches VALUES ({', '.join('?' * len(stretch))})", stretch)

    def _spares(self, stretch: Stretch) -> list[tuple[int, int]]:
        """Return each spare message's position and size, oldest first."""
        return self._db.execute(
            f"SELECT position, length(zlib_json) {_IN_STRETCH} AND position NOT IN (?, ?) AND NOT EXISTS ("
            "SELECT 1 FROM stretches s WHERE s.kind = ? AND s.instrument = ?2 AND s.until_ns = time_ns AND pick"
            ") ORDER BY time_ns, position",
            (
                *(stretch.kind, stretch.instrument, stretch.after_ns, stretch.until_ns),
                *(stretch.pick, stretch.helper, self._retention.companions.get(stretch.kind)),
            ),
        ).fetchall()

    def _scan(
        self, kind: str, instrument: str, start_ns: int | None, end_ns: int | None
    ) -> Iterator[Summary]:
        """Yield the messages that `Journal.scan` does: the last version at each time, unless it is damaged."""
        next_ns = _EARLIEST_NS if start_ns is None else start_ns
        query = (
            "SELECT max(position), time_ns FROM messages WHERE kind = ? AND instrument = ? "
            "AND time_ns >= ? AND time_ns < ? GROUP BY time_ns ORDER BY time_ns LIMIT 8"
        )
        end_ns = _LATEST_NS if end_ns is None else end_ns
        while rows := self._db.execute(query, (kind, instrument, next_ns, end_ns)).fetchall():
            yield from filter(None, (self._maybe_summary(*row) for row in rows))
            next_ns = rows[-1][1] + 1

    def _maybe_summary(self, position: int, time_ns: int) -> Summary | None:
        if position not in self._summaries:
            if len(self._summaries) >= _CACHED_SUMMARIES:
                self._summaries.clear()
            row = self._db.execute(
                "SELECT zlib_json FROM messages WHERE position = ?", (position,)
            ).fetchone()
            try:
                body = orjson.loads(zlib.decompress(row[0])) if row else {}
            except zlib.error:
                body = {}
            summary = {key: body[key] for key in self._retention.fields if key in body}
            is_whole = all(key in summary for key in self._retention.required_fields)
            self._summaries[position] = (
                summary | {"time_ns": time_ns, "position": position} if is_whole else None
            )
        return self._summaries[position]
