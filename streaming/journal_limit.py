"""Keeps the journal's files under a size. Freed pages are used again, so no VACUUM is needed."""

import sqlite3
from collections.abc import Mapping, Sequence
from pathlib import Path

from streaming.disk import disk_space
from streaming.journal_losses import Cause, Loss, record_losses
from streaming.journal_thinning import Retention, Thinning

SMALLEST_BYTES = 1_000_000
_PAGE = 4096
_SHARED_MEMORY_BYTES = 65536
_NO_CAP_BYTES = 2**60
# With less than this free, or a twentieth of a small disk, spare messages go so that the file need not grow.
_LOW_DISK_BYTES = 100_000_000
# What the cap takes once nothing is spare, in this order.
_LAST_RESORTS = ("kind NOT IN ('alert', 'point')", "kind = 'alert'", "kind = 'point'")


class SizeLimit:
    """Divides `cap_bytes` between the database and its write-ahead log (WAL).

    `deleted` gathers the position and kind of each deleted message. `days_left` is the time until the cap takes
    a message that is not spare, once that is known.
    """

    def __init__(
        self,
        db: sqlite3.Connection,
        path: Path,
        cap_bytes: int | None,
        retention: Retention | None,
        delivered_kinds: Mapping[str, Sequence[str]],
        deleted: list[tuple[int, str]],
    ) -> None:
        self._db, self._wal, self._deleted = db, Path(f"{path}-wal"), deleted
        self._is_capped = bool(cap_bytes)
        cap_bytes = max(cap_bytes or _NO_CAP_BYTES, SMALLEST_BYTES)
        self._wal_bytes = min(cap_bytes // 4, 32_000_000)
        self._pages = (cap_bytes - self._wal_bytes - _SHARED_MEMORY_BYTES) // _PAGE
        # Limit a transaction to a quarter of the WAL's share. That always fits: the WAL is emptied at half.
        self.step_bytes = self._wal_bytes // 4
        self._step_rows = min(64, max(4, self.step_bytes // (4 * _PAGE)))
        self._thinning = Thinning(db, retention, delivered_kinds) if retention else None
        self._most_spare_bytes = retention.spare_bytes if retention else None
        self._review_every_bytes = min(8_000_000, min(cap_bytes, self._most_spare_bytes or cap_bytes) // 20)
        self._unreviewed_bytes = self._review_every_bytes
        # No window is left at or before this position, so the search need not pass old alerts again.
        self._windows_after = 0
        self.days_left: float | None = None
        db.execute("PRAGMA secure_delete = OFF")  # otherwise deleting would fill the WAL with zeros
        db.execute(f"PRAGMA journal_size_limit = {self._wal_bytes // 2}")

    def evict_for(self, rows: int, packed_bytes: int) -> None:
        """Delete messages until `rows` more fit: the spare ones first, then the oldest."""
        needed = 8 + rows + packed_bytes // (_PAGE - 8)
        self._unreviewed_bytes += packed_bytes
        if self._thinning and self._unreviewed_bytes >= self._review_every_bytes:
            self._review(self._thinning)
        while self._used_pages() + needed > self._pages:
            if not (self._thin() or self._delete_oldest()):
                break
        while self._thinning and self._pragma("freelist_count") < needed and self._is_disk_low():
            if not self._thin():
                break
        self._shrink()
        self.limit_wal()

    def _review(self, thinning: Thinning) -> None:
        """Index the new messages, hold the spare ones to their share, and renew `days_left`."""
        self.limit_wal()
        # A long journal that has no index yet gets a part of it at each write, so that no write waits long.
        is_sorted = thinning.sort()
        spare_bytes = thinning.spare_bytes()
        while self._most_spare_bytes is not None and spare_bytes > self._most_spare_bytes:
            if not (freed_bytes := self._thin()):
                break
            spare_bytes -= freed_bytes
        if is_sorted:
            self._unreviewed_bytes = 0
            if self._is_capped and (rate := thinning.kept_bytes_per_day()):
                room_bytes = (self._pages - self._used_pages()) * _PAGE + spare_bytes
                self.days_left = round(max(0, room_bytes) / rate, 3)

    def _thin(self) -> int:
        """Delete the oldest stretch of spare messages, a delivered one if there is any. Return its bytes."""
        if not (thinning := self._thinning):
            return 0
        is_sorted, stretch = False, None
        while not (is_sorted or stretch):
            self.limit_wal()
            is_sorted = thinning.sort()
            stretch = thinning.maybe_oldest(delivered_only=True)
        if not (stretch := stretch or thinning.maybe_oldest(delivered_only=False)):
            return 0
        spares = thinning.spares(stretch)
        for at in range(0, len(spares), self._step_rows):
            self._delete(spares[at : at + self._step_rows], "thinned")
        thinning.note_thinned(stretch)
        return stretch.spare_bytes

    def _delete_oldest(self) -> bool:
        for test in _LAST_RESORTS:
            is_window = test is _LAST_RESORTS[0]
            query = (
                f"SELECT position FROM messages NOT INDEXED WHERE position > ? AND {test} ORDER BY 1 LIMIT ?"
            )
            rows = self._db.execute(query, (self._windows_after * is_window, self._step_rows)).fetchall()
            if rows:
                self._delete([position for (position,) in rows], "deleted")
                self._windows_after = rows[-1][0] if is_window else self._windows_after
                self.days_left = 0.0
                return True
        return False

    def _delete(self, positions: list[int], cause: Cause) -> None:
        these = f"FROM messages WHERE position IN ({', '.join('?' * len(positions))})"
        self.limit_wal()
        with self._db as db:
            rows = db.execute(f"SELECT position, kind, instrument, time_ns {these}", positions).fetchall()
            db.execute(f"DELETE {these}", positions)
            record_losses(db, [Loss(cause, kind, name, at_ns, at_ns, 1) for _, kind, name, at_ns in rows])
            if self._thinning and cause == "deleted":
                for row in rows:
                    self._thinning.note_deleted(*row[1:])
        self._deleted += [row[:2] for row in rows]

    def _is_disk_low(self) -> bool:
        total_bytes, free_bytes = disk_space(self._wal.parent)
        return free_bytes < min(_LOW_DISK_BYTES, total_bytes // 20)

    def _used_pages(self) -> int:
        return self._pragma("page_count") - self._pragma("freelist_count")

    def limit_wal(self) -> None:
        if self._wal.exists() and self._wal.stat().st_size > self._wal_bytes // 2:
            self._truncate_wal()

    def _truncate_wal(self) -> None:
        is_busy, *_ = self._db.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchone()
        if is_busy and self._is_capped:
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

    def _pragma(self, name: str) -> int:
        return int(self._db.execute(f"PRAGMA {name}").fetchone()[0])
