"""A file that another program is still writing."""

import asyncio
import logging
import os
import stat
import sys
import threading
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

from drivers.links.link import Link, LinkError, system_message
from drivers.recording import locate_recording, read_sidecars

log = logging.getLogger(__name__)

EXAMPLE = "follow:///data/run.ntk"
POLL_S = 0.02
READ_BYTES = 1 << 18
_TAIL_BYTES = 256


@dataclass(frozen=True)
class _Cursor:
    """How far a file has been read. `tail`, the last bytes read, detects a rewrite that is no shorter."""

    identity: tuple[int, int] | None = None
    offset: int = 0
    tail: bytes = b""


class FollowLink(Link):
    """Reads a growing file from its start, once it exists. Closing keeps the cursor."""

    local = True
    prompt = False

    def __init__(self, path: str) -> None:
        self.name = f"follow://{path}"
        self._path = Path(path)
        self._cursor = _Cursor()
        self._file: BinaryIO | None = None
        # Guards the file, which the thread of a cancelled read may still be using.
        self._lock = threading.Lock()
        self._open_token: object | None = None

    async def open(self) -> None:
        await self.close()
        try:
            if not await asyncio.to_thread(self._exists):
                log.warning("waiting for %s, which does not exist yet", self._path)
        except OSError as error:
            raise self._unreadable(error) from error
        self._open_token = object()

    async def read(self) -> bytes:
        token = self._require_open(self._open_token)
        while self._open_token is token:
            try:
                found = await asyncio.to_thread(self._read_from, self._cursor, token)
            except OSError as error:
                raise self._unreadable(error) from error
            # The cursor moves only here, so a cancelled read loses nothing.
            if found is None:
                self._cursor = _Cursor()
                raise LinkError(f"{self._path} was cut short or replaced; it is read again from its start")
            data, self._cursor = found
            if data:
                return data
            await asyncio.sleep(POLL_S)
        raise LinkError(f"{self.name} was closed; open it again")

    async def write(self, data: bytes) -> None:
        raise LinkError(f"{self.name} is a file and takes no commands; use the program that writes it")

    async def close(self) -> None:
        def close_locked() -> None:
            with self._lock:
                self._close_file()

        self._open_token = None
        await asyncio.to_thread(close_locked)

    def _read_from(self, cursor: _Cursor, token: object) -> tuple[bytes, _Cursor] | None:
        """Return the bytes past `cursor` and the new cursor, or None if the file was replaced or cut."""
        with self._lock:
            if self._open_token is not token or (self._file is None and not self._exists()):
                return b"", cursor
            self._file = file = self._file or self._path.open("rb", buffering=0)
            keep = False
            try:
                identity = _identity(os.fstat(file.fileno()))
                # Check for a move before reading, so that a file that was moved aside is read to its end.
                is_moved = not self._exists() or _identity(self._path.stat()) != identity
                file.seek(cursor.offset - len(cursor.tail))
                seen = file.read(len(cursor.tail) + READ_BYTES)
                if cursor.offset and (identity != cursor.identity or not seen.startswith(cursor.tail)):
                    return None
                data = seen[len(cursor.tail) :]
                # Never keep the file open on Windows, where its writer could then not replace it.
                keep = sys.platform != "win32" and bool(data or not is_moved)
                after = _Cursor(identity, cursor.offset + len(data), seen[-_TAIL_BYTES:])
                return (self._sidecars() if data and not cursor.offset else b"") + data, after
            finally:
                if not keep:
                    self._close_file()

    def _sidecars(self) -> bytes:
        """A text export's header and sensors, as they are when its first rows come."""
        sidecars, data = locate_recording(self._path)
        return b"".join(read_sidecars(sidecars)) if data == self._path else b""

    def _exists(self) -> bool:
        try:
            mode = self._path.stat().st_mode
        except FileNotFoundError:
            return False
        if not stat.S_ISREG(mode):
            raise LinkError(f"{self._path} is a folder or a device; name a file to follow", missing=True)
        return True

    def _close_file(self) -> None:
        if self._file is not None:
            self._file.close()
            self._file = None

    def _unreadable(self, error: OSError) -> LinkError:
        return LinkError(
            f"cannot read {self._path}: {system_message(error)}; check the path and its permissions"
        )


def _identity(status: os.stat_result) -> tuple[int, int]:
    return status.st_dev, status.st_ino
