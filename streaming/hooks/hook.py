"""What a queue needs of a hook."""

from abc import ABC, abstractmethod
from collections.abc import Awaitable, Callable
from contextlib import AbstractAsyncContextManager
from typing import Any

Event = dict[str, Any]
Send = Callable[[Event, float], Awaitable[None]]  # the event, and a timeout in seconds


class Failed(Exception):
    """The event is not to be sent again. The text is safe to log."""


class TryAgain(Exception):
    """The event may be sent again until it expires. The text is safe to log."""


class Hook(ABC):
    """The common type of `Webhook`, `Command` and `Function`. One may serve several queues."""

    @abstractmethod
    def _sender(self) -> AbstractAsyncContextManager[Send]:
        """Give the function that sends an event. Slow set-up belongs here, so that no event waits for it."""
