"""Opens the SQLite file of a journal or an edge store, and tells a damaged file from a full disk."""

import errno
import sqlite3
import sys
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path


class JournalError(Exception):
    """The journal cannot be opened, read or written. The text is one line, for the user."""

    @property
    def is_damaged(self) -> bool:
        return self._code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)

    @property
    def is_full(self) -> bool:
        """True if the disk may be full. An I/O error counts, since SQLite reports some full disks as one."""
        is_out_of_space = getattr(self.__cause__, "errno", None) in (errno.ENOSPC, errno.EDQUOT)
        return is_out_of_space or self._code in (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR)

    @property
    def _code(self) -> int:
        return int(getattr(self.__cause__, "sqlite_errorcode", 0)) & 0xFF


def damage_error(text: str) -> sqlite3.DatabaseError:
    error = sqlite3.DatabaseError(text)
    error.sqlite_errorcode = sqlite3.SQLITE_CORRUPT
    return error


def refuse_if_emptied(path: Path) -> None:
    """SQLite would delete the write-ahead log of an empty file, and that log may hold every message."""
    with suppress(FileNotFoundError):
        if Path(f"{path}-wal").stat().st_size and not path.stat().st_size:
            raise damage_error("the file is empty, but its write-ahead log is not")


def is_empty(db: sqlite3.Connection) -> bool:
    return db.execute("SELECT 1 FROM sqlite_master").fetchone() is None


@contextmanager
def open_checked(
    path: Path, what: str, application_id: int, newest: int, read_only: bool = False
) -> Iterator[sqlite3.Connection]:
    """Open a database, refusing one that is not `what` or is too new. Close it only if the block fails."""
    if not read_only:
        path.parent.mkdir(parents=True, exist_ok=True)
    with ExitStack() as on_error:
        db = _connect_to_read(path) if read_only else sqlite3.connect(path, check_same_thread=False)
        on_error.enter_context(closing(db))
        if read_only or not is_empty(db):
            if db.execute("PRAGMA application_id").fetchone()[0] != application_id:
                raise JournalError(f"{path} is not {what}: choose another data folder")
            if (version := db.execute("PRAGMA user_version").fetchone()[0]) > newest:
                raise JournalError(
                    f"{path} has format {version}, and this release reads up to {newest}: "
                    "upgrade Eddywatch, or choose another data folder"
                )
        yield db
        on_error.pop_all()


def _connect_to_read(path: Path) -> sqlite3.Connection:
    """Connect read-only, also in a folder where SQLite cannot make the files that it shares with a writer."""
    uri = f"{path.absolute().as_uri()}?mode=ro"
    db = sqlite3.connect(uri, uri=True, check_same_thread=False)
    try:
        db.execute("PRAGMA schema_version")
    except sqlite3.Error as error:
        db.close()
        if error.sqlite_errorcode & 0xFF not in (sqlite3.SQLITE_CANTOPEN, sqlite3.SQLITE_READONLY):
            raise
    else:
        return db
    # A running writer would have made those files, so there is none, and no lock is needed.
    if not Path(f"{path}-wal").exists():
        return sqlite3.connect(f"{uri}&immutable=1", uri=True, check_same_thread=False)
    # An immutable file's WAL is ignored. In exclusive mode it is read, with its index in memory.
    without_locks = "win32-none" if sys.platform == "win32" else "unix-none"
    db = sqlite3.connect(f"{uri}&vfs={without_locks}", uri=True, check_same_thread=False)
    db.execute("PRAGMA locking_mode = EXCLUSIVE")
    return db
