"""Keeps the journal's files under a size. Freed pages are used again, so no VACUUM is needed."""

import sqlite3
from pathlib import Path

SMALLEST_BYTES = 1_000_000
_PAGE = 4096
_SHARED_MEMORY_BYTES = 65536


class SizeLimit:
    """Divides `cap_bytes` between the database and its write-ahead log (WAL)."""

    def __init__(self, db: sqlite3.Connection, path: Path, cap_bytes: int) -> None:
        self._db, self._wal = db, Path(f"{path}-wal")
        cap_bytes = max(cap_bytes, SMALLEST_BYTES)
        self._wal_bytes = min(cap_bytes // 4, 32_000_000)
        self._pages = (cap_bytes - self._wal_bytes - _SHARED_MEMORY_BYTES) // _PAGE
        # Limit a transaction to a quarter of the WAL's share. That always fits: the WAL is emptied at half.
        self.step_bytes = self._wal_bytes // 4
        self._step_rows = min(64, max(4, self.step_bytes // (4 * _PAGE)))
        db.execute("PRAGMA secure_delete = OFF")  # otherwise deleting would fill the WAL with zeros
        db.execute(f"PRAGMA journal_size_limit = {self._wal_bytes // 2}")

    def evict_for(self, rows: int, packed_bytes: int, deleted: list[tuple[int, str]]) -> None:
        """Delete the oldest messages, alerts last, until `rows` more fit. Note each one in `deleted`."""
        needed = 8 + rows + packed_bytes // (_PAGE - 8)
        while self._pragma("page_count") - self._pragma("freelist_count") + needed > self._pages:
            if not (oldest := self._oldest("kind != 'alert'") or self._oldest("kind = 'alert'")):
                break
            self.limit_wal()
            with self._db:
                self._db.executemany("DELETE FROM messages WHERE position = ?", [row[:1] for row in oldest])
            deleted += oldest
        self._shrink()
        self.limit_wal()

    def limit_wal(self) -> None:
        if self._wal.exists() and self._wal.stat().st_size > self._wal_bytes // 2:
            self._truncate_wal()

    def _truncate_wal(self) -> None:
        is_busy, *_ = self._db.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchone()
        if is_busy:
            raise sqlite3.OperationalError("another program keeps reading it, so it would outgrow its cap")

    def _shrink(self) -> None:
        """Give pages back to the disk, after the cap was lowered."""
        while (pages := self._pragma("page_count")) > self._pages:
            self._db.executescript(f"PRAGMA incremental_vacuum({min(pages - self._pages, self._step_rows)})")
            if (left := self._pragma("page_count")) == pages:
                return
            if left <= self._pages:
                self._truncate_wal()
            else:
                self.limit_wal()

    def _oldest(self, test: str) -> list[tuple[int, str]]:
        query = f"SELECT position, kind FROM messages NOT INDEXED WHERE {test} ORDER BY position LIMIT ?"
        return self._db.execute(query, (self._step_rows,)).fetchall()

    def _pragma(self, name: str) -> int:
        return int(self._db.execute(f"PRAGMA {name}").fetchone()[0])
