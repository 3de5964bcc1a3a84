"""What a live instrument and a replayed one have in common: a processor, its windows and its status."""

import asyncio
import logging
import math
import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable
from concurrent.futures import Executor
from contextlib import asynccontextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from dsp.flags import Flag
from monitor.archive.writer import Archive
from monitor.pipeline.group import Screened
from monitor.pipeline.instrument import InstrumentPipeline
from monitor.pipeline.series import Output
from monitor.pipeline.window import Window
from monitor.runtime.workers.scheduler import WindowScheduler
from monitor.stats.window import encoded_messages
from streaming import Message

log = logging.getLogger(__name__)

_RATE_OVER_S = 5.0
_UNKNOWN_PERIOD_S = 3.0
_SHORTEST_WAIT_S, _LONGEST_WAIT_S = 5.0, 60.0
_SHEDDING_SHOWN_S = 30.0


@dataclass(frozen=True)
class Services:
    """What the monitor lends to each station."""

    site: str
    publish: Callable[[Message], None]
    # Waits while a working destination is behind.
    room: Callable[[], Awaitable[None]]
    workers: Executor
    archive: Archive | None
    journal_path: Path | None
    # Hands pings to the group or the test point that wants them.
    offer: Callable[[Screened], Awaitable[None]]
    # Runs on a worker.
    analyse: Callable[[Window], list[Message]] = encoded_messages
    turns: WindowScheduler = field(default_factory=WindowScheduler)
    # Decodes recordings. None is the event loop's own pool.
    decoders: Executor | None = None


@dataclass(frozen=True)
class _Waiting:
    window: Window
    since_s: float
    # How long it may wait before it is shed for a newer one.
    patience_s: float


