"""The base class of links, and their exceptions."""

import asyncio
import os
from abc import ABC, abstractmethod
from typing import TypeVar

_Handle = TypeVar("_Handle")


class SourceError(ValueError):
    """A source that cannot be understood. The message is one line, with cause and remedy."""


class LinkError(Exception):
    """A link that cannot be opened or has broken. The message is one line, with cause and remedy."""

    def __init__(self, message: str, *, missing: bool = False) -> None:
        super().__init__(message)
        # True for a serial port or a file that does not exist, and a port that cannot be listened on.
        self.missing = missing


class Link(ABC):
    """A stream of bytes, for one reader at a time. Reconnecting is the caller's job: close, then open."""

    # The link's name in messages. It holds no secret, so it is safe to log.
    name: str
    # False where the bytes were recorded earlier, and can be read as fast as they are wanted.
    live: bool = True
    # False where the time at which bytes arrive says nothing of when they were measured.
    prompt: bool = True
    # True where `open` waits for no remote end, so that a failure at start is a mistake on this machine.
    local: bool = False
    # True where reopening can cure silence, and loses nothing else.
    reopen_when_silent: bool = False
    # True where `send_break` works.
    carries_break: bool = False
    # True where the bytes come from a box that keeps them, so that a restart here cuts nothing.
    relayed: bool = False
    # The baud rate of the serial line, where it is known.
    baud: int | None = None

    @abstractmethod
    async def open(self) -> None:
        """Connect, dropping any earlier connection."""

    @abstractmethod
    async def read(self) -> bytes:
        """Wait for bytes. Empty only at the end of a file. Cancelling a read loses nothing."""

    @abstractmethod
    async def write(self, data: bytes) -> None:
        """Send all of `data`."""

    @abstractmethod
    async def close(self) -> None:
        """Close the connection, if there is one. A waiting read raises `LinkError`."""

    async def release(self) -> None:
        """Close for good, giving up whatever `close` keeps for the next `open`."""
        await self.close()

    async def send_break(self, seconds: float) -> None:
        """Hold the serial line in break."""
        raise LinkError(f"{self.name} cannot carry a break; use serial:// or rfc2217://")

    async def rest(self, seconds: float) -> None:
        """Sleep between reads, while bytes are buffered as cheaply as this link allows."""
        await asyncio.sleep(seconds)

    def _require_open(self, handle: _Handle | None) -> _Handle:
        if handle is None:
            raise self._not_open()
        return handle

    def _not_open(self) -> LinkError:
        return LinkError(f"{self.name} is not open; open it first")


def system_message(error: Exception) -> str:
    """The system's own words for an error, on one line."""
    if isinstance(error, OSError) and error.errno and 0 < error.errno < 200:
        return os.strerror(error.errno).lower()
    text = getattr(error, "strerror", None) or str(error) or type(error).__name__
    return " ".join(text.split()).rstrip(".")
