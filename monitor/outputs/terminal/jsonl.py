"""Messages as lines on standard output, from a thread, so that a slow reader does not stall the monitor."""

import asyncio
import logging
import os
import queue
import sys
import threading
from collections.abc import Callable
from typing import Self

from streaming import Message

log = logging.getLogger(__name__)

_MAX_WAITING = 20_000


class JsonLines:
    def __init__(self, on_closed: Callable[[], None], may_wait: bool) -> None:
        """A replay `may_wait` for its reader; a live run drops lines instead."""
        self._on_closed, self._may_wait = on_closed, may_wait
        self._lines: queue.Queue[bytes | None] = queue.Queue(_MAX_WAITING // 20 if may_wait else _MAX_WAITING)
        self._dropped = 0

    def __enter__(self) -> Self:
        self._thread = threading.Thread(target=self._print, args=(asyncio.get_running_loop(),), daemon=True)
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._put(None)
        self._thread.join(None if self._may_wait else 3.0)

    def write(self, message: Message) -> None:
        self._put(message.payload)

    def _put(self, line: bytes | None) -> None:
        try:
            self._lines.put(line, block=self._may_wait)
        except queue.Full:
            self._dropped += 1
            if self._dropped == 1:
                log.warning("standard output is not being read: lines are being left out")

    def _print(self, loop: asyncio.AbstractEventLoop) -> None:
        closed = ended = False
        while not ended:
            lines = [self._lines.get()]
            lines += [self._lines.get() for _ in range(self._lines.qsize())]
            ended = lines[-1] is None
            # Write unbuffered: the lock of Python's buffer would hang the exit behind a stalled reader.
            text = memoryview(b"".join(line + b"\n" for line in lines if line))
            try:
                while text and not closed:
                    text = text[os.write(sys.stdout.fileno(), text) :]
            except OSError:
                closed = True
                loop.call_soon_threadsafe(self._on_closed)
