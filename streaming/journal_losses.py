"""The journal's lasting record of the messages that it no longer holds."""

import sqlite3
from collections.abc import Iterable
from typing import Literal, NamedTuple

# thinned: an overlapping window was deleted. deleted: the cap took a message that was meant to be kept.
# dropped: it could not be written. damaged: it could not be salvaged. unrecorded: release 0.1.0 removed it.
Cause = Literal["thinned", "deleted", "dropped", "damaged", "unrecorded"]

SCHEMA = """
CREATE TABLE IF NOT EXISTS losses (
    cause TEXT NOT NULL,
    kind TEXT NOT NULL,
    instrument TEXT NOT NULL,
    first_ns INTEGER NOT NULL,
    last_ns INTEGER NOT NULL,
    messages INTEGER NOT NULL
);
"""
# Losses closer together than this share a row, so that the record stays small.
_JOINED_NS = 86_400 * 10**9


class Loss(NamedTuple):
    """Messages with times from `first_ns` to `last_ns`. An empty kind and instrument stand for any."""

    cause: Cause
    kind: str
    instrument: str
    first_ns: int
    last_ns: int
    messages: int

    def joined(self, other: "Loss") -> "Loss":
        return self._replace(
            first_ns=min(self.first_ns, other.first_ns),
            last_ns=max(self.last_ns, other.last_ns),
            messages=self.messages + other.messages,
        )


def joined(losses: Iterable[Loss]) -> list[Loss]:
    """Join the losses of one cause, kind and instrument that lie close together."""
    runs: list[Loss] = []
    for loss in sorted(losses):
        is_near = runs and runs[-1][:3] == loss[:3] and loss.first_ns - runs[-1].last_ns <= _JOINED_NS
        runs.append(runs.pop().joined(loss) if is_near else loss)
    return runs


def record_losses(db: sqlite3.Connection, losses: Iterable[Loss]) -> None:
    """Call inside the transaction that deletes the messages, so that none goes unrecorded."""
    for loss in joined(losses):
        near = db.execute(
            "SELECT rowid, * FROM losses WHERE cause = ? AND kind = ? AND instrument = ? "
            "AND last_ns + ?6 >= ?4 AND first_ns - ?6 <= ?5",
            (*loss[:5], _JOINED_NS),
        ).fetchone()
        row = (near[0], *loss.joined(Loss(*near[1:]))) if near else (None, *loss)
        db.execute(f"REPLACE INTO losses (rowid, {', '.join(Loss._fields)}) VALUES (?,?,?,?,?,?,?)", row)


def read_losses(db: sqlite3.Connection) -> list[Loss]:
    """Oldest first. In a journal of release 0.1.0, which has no record, the unused positions are counted."""
    if has_record(db):
        return [Loss(*row) for row in db.execute("SELECT * FROM losses ORDER BY first_ns")]
    (gone,) = db.execute(
        "SELECT (SELECT seq FROM sqlite_sequence) - (SELECT count(*) FROM messages)"
    ).fetchone()
    if not gone:
        return []
    oldest = db.execute("SELECT time_ns FROM messages WHERE kind != 'alert' ORDER BY position").fetchone()
    return [Loss("unrecorded", "", "", 0, oldest[0] if oldest else 0, gone)]


def has_record(db: sqlite3.Connection) -> bool:
    return db.execute("SELECT 1 FROM sqlite_master WHERE name = 'losses'").fetchone() is not None
