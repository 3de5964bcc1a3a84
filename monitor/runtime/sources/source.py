"""What every source has, live or recorded: a pipeline, the work on its windows, and a status."""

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
from typing import Any, Generic, TypeVar

from dsp.flags import Flag
from monitor.archive.writer import Archive
from monitor.pipeline.base import Pipeline
from monitor.pipeline.counters import Counters
from monitor.pipeline.group import Screened
from monitor.pipeline.window import Window
from monitor.runtime.workers.scheduler import WindowScheduler
from monitor.signals.windows import LoadWindow
from monitor.stats.load import load_messages
from monitor.stats.window import encoded_messages
from streaming import Message

log = logging.getLogger(__name__)

_RATE_OVER_S = 5.0
_UNKNOWN_PERIOD_S = 3.0
_SHORTEST_WAIT_S, _LONGEST_WAIT_S = 5.0, 60.0
_SHEDDING_SHOWN_S = 30.0

AnyOutput = Message | Screened | Window | LoadWindow
PipelineT = TypeVar("PipelineT", bound=Pipeline[Any])


@dataclass(frozen=True)
class Services:
    """What the monitor gives to each source. The defaults serve a source that runs alone."""

    publish: Callable[[Message], None]
    # Backpressure: it waits while a working destination is behind.
    wait_for_capacity: Callable[[], Awaitable[None]] = lambda: asyncio.sleep(0)
    # Passes pings to the group or the test point that wants them.
    offer: Callable[[Screened], Awaitable[None]] = lambda _: asyncio.sleep(0)
    archive: Archive | None = None
    journal_path: Path | None = None
    # The threads for windows, and for decoding recordings. None is the event loop's own pool.
    workers: Executor | None = None
    decoders: Executor | None = None
    analyse: Callable[[Window], list[Message]] = encoded_messages
    # Runs on the worker thread before `analyse`, to record what made the results.
    note_window: Callable[[Window], None] = lambda _: None
    scheduler: WindowScheduler = field(default_factory=WindowScheduler)


@dataclass(frozen=True)
class _Queued:
    window: Window
    since_s: float
    # How long it may wait before it is shed for a newer one.
    timeout_s: float


