"""A thread that empties a device into a buffer, so that a busy event loop loses no bytes."""

import asyncio
import threading
from abc import ABC, abstractmethod
from contextlib import suppress

READ_BYTES = 1 << 16


class ReaderThread(ABC):
    """Starts reading at once, and pauses while `limit_bytes` are buffered."""

    def __init__(self, name: str, limit_bytes: int) -> None:
        self._limit_bytes = limit_bytes
        self._buffer = bytearray()
        self._error: OSError | None = None
        self._stopping = False
        self._changed = threading.Condition()
        self._ready = asyncio.Event()
        self._loop = asyncio.get_running_loop()
        self._thread = threading.Thread(target=self._run, name=name, daemon=True)
        self._thread.start()

    @abstractmethod
    def _receive(self) -> bytes:
        """Block for bytes, but only briefly: empty if none came."""

    @abstractmethod
    def _interrupt(self) -> None:
        """Cut a `_receive` short, where the system can."""

    @abstractmethod
    def _close_device(self) -> None:
        """Close the device."""

    async def take(self) -> bytes:
        """Wait for bytes and return them. The error that ended the thread is raised after its last bytes."""
        while True:
            self._ready.clear()
            with self._changed:
                if self._buffer:
                    data = bytes(self._buffer[:READ_BYTES])
                    del self._buffer[:READ_BYTES]
                    self._changed.notify()
                    return data
                if self._error is not None:
                    raise self._error
            await self._ready.wait()

    def stop(self) -> None:
        """Blocks until the thread has ended and the device is closed."""
        with self._changed:
            self._stopping = True
            self._changed.notify()
        self._interrupt()
        self._thread.join()
        with suppress(OSError):
            self._close_device()

    def _run(self) -> None:
        ending = OSError("the port was closed")
        try:
            while not self._stopping:
                if data := self._receive():
                    self._put(data)
        except OSError as error:
            ending = error
        finally:
            with self._changed:
                self._error = ending
            self._wake()

    def _put(self, data: bytes) -> None:
        with self._changed:
            if not self._buffer:
                self._wake()
            self._buffer += data
            self._changed.wait_for(lambda: self._stopping or len(self._buffer) < self._limit_bytes)

    def _wake(self) -> None:
        # Ignore the error from an event loop that has closed while the link is still open.
        with suppress(RuntimeError):
            self._loop.call_soon_threadsafe(self._ready.set)
