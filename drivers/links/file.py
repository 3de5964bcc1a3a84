"""A recording, read from its start to its end."""

import asyncio
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO
from urllib.parse import unquote

from drivers.links.link import Link, LinkError, SourceError, system_message
from drivers.recording import locate_recording, read_sidecars

READ_BYTES = 1 << 20


def parse(target: str) -> Link:
    path = unquote(re.sub(r"^localhost(?=/)", "", target))
    if not path or not path.isprintable():
        raise SourceError("file:// names no file; write it as file:///data/run.ad2cp, or give a plain path")
    # Drop the slash before a Windows drive, as in file:///C:/data.
    return FileLink(re.sub(r"^/(?=[A-Za-z]:[/\\])", "", path))


class FileLink(Link):
    live = False

    def __init__(self, path: str) -> None:
        self.name = path
        self._sidecars: Iterator[bytes] = iter(())
        self._file: BinaryIO | None = None
        self._reading: asyncio.Future[bytes] | None = None

    async def open(self) -> None:
        await self.close()
        path = Path(self.name)
        try:
            sidecars, path = await asyncio.to_thread(locate_recording, path)
            self._sidecars = read_sidecars(sidecars)
            self._file = await asyncio.to_thread(lambda: path.open("rb", buffering=0))
        except (FileNotFoundError, NotADirectoryError):
            raise LinkError(f"the file {self.name} does not exist; check the path", missing=True) from None
        except OSError as error:
            # Windows raises PermissionError for a folder. Unlike Path.is_dir, os.path.isdir never raises.
            if isinstance(error, IsADirectoryError | PermissionError) and os.path.isdir(path):  # noqa: PTH112
                raise LinkError(f"{self.name} is a folder; name a recording in it") from None
            raise self._unreadable(error) from error

    async def read(self) -> bytes:
        file = self._require_open(self._file)
        # The read under way is kept, so that one that was cancelled hands its bytes to the next.
        if self._reading is None:
            self._reading = asyncio.get_running_loop().run_in_executor(None, self._next_chunk, file)
        reading = self._reading
        await asyncio.wait([reading])
        self._reading = None
        try:
            return reading.result()
        except OSError as error:
            raise self._unreadable(error) from error

    async def write(self, data: bytes) -> None:
        raise LinkError(f"{self.name} is a recording and takes no commands; use a live source")

    async def close(self) -> None:
        file, reading = self._file, self._reading
        self._file = self._reading = None
        if reading is not None:
            await asyncio.gather(reading, return_exceptions=True)
        if file is not None:
            file.close()
        self._sidecars = iter(())

    def _next_chunk(self, file: BinaryIO) -> bytes:
        return next(self._sidecars, b"") or file.read(READ_BYTES)

    def _unreadable(self, error: OSError) -> LinkError:
        return LinkError(
            f"cannot read {error.filename or self.name}: {system_message(error)}; check the path and its permissions"
        )