class Source(ABC, Generic[PipelineT]):
    is_live = False

    def __init__(self, pipeline: PipelineT, services: Services) -> None:
        self.pipeline, self.name = pipeline, pipeline.name
        self.link_state = "connecting"
        self.link_error: str | None = None
        self._services = services
        self._waiting_bytes = 0
        self._is_working = False
        self._windows: asyncio.Queue[_Queued | None] | None = None
        self._queued_s = self._shed_s = -math.inf
        self._began_s = time.monotonic()
        self._last_logged: str | None = None
        self._last_ping_s: float | None = None
        self._last_lag_s: float | None = None
        self._ping_counts: deque[tuple[float, float, int]] = deque()

    @abstractmethod
    async def open(self) -> None:
        """Raise `InputError` if the source does not exist. It waits for no remote end."""

    @abstractmethod
    async def run(self, stop: asyncio.Event) -> None:
        """Run until the source ends or `stop` is set, and then process what was received."""

    @property
    def counters(self) -> Counters:
        """What this run has received and done."""
        return self.pipeline.counters

    @property
    def data_age_s(self) -> float | None:
        return None if self._last_ping_s is None else time.monotonic() - self._last_ping_s

    @property
    def is_starting(self) -> bool:
        return not self.pipeline.counters.windows and bool(self._waiting_bytes or self._is_working)

    def interval_s(self, kind: str) -> float:
        period_s = self.pipeline.period_s or _UNKNOWN_PERIOD_S
        return {"flow": period_s, "status": 1.0}.get(kind, max(period_s, self.pipeline.hop_s))

    def lag_s(self, message: Message) -> float:
        """How much later this message comes than it would have without a backlog."""
        return _seconds_since(self._due_ns(message.instrument, message.time_ns)) if self.is_live else 0.0

    def _due_ns(self, name: str, time_ns: int) -> int:
        return self.pipeline.due_ns(name, time_ns)

    def _note_ping(self, due_ns: int) -> None:
        self._last_ping_s, self._last_lag_s = time.monotonic(), _seconds_since(due_ns)

    def status(self) -> dict[str, Any]:
        pipeline, (model, serial) = self.pipeline, self.pipeline.identity
        return {
            "link": self.link_state,
            "error": self.link_error or pipeline.problem,
            "model": model,
            "serial": serial,
            "data_age_s": _rounded(self.data_age_s),
            "lag_s": _rounded(self._last_lag_s),
            "uptime_s": _rounded(time.monotonic() - self._began_s),
            "period_s": pipeline.period_s,
            "rate_hz": _rounded(self._rate_hz()),
            "clock_offset_s": _rounded(pipeline.clock_offset_s),
            "counters": vars(self.counters).copy(),
            "backlog": {
                "bytes": self._waiting_bytes,
                "windows": self._windows.qsize() if self._windows else 0,
            },
            "shedding": time.monotonic() - self._shed_s < _SHEDDING_SHOWN_S,
            "archive": self._services.archive.health(self.name) if self._services.archive else {},
        }

    @asynccontextmanager
    async def _window_queue(self) -> AsyncIterator[None]:
        """While inside, a live instrument's windows go to a task of their own, so that `flow` never waits."""
        async with asyncio.TaskGroup() as tasks:
            self._windows = windows = asyncio.Queue[_Queued | None]()
            tasks.create_task(self._work_on_queue(windows))
            yield
            windows.put_nowait(None)

    async def _route(self, outputs: Iterable[AnyOutput]) -> None:
        """Send each of the pipeline's outputs to the destinations, the test points or a worker."""
        for count, output in enumerate(outputs, 1):
            if isinstance(output, Message):
                self._services.publish(output)
            elif isinstance(output, Screened):
                await self._services.offer(output)
            elif self.is_live and self._windows and isinstance(output, Window):
                self._enqueue(self._windows, output)
            else:
                await self._work_on(output)
                await self._let_others_run()
            if count % 256 == 0:
                await self._let_others_run()

    async def _let_others_run(self) -> None:
        """A recording also waits for destinations that are behind. A live source cannot."""
        await (asyncio.sleep(0) if self.is_live else self._services.wait_for_capacity())

    def _enqueue(self, windows: asyncio.Queue[_Queued | None], window: Window) -> None:
        now_s, hop_s = time.monotonic(), window.plan.hop_ns / 1e9
        # A window may wait longer if the delay will pass, as in a backlog or a first run's compiling.
        is_in_step = now_s - self._queued_s > hop_s / 2 and self.pipeline.counters.windows > 0
        # So may a burst's, since no later window holds its pings.
        is_in_step &= not window.flags & Flag.BURST
        windows.put_nowait(
            _Queued(window, now_s, max(hop_s, _SHORTEST_WAIT_S) if is_in_step else _LONGEST_WAIT_S)
        )
        self._queued_s = now_s

    async def _work_on_queue(self, windows: asyncio.Queue[_Queued | None]) -> None:
        while item := await windows.get():
            async with self._services.scheduler.slot():
                # Shed the windows that have waited too long, but never the newest.
                while time.monotonic() - item.since_s > item.timeout_s and not windows.empty():
                    if (newer := windows.get_nowait()) is None:
                        windows.put_nowait(None)
                        break
                    item, self._shed_s = newer, time.monotonic()
                    self.pipeline.counters.shed_windows += 1
                await self._work_on(item.window)

    async def _work_on(self, window: Window | LoadWindow) -> None:
        self._is_working = True
        try:
            messages = await asyncio.get_running_loop().run_in_executor(
                self._services.workers, self._messages_of, window
            )
        except Exception:
            self._count_fault("a window")
            return
        finally:
            self._is_working = False
        self.pipeline.counters.windows += 1
        for message in messages:
            self._services.publish(message)

    def _messages_of(self, window: Window | LoadWindow) -> list[Message]:
        if isinstance(window, LoadWindow):
            return load_messages(window)
        self._services.note_window(window)
        return self._services.analyse(window)

    def _log_once(self, level: int, text: str) -> None:
        if text != self._last_logged:
            self._last_logged = text
            log.log(level, "%s: %s", self.name, text)

    def _count_fault(self, what: str) -> None:
        """Count a defect of ours, and log the 1st, 2nd, 4th and so on. The other sources must go on."""
        self.pipeline.counters.faults += 1
        if self.pipeline.counters.faults.bit_count() == 1:
            log.exception("%s: failed on %s, and went on; please report this", self.name, what)

    def _rate_hz(self) -> float | None:
        pipeline, counts = self.pipeline, self._ping_counts
        if pipeline.last_ns is None:
            return None
        if not self.is_live:
            # Give the nominal rate, since a recording is decoded faster than it was measured.
            return 1 / pipeline.period_s if pipeline.period_s else None
        counts.append((time.monotonic(), pipeline.last_ns / 1e9, self.counters.pings))
        while len(counts) > 2 and counts[-1][0] - counts[1][0] >= max(
            _RATE_OVER_S, 3 * (pipeline.period_s or 0)
        ):
            counts.popleft()
        host_s, stamped_s, pings = (new - old for old, new in zip(counts[0], counts[-1], strict=True))
        # Divide by the longer span, or a backlog that arrives all at once would show as a high rate.
        return pings / max(host_s, stamped_s) if host_s > 0 else None


def _seconds_since(time_ns: int) -> float:
    return max(0.0, (time.time_ns() - time_ns) / 1e9)


def _rounded(value: float | None) -> float | None:
    return None if value is None else round(value, 3)
