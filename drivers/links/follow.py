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
from drivers.recording import locate_recording, read_companions

log = logging.getLogger(__name__)

EXAMPLE = "follow:///data/run.ntk"
POLL_S = 0.02
READ_BYTES = 1 << 18
_TAIL_BYTES = 256


@dataclass(frozen=True)
class _Place:
    """How far a file has been read. `tail`, the last bytes read, detects a rewrite that did not shorten it."""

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
        self._place = _Place()
        self._file: BinaryIO | None = None
        # Guards the file, which the thread of a cancelled read may still be using.
        self._lock = threading.Lock()
        self._opening: object | None = None

    async def open(self) -> None:
        await self.close()
        try:
            if not await asyncio.to_thread(self._exists):
                log.warning("waiting for %s, which does not exist yet", self._path)
        except OSError as error:
            raise self._unreadable(error) from error
        self._opening = object()

    async def read(self) -> bytes:
        opening = self._require_open(self._opening)
        while self._opening is opening:
            try:
                found = await asyncio.to_thread(self._look, self._place, opening)
            except OSError as error:
                raise self._unreadable(error) from error
            # The cursor moves only here, so a cancelled read loses nothing.
            if found is None:
                self._place = _Place()
                raise LinkError(f"{self._path} was cut short or replaced; it is read again from its start")
            data, self._place = found
            if data:
                return data
            await asyncio.sleep(POLL_S)
        raise LinkError(f"{self.name} was closed; open it again")

    async def write(self, data: bytes) -> None:
        raise LinkError(f"{self.name} is a file and takes no commands; use the program that writes it")

    async def close(self) -> None:
        def let_go() -> None:
            with self._lock:
                self._close_file()

        self._opening = None
        await asyncio.to_thread(let_go)

    def _look(self, place: _Place, opening: object) -> tuple[bytes, _Place] | None:
        """Return the bytes past `cursor` and the new cursor, or None if the file was replaced or cut short."""
        with self._lock:
            if self._opening is not opening or (self._file is None and not self._exists()):
                return b"", place
            self._file = file = self._file or self._path.open("rb", buffering=0)
            keep = False
            try:
                identity = _identity(os.fstat(file.fileno()))
                # Check for a move before reading, so that a file that was moved aside is read to its end.
                is_moved = not self._exists() or _identity(self._path.stat()) != identity
                file.seek(place.offset - len(place.tail))
                seen = file.read(len(place.tail) + READ_BYTES)
                if place.offset and (identity != place.identity or not seen.startswith(place.tail)):
                    return None
                data = seen[len(place.tail) :]
                # Never keep the file open on Windows, where its writer could then not replace it.
                keep = sys.platform != "win32" and bool(data or not is_moved)
                after = _Place(identity, place.offset + len(data), seen[-_TAIL_BYTES:])
                return (self._companions() if data and not place.offset else b"") + data, after
            finally:
                if not keep:
                    self._close_file()

    def _companions(self) -> bytes:
        """A text export's header and sensors, as they are when its first rows come."""
        companions, data = locate_recording(self._path)
        return b"".join(read_companions(companions)) if data == self._path else b""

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
