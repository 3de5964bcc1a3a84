"""Consecutive files of one instrument, read as the single recording that they would make if joined."""

from collections.abc import Sequence
from urllib.parse import quote, unquote

from drivers.links.file import FileLink
from drivers.links.link import Link, LinkError, SourceError

EXAMPLE = "files://day1.ad2cp|day2.ad2cp"
_PREFIX = "files://"


def source_of(paths: Sequence[str]) -> str:
    """The source that names these files in this order. For one file it is the plain path."""
    if len(paths) == 1:
        return paths[0]
    return _PREFIX + "|".join(quote(path, safe="/\\: ", errors="surrogateescape") for path in paths)


def paths_of(source: str) -> list[str]:
    """The inverse of `source_of`."""
    if not source.startswith(_PREFIX):
        return [source]
    return [unquote(part, errors="surrogateescape") for part in source.removeprefix(_PREFIX).split("|")]


def parse(target: str) -> Link:
    paths = paths_of(_PREFIX + target)
    if not all(paths):
        raise SourceError(f"files:// lacks the name of a file; write it as {EXAMPLE}")
    return FilesLink(paths)


class FilesLink(Link):
    """Has one file open at a time."""

    live = False

    def __init__(self, paths: Sequence[str]) -> None:
        self.paths = tuple(paths)
        self.name = f"{paths[0]} and {len(paths) - 1} more" if len(paths) > 1 else paths[0]
        self._file: FileLink | None = None
        self._next = 0

    async def open(self) -> None:
        await self.close()
        await self._open_next()

    async def read(self) -> bytes:
        self._require_open(self._file)
        while not (chunk := await self._require_open(self._file).read()) and self._next < len(self.paths):
            await self._open_next()
        return chunk

    async def write(self, data: bytes) -> None:
        raise LinkError(f"{self.name} are recordings and take no commands; use a live source")

    async def close(self) -> None:
        file, self._file, self._next = self._file, None, 0
        if file:
            await file.close()

    async def _open_next(self) -> None:
        # Change over only once the next file is open, so that a cancelled read skips no file.
        file = FileLink(self.paths[self._next])
        await file.open()
        ended, self._file, self._next = self._file, file, self._next + 1
        if ended:
            await ended.close()
