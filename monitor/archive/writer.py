"""Writes the archive from a thread of its own, so that a slow or full disk holds up no ping."""

import asyncio
import logging
import os
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, BinaryIO, Self

from monitor.archive import segments
from monitor.archive.losses import RawLoss, RawLosses
from monitor.archive.segments import Arrival, Event, Segment, segments_in
from streaming.disk import bytes_allowed, disk_space

log = logging.getLogger(__name__)

_WRITE_EVERY_S, _SYNC_EVERY_S, _RETRY_S, _LONGEST_WAIT_S = 0.02, 10.0, 5.0, 2.0
_SEGMENT_BYTES, _SEGMENT_NS = 64 << 20, 3600 * 10**9
_MAX_WAITING_BYTES = 32 << 20
_DISK_EVERY_S, _DAY_S = 1.0, 86_400
# The rate of arrival is given after this long, and is taken over the last day in steps of an hour.
_FIRST_RATE_S, _RATE_STEP_S, _RATE_STEPS = 2.0, 3600.0, 25


class SourceWriter:
    """Writes one source's segments. Call `add` on the event loop; the rest runs on the archive's thread."""

    def __init__(self, data_folder: Path, name: str) -> None:
        self.folder = segments.raw_folder(data_folder, name)
        self._remembered = segments.remembered_path(data_folder, name)
        # The live source keeps these two current. The suffix is the one that the maker's software expects.
        self.configuration = self._saved = segments.remembered_configuration(data_folder, name)
        self.suffix = segments.OPEN_SUFFIX
        self.lost_bytes = 0
        self.record = RawLosses(data_folder, name)
        # When bytes were last dropped for a full queue, since when, and how many of them are in the record.
        self._dropped_ns = self._dropping_since_ns = self._recorded_lost_bytes = 0
        self.segment: Segment | None = None
        self.segment_bytes = 0
        self._waiting: deque[Arrival] = deque()
        self.added_bytes = self.written_bytes = 0
        # The segments of earlier runs.
        self.earlier = segments_in(self.folder)
        self._number = self.earlier[-1].number if self.earlier else 0
        self._files: tuple[BinaryIO, BinaryIO] | None = None
        self._opened_ns = 0
        self._continues = self._overflowing = False

    def add(self, arrival: Arrival) -> None:
        if self.added_bytes - self.written_bytes > _MAX_WAITING_BYTES:
            self._dropped_ns = time.time_ns()
            if self.lost_bytes == self._recorded_lost_bytes:
                self._dropping_since_ns = self._dropped_ns
            self.lost_bytes += len(arrival.data)
            if self._overflowing:
                return
            self._overflowing, arrival = True, Arrival(arrival.time_ns, event=Event.CUT)
        else:
            self._overflowing = False
        self.added_bytes += len(arrival.data) + segments.RECORD.size
        self._waiting.append(arrival)

    def write(self, segment_bytes: int, free_space: Callable[[int], None]) -> bool:
        """Write the waiting arrivals that fit in the segment. Return True if the next segment is due."""
        batch, size = [], self.segment_bytes
        # Arrivals leave the queue only once written, so a full disk loses none until the queue overflows.
        for arrival in self._waiting.copy():
            if size >= segment_bytes:
                break
            batch.append(arrival)
            size += len(arrival.data) + segments.RECORD.size
        if batch:
            # A new segment begins with the configuration in both its files.
            opening = 0 if self._files else segments.HEADER.size + 2 * len(self.configuration)
            free_space(size - self.segment_bytes + opening)
            self._append(batch)
            for arrival in batch:
                self._waiting.popleft()
                self.written_bytes += len(arrival.data) + segments.RECORD.size
        aged = time.time_ns() - self._opened_ns > _SEGMENT_NS
        return self._files is not None and (aged or self.segment_bytes >= segment_bytes)

    def remember(self) -> None:
        if (configuration := self.configuration) != self._saved:
            self._remembered.parent.mkdir(parents=True, exist_ok=True)
            fresh = self._remembered.with_suffix(".new")
            fresh.write_bytes(configuration)
            fresh.replace(self._remembered)
            self._saved = configuration

    def save_losses(self) -> None:
        if dropped_bytes := self.lost_bytes - self._recorded_lost_bytes:
            self.record.add(RawLoss("dropped", self._dropping_since_ns, self._dropped_ns, dropped_bytes))
            self._recorded_lost_bytes += dropped_bytes
        self.record.save()

    def sync(self) -> None:
        for file in self._files or ():
            os.fsync(file.fileno())

    def close(self) -> Segment | None:
        segment, self.segment, self.segment_bytes = self.segment, None, 0
        for file in self._files or ():
            with suppress(OSError):
                file.close()
        self._files = None
        if segment:
            # Windows refuses the renaming while a reader has the file open. The suffix is only a convenience.
            with suppress(OSError):
                segment = Segment(segment.number, segment.data.rename(segment.data.with_suffix(self.suffix)))
        return segment

    def _append(self, batch: list[Arrival]) -> None:
        data = b"".join(arrival.data for arrival in batch)
        index = b"".join(segments.RECORD.pack(each.time_ns, len(each.data), each.event) for each in batch)
        if self._files is None:
            self._open(time.time_ns())
        self._write_both(data, index)

    def _write_both(self, data: bytes, index: bytes) -> None:
        """Write to both files, or undo both if one fails, so that they stay in step."""
        assert self._files
        # Count the bytes instead of calling `tell`: after each system call this thread must wait for the GIL.
        written = [0, 0]
        try:
            for which, content in enumerate((data, index)):
                while written[which] < len(content):
                    written[which] += self._files[which].write(content[written[which] :])
        except OSError:
            for file, n_bytes in zip(self._files, written, strict=True):
                file.truncate(file.seek(-n_bytes, os.SEEK_END))
            raise
        self.segment_bytes += len(data) + len(index)

    def _open(self, time_ns: int) -> None:
        self.folder.mkdir(parents=True, exist_ok=True)
        stamp = datetime.fromtimestamp(time_ns // 10**9, UTC).strftime("%Y%m%dT%H%M%SZ")
        segment = Segment(
            self._number + 1, self.folder / f"{self._number + 1:08}_{stamp}{segments.OPEN_SUFFIX}"
        )
        configuration = self.configuration
        # A file that begins in mid-stream needs the configuration in front for the maker's software.
        prefix = configuration if self._continues else b""
        header = segments.HEADER.pack(
            segments.MAGIC, segments.FORMAT_VERSION, len(prefix), len(configuration)
        )
        try:
            segment.index.write_bytes(header + configuration)
            segment.data.write_bytes(prefix)
            self._files = (segment.data.open("ab", buffering=0), segment.index.open("ab", buffering=0))
        except OSError:
            for path in (segment.data, segment.index):
                path.unlink(missing_ok=True)
            raise
        self.segment, self.segment_bytes = segment, segment.size_bytes
        self._number, self._opened_ns, self._continues = segment.number, time_ns, True


class Archive:
    """A context manager. When it is over its cap, the oldest segments of any source are deleted.

    Without `max_bytes`, its cap is what leaves `reserve_bytes()` free on the disk.
    """

    def __init__(
        self,
        data_folder: Path,
        names: Iterable[str],
        max_bytes: int | None,
        reserve_bytes: Callable[[], int] = lambda: 0,
    ) -> None:
        self.writers = {name: SourceWriter(data_folder, name) for name in names}
        self._folder, self._set_bytes, self._reserve_bytes = data_folder, max_bytes, reserve_bytes
        found = [(each, writer) for writer in self.writers.values() for each in writer.earlier]
        found.sort(key=lambda each: each[0].data.stat().st_mtime_ns)
        self._closed = deque((each, each.size_bytes, writer) for each, writer in found)
        self._closed_bytes = sum(size for _, size, _ in self._closed)
        # Pairs of a monotonic time and the bytes added until then.
        self._added: deque[tuple[float, int]] = deque(maxlen=_RATE_STEPS)
        self._look_at_disk()
        # Size the segments so that the open ones, which cannot be deleted, take at most a quarter of the cap.
        share_bytes = self._max_bytes // (4 * max(1, len(self.writers)))
        self._segment_bytes = max(4096, min(_SEGMENT_BYTES, share_bytes))
        self._deleted_bytes = 0
        self._error: str | None = None
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._run, name="archive", daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stop.set()
        self._thread.join(30)

    async def wait_until_written(self, name: str) -> None:
        """Return once what this source has added so far is in its files, or the disk is failing or slow."""
        writer, deadline_s = self.writers[name], time.monotonic() + _LONGEST_WAIT_S
        added_bytes = writer.added_bytes
        while writer.written_bytes < added_bytes and not self._error and time.monotonic() < deadline_s:
            await asyncio.sleep(_WRITE_EVERY_S / 2)

    def health(self, name: str) -> dict[str, Any]:
        lost_bytes = self.writers[name].lost_bytes if name in self.writers else 0
        rate = self._maybe_bytes_per_day()
        return {
            "bytes": self._bytes,
            "bytes_per_day": round(rate) if rate else None,
            "days_fit": round(self._room_bytes / rate, 2) if rate else None,
            "days_left": round(max(0, self._room_bytes - self._bytes) / rate, 2) if rate else None,
            "deleted_bytes": self._deleted_bytes,
            "lost_bytes": lost_bytes,
            "error": self._error,
        }

    @property
    def _bytes(self) -> int:
        return self._closed_bytes + sum(writer.segment_bytes for writer in self.writers.values())

    @property
    def _added_bytes(self) -> int:
        return sum(writer.added_bytes + writer.lost_bytes for writer in self.writers.values())

    def _maybe_bytes_per_day(self) -> float | None:
        since_s, before_bytes = self._added[0]
        elapsed_s = time.monotonic() - since_s
        return (self._added_bytes - before_bytes) / elapsed_s * _DAY_S if elapsed_s >= _FIRST_RATE_S else None

    def _look_at_disk(self) -> None:
        """Renew the cap, and the room that the disk really has under it."""
        self._looked_s = time.monotonic()
        if not self._added or self._looked_s - self._added[-1][0] >= _RATE_STEP_S:
            self._added.append((self._looked_s, self._added_bytes))
        self._max_bytes = self._set_bytes or bytes_allowed(self._folder, self._bytes, self._reserve_bytes())
        self._room_bytes = min(self._max_bytes, self._bytes + disk_space(self._folder)[1])

    def _run(self) -> None:
        synced_s, stopping = time.monotonic(), False
        while not stopping:
            stopping = self._stop.wait(_RETRY_S if self._error else _WRITE_EVERY_S)
            due = stopping or time.monotonic() - synced_s > _SYNC_EVERY_S
            synced_s = time.monotonic() if due else synced_s
            errors = [error for writer in self.writers.values() if (error := self._write(writer, due))]
            if errors and not self._error:
                log.warning("%s; the monitor goes on", errors[0])
            elif self._error and not errors:
                log.info("the raw archive is being written again")
            self._error = errors[0] if errors else None
        for writer in self.writers.values():
            with suppress(OSError):
                self._close(writer)
                writer.save_losses()

    def _close(self, writer: SourceWriter) -> None:
        if segment := writer.close():
            self._closed.append((segment, segment.size_bytes, writer))
            self._closed_bytes += self._closed[-1][1]

    def _write(self, writer: SourceWriter, sync: bool) -> str | None:
        try:
            if time.monotonic() - self._looked_s >= _DISK_EVERY_S:
                self._look_at_disk()
            while writer.write(self._segment_bytes, self._trim):
                writer.sync()
                self._close(writer)
            self._trim()
            writer.remember()
            writer.save_losses()
            if sync:
                writer.sync()
        except OSError as error:
            return f"cannot write the raw archive in {writer.folder} ({error.strerror}): free some disk space"
        return None

    def _trim(self, incoming_bytes: int = 0) -> None:
        while self._closed and self._bytes + incoming_bytes > self._max_bytes:
            segment, size, writer = self._closed[0]
            loss = RawLoss("deleted", *_written_between_ns(segment), size)
            try:
                segment.data.unlink(missing_ok=True)
                segment.index.unlink(missing_ok=True)
            except PermissionError:
                return  # Windows refuses while a reader has the file open.
            if not self._deleted_bytes:
                limit = "storage.archive_gb" if self._set_bytes else "the end of the disk's free space"
                log.warning("the raw archive has reached %s: its oldest files are being deleted", limit)
            writer.record.add(loss)
            self._closed.popleft()
            self._closed_bytes -= size
            self._deleted_bytes += size


def _written_between_ns(segment: Segment) -> tuple[int, int]:
    """Return when the segment was begun, by its name, and when it was last written."""
    first_ns = last_ns = time.time_ns()
    with suppress(ValueError, OSError):
        begun = datetime.fromisoformat(segment.data.stem.partition("_")[2])
        first_ns = last_ns = int(begun.timestamp()) * 10**9
        # A file that was copied has a later time of change than any segment lasts.
        last_ns = min(max(first_ns, segment.data.stat().st_mtime_ns), first_ns + _SEGMENT_NS)
    return first_ns, last_ns
