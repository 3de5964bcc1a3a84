"""One hook's events, in order, with their retries, their expiry and their counts."""

import asyncio
import math
import time
from collections import deque
from contextlib import AsyncExitStack, suppress
from typing import Any, Protocol, Self

from streaming.events import moment_s, with_age_flags
from streaming.hooks.hook import Event, Failed, Hook, Send, TryAgain
from streaming.message import Message
from streaming.retry import Backoff, log

MAX_WAITING = 1000
_EXIT_GRACE_S = 1.0
_DEFAULT_LIFE_S = 60.0
# Reminders back off slowly after a failure, since a hook that runs and fails may do harm each time.
FIRST_REMINDER_S, _LAST_REMINDER_S = 10.0, 300.0


class DeliveryTracker(Protocol):
    """Records which events reached a hook, to tell what the hook has missed."""

    def settle(self, event: Event, is_delivered: bool) -> None: ...

    def maybe_reminder(self) -> bytes | None:
        """Return an event that would bring the hook up to date, or None if it has missed nothing."""


class HookQueue:
    """An async context manager. `name` is for the log, and `timeout_s` limits each try.

    Leaving gives a working hook one second more; `drain` waits longer. While no event waits, the reminders of
    `tracker` are tried until they arrive.
    """

    def __init__(
        self, hook: Hook, name: str, timeout_s: float, *, tracker: DeliveryTracker | None = None
    ) -> None:
        if not 0 < timeout_s < math.inf:
            raise ValueError(
                f"the hook {name} has a timeout of {timeout_s}: give a positive number of seconds"
            )
        self.name = name
        self._hook, self._timeout_s, self._tracker = hook, timeout_s, tracker
        self._backoff = Backoff()
        # When the next reminder may be tried, and the wait after the next failure.
        self._remind_at_s, self._after_failure_s = 0.0, FIRST_REMINDER_S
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
                await self.drain(0 if self._error else _EXIT_GRACE_S)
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
        if len(self._waiting) > MAX_WAITING:
            self._waiting.popleft()
            self._counts["failed"] += 1
            if not self._overflowing:
                log.warning("hook %s: %d events are waiting; dropping the oldest", self.name, MAX_WAITING)
            self._overflowing = True
        self._idle.clear()
        self._posted.set()

    def wake(self) -> None:
        """Call when `tracker` may have a new reminder."""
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
            self._posted.clear()
            while self._waiting:
                self._sending = True
                self._counts[await self._deliver(send, self._waiting.popleft())] += 1
                self._sending = False
            self._overflowing = False
            self._idle.set()
            reminder = self._tracker.maybe_reminder() if self._tracker else None
            wait_s = self._remind_at_s - time.monotonic()
            if reminder and wait_s <= 0:
                outcome = await self._try(send, reminder)
                self._counts["delivered"] += outcome == "delivered"
                self._settle(reminder, outcome)
                continue
            with suppress(TimeoutError):
                async with asyncio.timeout(wait_s if reminder else None):
                    await self._posted.wait()

    async def _deliver(self, send: Send, payload: bytes) -> str:
        """Retry until the event expires. Return `delivered`, `failed` or `expired`."""
        self._backoff.reset()
        expires_s = moment_s(with_age_flags(payload), "expires")
        if expires_s is None:
            expires_s = time.time() + _DEFAULT_LIFE_S
        outcome = None
        while not outcome and time.time() < expires_s:
            if not (outcome := await self._try(send, payload)):
                await asyncio.sleep(min(self._remind_at_s - time.monotonic(), expires_s - time.time()))
        if not outcome:
            log.warning(
                "hook %s: the event %s expired before it could be delivered", self.name, _label(payload)
            )
        self._settle(payload, outcome)
        return outcome or "expired"

    async def _try(self, send: Send, payload: bytes) -> str | None:
        """Send once. Return `delivered`, `failed`, or None if the event is worth another try."""
        try:
            await send(with_age_flags(payload), self._timeout_s)
        except TryAgain as error:
            if self._error != str(error):
                log.warning("hook %s: %s; retrying", self.name, error)
            self._error, self._remind_at_s = str(error), time.monotonic() + self._backoff.next_s()
            return None
        except Exception as error:
            # Give only the type of an unforeseen error, whose text might quote a URL with a secret.
            self._error = str(error) if isinstance(error, Failed) else type(error).__name__
            log.warning("hook %s: the event %s failed: %s", self.name, _label(payload), self._error)
            self._remind_at_s = time.monotonic() + self._after_failure_s
            self._after_failure_s = min(2 * self._after_failure_s, _LAST_REMINDER_S)
            return "failed"
        if self._error:
            log.info("hook %s: working again", self.name)
        self._error, self._remind_at_s, self._after_failure_s = None, 0.0, FIRST_REMINDER_S
        return "delivered"

    def _settle(self, payload: bytes, outcome: str | None) -> None:
        if self._tracker:
            self._tracker.settle(with_age_flags(payload), outcome == "delivered")


def _label(payload: bytes) -> str:
    event = with_age_flags(payload)
    return f"{event.get('name')!r} ({event.get('state')})"
