"""Pings from a source without the pipeline, for the commands that only look."""

import asyncio
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from drivers import Decoded, Hints, Incomplete, Pings, Skipped, StreamDecoder
from drivers.links import Link, LinkError, SourceError, open_link
from monitor.errors import InputError
from monitor.pipeline.instrument import describe_missing

_CHUNK_BYTES = 1 << 20


class Reading:
    def __init__(self, hints: Hints) -> None:
        self.bytes = self.skipped_bytes = self.pings = 0
        self.problem: str | None = None
        self._decoder = StreamDecoder(hints)

    @property
    def format(self) -> str | None:
        return self._decoder.format

    def of_file(self, source: str) -> Iterator[Pings]:
        path = recording_path(source)
        for chunk in _chunks(path):
            yield from self._feed(chunk)
        yield from self._sort(self._decoder.finish())

    async def of_link(self, link: Link, seconds: float) -> list[Pings]:
        """Listen for `seconds`, or until the other end hangs up."""
        try:
            await link.open()
        except LinkError as error:
            raise InputError(str(error)) from None
        heard = bytearray()
        with suppress(TimeoutError, LinkError):
            async with asyncio.timeout(seconds):
                while len(heard) < 64 * _CHUNK_BYTES:
                    heard += await link.read()
        await link.close()
        return [*self._feed(bytes(heard)), *self._sort(self._decoder.finish())]

    def why_no_pings(self, name: str) -> str:
        return why_no_pings(name, self.bytes, self.format, self.problem)

    def _feed(self, chunk: bytes) -> Iterator[Pings]:
        self.bytes += len(chunk)
        return self._sort(self._decoder.feed(chunk))

    def _sort(self, events: list[Decoded]) -> Iterator[Pings]:
        for event in events:
            if isinstance(event, Skipped):
                self.skipped_bytes += event.n_bytes
            elif isinstance(event, Incomplete):
                self.problem = describe_missing(event)
            elif len(event):
                self.pings += len(event)
                yield event


def _chunks(path: Path) -> Iterator[bytes]:
    try:
        with path.open("rb") as file:
            while chunk := file.read(_CHUNK_BYTES):
                yield chunk
    except OSError as error:
        raise InputError(
            f"cannot read {path} ({error.strerror}): give a recording that can be read"
        ) from None


def link_to(source: str) -> Link:
    try:
        return open_link(source)
    except SourceError as error:
        raise InputError(str(error)) from None


def recording_path(source: str) -> Path:
    link = link_to(source)
    if link.live:
        raise InputError(f"{link.name} is a live link, not a recording: use `eddywatch run`")
    if not Path(link.name).exists():
        raise InputError(f"the file {link.name} does not exist: check the path")
    return Path(link.name)


def why_no_pings(name: str, n_bytes: int, format_name: str | None, problem: str | None) -> str:
    if not n_bytes:
        return f"{name} is empty: give a recording that holds data"
    if problem:
        return f"{name}: {problem}"
    if format_name is None:
        return f"{name} is of no known format: give a Nortek, RDI or Vectrino file as it was recorded"
    return f"{name} holds no samples ({format_name} set-up only): check that the instrument was measuring"