class Source(ABC):
    is_live = False

    def __init__(self, processor: InstrumentPipeline, services: Services) -> None:
        self.processor, self.name = processor, processor.name
        self.link_state = "connecting"
        self.link_error: str | None = None
        self._services = services
        self._waiting_bytes = 0
        self._is_working = False
        self._windows: asyncio.Queue[_Waiting | None] | None = None
        self._queued_s = self._shed_s = -math.inf
        self._began_s = time.monotonic()
        self._said: str | None = None
        self._last_ping_s: float | None = None
        self._last_lag_s: float | None = None
        self._ping_counts: deque[tuple[float, float, int]] = deque()

    @abstractmethod
    async def open(self) -> None:
        """Raises `InputError` if the source does not exist. Waits for no remote end."""

    @abstractmethod
    async def run(self, stop: asyncio.Event) -> None:
        """Until the source ends or `stop` is set; what was received is then worked off."""

    @property
    def backlog(self) -> dict[str, int]:
        return {"bytes": self._waiting_bytes, "windows": self._windows.qsize() if self._windows else 0}

    @property
    def data_age_s(self) -> float | None:
        return None if self._last_ping_s is None else time.monotonic() - self._last_ping_s

    @property
    def is_starting(self) -> bool:
        processor = self.processor
        return not processor.counters.windows and bool(self._waiting_bytes or self._is_working)

    def interval_s(self, kind: str) -> float:
        period_s = self.processor.period_s or _UNKNOWN_PERIOD_S
        return {"flow": period_s, "stats": max(period_s, self.processor.hop_s)}.get(kind, 1.0)

    def lag_s(self, message: Message) -> float:
        return _seconds_since(self._due_ns(message.instrument, message.time_ns)) if self.is_live else 0.0

    def _due_ns(self, name: str, time_ns: int) -> int:
        return self.processor.due_ns(name, time_ns)

    def _note_ping(self, due_ns: int) -> None:
        """A new ping has been through the processor, on a live link."""
        self._last_ping_s, self._last_lag_s = time.monotonic(), _seconds_since(due_ns)

    def status(self) -> dict[str, Any]:
        processor, setup = self.processor, self.processor.setup
        return {
            "link": self.link_state,
            "error": self.link_error or processor.problem,
            "model": setup.model if setup else None,
            "serial": setup.serial if setup else None,
            "data_age_s": _rounded(self.data_age_s),
            "lag_s": _rounded(self._last_lag_s),
            "uptime_s": _rounded(time.monotonic() - self._began_s),
            "period_s": processor.period_s,
            "rate_hz": _rounded(self._rate_hz()),
            "clock_offset_s": _rounded(processor.clock_offset_s),
            "counters": vars(processor.counters).copy(),
            "backlog": self.backlog,
            "shedding": time.monotonic() - self._shed_s < _SHEDDING_SHOWN_S,
            "archive": self._services.archive.health(self.name) if self._services.archive else {},
        }

    @asynccontextmanager
    async def _windows_aside(self, wanted: bool = True) -> AsyncIterator[None]:
        """Inside, windows are worked on by a task of their own, and `flow` does not wait for them."""
        if not wanted:
            yield
            return
        async with asyncio.TaskGroup() as tasks:
            windows: asyncio.Queue[_Waiting | None] = asyncio.Queue()
            self._windows = windows
            tasks.create_task(self._close_windows(windows))
            yield
            windows.put_nowait(None)

    async def _hand_on(self, outputs: Iterable[Output]) -> None:
        for count, output in enumerate(outputs, 1):
            if isinstance(output, Message):
                self._services.publish(output)
            elif isinstance(output, Screened):
                await self._services.offer(output)
            elif self._windows:
                self._queue(self._windows, output)
            else:
                await self._close_window(output)
                await self._services.room()
            if count % 256 == 0:
                await (asyncio.sleep(0) if self._windows else self._services.room())

    def _queue(self, windows: asyncio.Queue[_Waiting | None], window: Window) -> None:
        now_s, hop_s = time.monotonic(), window.plan.hop_ns / 1e9
        # Windows that come in a rush are a backlog, which ends; so does a first run's compiling.
        is_in_step = now_s - self._queued_s > hop_s / 2 and self.processor.counters.windows > 0
        # No later window holds a burst's pings.
        is_in_step &= not window.flags & Flag.BURST
        windows.put_nowait(
            _Waiting(window, now_s, max(hop_s, _SHORTEST_WAIT_S) if is_in_step else _LONGEST_WAIT_S)
        )
        self._queued_s = now_s

    async def _close_windows(self, windows: asyncio.Queue[_Waiting | None]) -> None:
        item = await windows.get()
        while item:
            async with self._services.turns.turn():
                # The newest is never shed, and neither is the last before the end.
                while time.monotonic() - item.since_s > item.patience_s and not windows.empty():
                    if (newer := windows.get_nowait()) is None:
                        windows.put_nowait(None)
                        break
                    item, self._shed_s = newer, time.monotonic()
                    self.processor.counters.shed_windows += 1
                await self._close_window(item.window)
            item = await windows.get()

    async def _close_window(self, window: Window) -> None:
        self._is_working = True
        try:
            messages = await asyncio.get_running_loop().run_in_executor(
                self._services.workers, self._services.analyse, window
            )
        except Exception:
            self._fault("a window")
            return
        finally:
            self._is_working = False
        self.processor.counters.windows += 1
        for message in messages:
            self._services.publish(message)

    def _say(self, level: int, text: str) -> None:
        if text != self._said:
            self._said = text
            log.log(level, "%s: %s", self.name, text)

    def _fault(self, what: str) -> None:
        """A defect of ours must not stop the other instruments, nor go unseen, nor flood the log."""
        self.processor.counters.faults += 1
        if self.processor.counters.faults.bit_count() == 1:
            log.exception("%s: failed on %s, and went on; please report this", self.name, what)

    def _rate_hz(self) -> float | None:
        processor, counts = self.processor, self._ping_counts
        if processor.last_ns is None:
            return None
        if not self.is_live:
            # A recording is decoded ahead, in bursts.
            return 1 / processor.period_s if processor.period_s else None
        counts.append((time.monotonic(), processor.last_ns / 1e9, processor.counters.pings))
        while len(counts) > 2 and counts[-1][0] - counts[1][0] >= max(
            _RATE_OVER_S, 3 * (processor.period_s or 0)
        ):
            counts.popleft()
        host_s, stamped_s, pings = (new - old for old, new in zip(counts[0], counts[-1], strict=True))
        # A backlog arrives in no time, but was measured at the usual rate.
        return pings / max(host_s, stamped_s) if host_s > 0 else None


def _seconds_since(time_ns: int) -> float:
    return max(0.0, (time.time_ns() - time_ns) / 1e9)


def _rounded(value: float | None) -> float | None:
    return None if value is None else round(value, 3)
