"""What the runtime needs from any source's pipeline: bytes in, messages and closed windows out."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import ClassVar, Generic, TypeVar

from monitor.archive.segments import Arrival, Event
from monitor.archive.tail import Tail
from monitor.pipeline.counters import Counters

_Output = TypeVar("_Output")


class Pipeline(ABC, Generic[_Output]):
    """Live and recorded bytes both go through `feed`, and how they are cut into chunks changes nothing."""

    # The kind of message that its windows become.
    window_kind: ClassVar[str]

    def __init__(self, name: str, window_s: float | None, counters: Counters) -> None:
        self.name, self.counters = name, counters
        # As the site file gives it; None where the stream decides.
        self.window_s = window_s
        # How many blocks of samples were decoded, whatever became of them.
        self.decoded_blocks = 0
        # When the newest sample that was no repeat would have arrived without a backlog, by the host's clock.
        self.newest_due_ns: int | None = None
        # Why samples were last refused, with the remedy. It ends the replay of a file.
        self.refusal: str | None = None

    @property
    @abstractmethod
    def problem(self) -> str | None:
        """Why the latest bytes give no results, if they do not."""

    @property
    @abstractmethod
    def identity(self) -> tuple[str | None, str | None]:
        """The model and the serial number, where they are known."""

    @property
    @abstractmethod
    def last_ns(self) -> int | None:
        """The time of the newest sample."""

    @property
    @abstractmethod
    def period_s(self) -> float | None: ...

    @property
    @abstractmethod
    def hop_s(self) -> float: ...

    @property
    @abstractmethod
    def assumed_rate_hz(self) -> float | None:
        """The rate that times are counted by, if the stream itself does not confirm it."""

    @property
    @abstractmethod
    def clock_offset_s(self) -> float | None:
        """How far the source's own clock is ahead of the host's."""

    @abstractmethod
    def due_ns(self, name: str, time_ns: int) -> int:
        """When the newest sample in a message of this name and time was due to arrive, by the host's clock."""

    @abstractmethod
    def feed(self, chunk: bytes, arrival_ns: int | None = None, is_prompt: bool = True) -> list[_Output]:
        """`arrival_ns` is the host's time when a live link gave the chunk. A followed file is not prompt."""

    def take(self, arrival: Arrival) -> list[_Output]:
        """Process what a live link gave, now or from the archive."""
        if arrival.event == Event.CUT:
            return self.cut()
        return self.feed(arrival.data, arrival.time_ns, arrival.event == Event.DATA)

    @abstractmethod
    def cut(self, is_end: bool = False) -> list[_Output]:
        """Return all that was held back, since the link has dropped or, with `is_end`, the recording is over."""

    @abstractmethod
    def flush(self) -> list[_Output]:
        """Return the open windows, without waiting for the sample that would close them."""

    @abstractmethod
    def mark(self) -> Arrival | None:
        """A record for the archive of the time given to the last sample, from which `resume` can start."""

    @abstractmethod
    def resume(self, tail: Tail, configuration: bytes, goes_on: bool) -> Iterator[_Output]:
        """Replay the end of the archive after a restart. `goes_on` if the link will continue from there."""

    @abstractmethod
    def reset(self, configuration: bytes) -> None:
        """Start afresh, knowing only the source's `configuration`."""

    @abstractmethod
    def why_empty(self, source: str) -> str:
        """Why the recording `source` gave no samples, with the remedy."""

    def warnings(self) -> list[str]:
        """What the user should know at the end of a recording."""
        return [self.problem] if self.problem else []
