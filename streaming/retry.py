"""The destinations' shared handling of failures: availability, back-off and an adaptive batch size."""

import logging
import random
import re
import time
from collections.abc import Iterator
from contextlib import contextmanager

log = logging.getLogger("streaming")


class Refusal(Exception):
    """A server answered, but will not take the data now. Wait at least `retry_s`."""

    def __init__(self, text: str, status: int, retry_s: float) -> None:
        super().__init__(text)
        self.status, self.retry_s = status, retry_s


def describe(error: BaseException) -> str:
    if isinstance(error, TimeoutError):
        return "no answer in time"
    return " ".join(str(error).split())[:400] or type(error).__name__


def cause_of(error: str) -> str:
    """Return the word that marks a wrong setting, if any, so that this is logged even during an outage."""
    found = re.search(r"password|ca_file|cannot read|matching pair|passphrase|mismatch|expired", error)
    return found[0] if found else ""


class Availability:
    """Whether a destination or the journal is untried, working or failing. Logs changes, not retries."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.working = False
        self.error: str | None = None
        self._causes: set[str] = set()

    def succeed(self) -> None:
        if not self.working:
            log.info("%s: %s", self.name, "working again" if self.error else "connected")
        self.working, self.error = True, None
        self._causes.clear()

    def fail(self, error: str, cause: str = "") -> None:
        """`cause` tells one kind of failure from another: each is logged once in an outage."""
        if cause not in self._causes:
            log.warning("%s: %s; retrying", self.name, error)
        self.working, self.error = False, error
        self._causes.add(cause)


class Backoff:
    FIRST_S = 0.1
    LONGEST_S = 5.0

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self._delay_s = self.FIRST_S

    def next_s(self) -> float:
        delay_s, self._delay_s = self._delay_s, min(2 * self._delay_s, self.LONGEST_S)
        # Jitter keeps a farm from reconnecting in step.
        return delay_s * random.uniform(0.75, 1.0)


class BatchSize:
    """Keeps a batch to about a second, so that a slow link gets through a backlog without timing out."""

    def __init__(self, largest: int) -> None:
        self._largest = largest
        self._smallest = self.messages = max(1, largest // 64)

    @contextmanager
    def timed(self) -> Iterator[None]:
        size, start_s = self.messages, time.monotonic()
        self.messages = self._smallest  # remains in force if the batch raises
        yield
        quick = time.monotonic() - start_s < 1.0
        self.messages = min(2 * size, self._largest) if quick else max(size // 2, self._smallest)
