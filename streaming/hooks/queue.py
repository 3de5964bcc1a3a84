"""One hook's events, in order, with their retries, their expiry and their counts."""

import asyncio
import math
import time
from collections import deque
from contextlib import AsyncExitStack, suppress
from typing import Any, Self

from streaming.events import as_of_now, moment_s
from streaming.hooks.hook import Failed, Hook, Send, TryAgain
from streaming.message import Message
from streaming.retry import Backoff, log

MOST_WAITING = 1000
LAST_CALL_S = 1.0
_DEFAULT_LIFE_S = 60.0


class HookQueue:
    """An async context manager. `name` is for the log, and `timeout_s` limits each try.

    Leaving gives a working hook one second more; `drain` waits longer.
    """

    def __init__(self, hook: Hook, name: str, timeout_s: float) -> None:
        if not 0 < timeout_s < math.inf:
            raise ValueError(
                f"the hook {name} has a timeout of {timeout_s}: give a positive number of seconds"
            )
        self.name = name
        self._hook, self._timeout_s = hook, timeout_s
        self._waiting: deque[bytes] = deque()
        self._sending = False
        self._overflowing = False
        self._counts = {"delivered": 0, "expired": 0, "failed": 0}
        self._error: str | None = None
        self._posted, self._idle = asyncio.Event(), asyncio.Event()
        self._idle.set()

    async def __aenter__(self) -> Self:
        self._stack = AsyncExitStack()
        send = await self._stack.enter_async_context(self._hook._sender())
        self._task = asyncio.create_task(self._serve(send))
        return self

    async def __aexit__(self, *_: object) -> None:
        async with self._stack:
            try:
                await self.drain(0 if self._error else LAST_CALL_S)
            finally:
                if left := self._backlog:
                    self._counts["failed"] += left
                    log.warning("hook %s: stopped with %d events undelivered", self.name, left)
                self._waiting.clear()
                self._sending = False
                self._task.cancel()
                await asyncio.wait([self._task])

    def post(self, message: Message) -> None:
        """Call on the event loop. Never blocks: a full queue drops its oldest event, as `failed`."""
        self._waiting.append(message.payload)
        if len(self._waiting) > MOST_WAITING:
            self._waiting.popleft()
            self._counts["failed"] += 1
            if not self._overflowing:
                log.warning("hook %s: %d events are waiting; dropping the oldest", self.name, MOST_WAITING)
            self._overflowing = True
        self._idle.clear()
        self._posted.set()

    async def drain(self, timeout_s: float) -> bool:
        """True once each event is delivered, expired or failed; False after `timeout_s`."""
        with suppress(TimeoutError):
            async with asyncio.timeout(timeout_s):
                await self._idle.wait()
        return not self._backlog

    def health(self) -> dict[str, Any]:
        """`error` is the last failure, until an event is delivered again."""
        return {"backlog": self._backlog, **self._counts, "error": self._error}

    @property
    def _backlog(self) -> int:
        return len(self._waiting) + self._sending

    async def _serve(self, send: Send) -> None:
        while True:
            await self._posted.wait()
            while self._waiting:
                self._sending = True
                self._counts[await self._deliver(send, self._waiting.popleft())] += 1
                self._sending = False
            self._overflowing = False
            self._posted.clear()
            self._idle.set()

    async def _deliver(self, send: Send, payload: bytes) -> str:
        """Returns the name of the count that the event belongs in."""
        backoff = Backoff()
        event = as_of_now(payload)
        label = f"{event.get('name')!r} ({event.get('state')})"
        expires_s = moment_s(event, "expires")
        if expires_s is None:
            expires_s = time.time() + _DEFAULT_LIFE_S
        while time.time() < expires_s:
            try:
                await send(as_of_now(payload), self._timeout_s)
            except TryAgain as error:
                if self._error != str(error):
                    log.warning("hook %s: %s; retrying", self.name, error)
                self._error = str(error)
                await asyncio.sleep(min(backoff.next_s(), expires_s - time.time()))
            except Exception as error:
                # The text of an unforeseen error might quote a URL.
                self._error = str(error) if isinstance(error, Failed) else type(error).__name__
                log.warning("hook %s: the event %s failed: %s", self.name, label, self._error)
                return "failed"
            else:
                if self._error:
                    log.info("hook %s: working again", self.name)
                self._error = None
                return "delivered"
        log.warning("hook %s: the event %s expired before it could be delivered", self.name, label)
        return "expired"
