"""Copies what is readable of a damaged journal into a new one, which records what was not."""

import sqlite3
import time
from contextlib import ExitStack, closing, suppress
from itertools import count
from pathlib import Path
from types import NoneType
from typing import NamedTuple, get_args

from streaming.database import JournalError
from streaming.journal import Journal, maybe_unpack
from streaming.journal_losses import Cause, Loss, record_losses
from streaming.journal_pages import Pages, Record

# A page does not say whose it is, so rows are told apart by the types of their columns.
_MESSAGE = (NoneType, str, str, int, str, bytes)
_MESSAGE_IN_INDEX = (str, str, int, int)
_LOSS = (str, str, str, int, int, int)
_SMALL_TABLES: dict[tuple[type, ...], str] = {
    (str, int): "cursors",
    (str, int, int): "owed",
    (str, str, bytes): "alert_states",
    _LOSS: "losses",
}
_SEQUENCE_NAME = "messages"


class Salvaged(NamedTuple):
    """The counts of messages. More may be lost, if their entries in the index went with them."""

    read: int
    lost: int

    def __str__(self) -> str:
        return f"{self.read} message(s) salvaged, and {self.lost} known to be unreadable"


def salvage(damaged: Path, fresh: Path) -> Salvaged:
    """Make the journal `fresh`. The damaged file and its write-ahead log are only read."""
    try:
        _remove(fresh)
        Journal(fresh).close()
        with ExitStack() as stack:
            wal = Path(f"{damaged}-wal")
            pages = Pages(
                stack.enter_context(damaged.open("rb")),
                stack.enter_context(wal.open("rb")) if wal.exists() else None,
            )
            db = stack.enter_context(closing(sqlite3.connect(fresh)))
            # Without a write-ahead log, the copy is written once and needs its own size on the disk, not twice that.
            db.execute("PRAGMA journal_mode = DELETE")
            db.execute("CREATE TEMP TABLE known (position INTEGER PRIMARY KEY, kind, instrument, time_ns)")
            with db:
                for record in pages.records():
                    _copy(db, record)
                return _record_unread(db)
    except (sqlite3.Error, OSError) as error:
        with suppress(OSError):
            _remove(fresh)
        raise JournalError(
            f"cannot salvage the damaged journal {damaged} ({error}): "
            f"that needs as much free space in {fresh.parent} as the journal takes"
        ) from error


def replace_damaged(path: Path) -> tuple[Path, Salvaged | JournalError]:
    """Put a closed journal's salvage in its place. Return the original's new name, and how the salvage went."""
    unfinished = Path(f"{path}.salvaging")
    outcome: Salvaged | JournalError
    try:
        outcome = salvage(path, unfinished)
    except JournalError as error:
        outcome = error
    try:
        if isinstance(outcome, Salvaged):
            unfinished.replace(f"{path}.salvaged")
        kept = _set_aside(path)
    except OSError as error:
        raise JournalError(f"cannot rename the damaged journal {path} ({error}): move it away") from error
    finish_replacing(path)
    return kept, outcome


def finish_replacing(path: Path) -> None:
    """Put a finished salvage in place. Call before opening, since a run may have been killed just before this."""
    finished = Path(f"{path}.salvaged")
    try:
        if finished.exists() and not path.exists():
            finished.replace(path)
    except OSError as error:
        raise JournalError(f"cannot rename {finished} ({error}): rename it to {path.name}") from error


def damage_found_now(messages: int = 0) -> Loss:
    """The entry that says that a journal was damaged, whatever is known of the messages that it cost."""
    return Loss("damaged", "", "", time.time_ns(), time.time_ns(), messages)


def _copy(db: sqlite3.Connection, record: Record) -> None:
    rowid, values = record
    shape = tuple(map(type, values))
    if rowid is None:
        if shape == _MESSAGE_IN_INDEX:
            db.execute("INSERT OR IGNORE INTO known VALUES (?4, ?1, ?2, ?3)", values)
    elif shape == _MESSAGE:
        if isinstance(packed := values[-1], bytes) and maybe_unpack(packed):
            db.execute("INSERT OR IGNORE INTO messages VALUES (?, ?, ?, ?, ?, ?)", (rowid, *values[1:]))
        else:
            db.execute("INSERT OR IGNORE INTO known VALUES (?, ?, ?, ?)", (rowid, *values[1:4]))
    elif table := _SMALL_TABLES.get(shape):
        is_sequence = table == "cursors" and values[0] == _SEQUENCE_NAME
        if not is_sequence and (shape != _LOSS or values[0] in get_args(Cause)):
            db.execute(f"INSERT OR IGNORE INTO {table} VALUES ({', '.join('?' * len(values))})", values)


def _record_unread(db: sqlite3.Connection) -> Salvaged:
    unread = db.execute(
        "SELECT kind, instrument, time_ns FROM known WHERE position NOT IN (SELECT position FROM messages)"
    )
    losses = [Loss("damaged", kind, name, time_ns, time_ns, 1) for kind, name, time_ns in unread]
    record_losses(db, [*losses, damage_found_now(len(losses))])
    return Salvaged(db.execute("SELECT count(*) FROM messages").fetchone()[0], len(losses))


def _set_aside(path: Path) -> Path:
    """Rename a journal, with its write-ahead log, to a name that is not taken."""
    stamp = time.strftime("%Y%m%dT%H%M%SZ", time.gmtime())
    names = (Path(f"{path}.damaged-{stamp}-{n}") for n in count(1))
    kept = next(name for name in names if not name.exists())
    for ending in ("-wal", "-shm", ""):
        with suppress(FileNotFoundError):
            Path(f"{path}{ending}").rename(f"{kept}{ending}")
    return kept


def _remove(path: Path) -> None:
    for ending in ("-wal", "-shm", "-journal", ""):
        Path(f"{path}{ending}").unlink(missing_ok=True)
