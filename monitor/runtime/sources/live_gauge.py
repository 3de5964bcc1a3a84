"""A measured load in a running monitor: its link or topic, its worker and its status."""

import asyncio
import logging
import time
from collections import deque
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

from drivers.links import Link, LinkError
from monitor.archive.segments import Arrival, Event
from monitor.archive.state import StateStore, state_folder
from monitor.config.destinations import mqtt_settings
from monitor.config.site import Instrument, Site
from monitor.errors import InputError
from monitor.runtime.links.connection import Connection
from monitor.runtime.links.factory import link_to
from monitor.runtime.links.topic import Subscription
from monitor.signals.gauge import Gauge
from streaming import Message
from streaming.tasks import cancel_until_done

log = logging.getLogger(__name__)

Publish = Callable[[Message], None]
Room = Callable[[], Awaitable[None]]

_MAX_WAITING_BYTES, _MAX_WAITING_CHUNKS = 8 << 20, 100_000
_BATCH_EVERY_S, _IDLE_S, _RATE_OVER_S = 0.05, 3.0, 5.0
# A recording is worked off in pieces, so that other sources get their turn.
_PIECE_BYTES = 1 << 16


class LoadStation:
    """With `keeps_totals`, a live load's totals are in the site's data folder."""

    def __init__(self, site: Site, name: str, keeps_totals: bool = True) -> None:
        self.name, config = name, site.loads[name]
        self.link: Link | None = link_to(config.source) if config.source else None
        self.is_live = self.link is None or self.link.live
        self.link_state = "connecting"
        self.link_error: str | None = None
        is_file = self.link is not None and not (self.is_live and self.link.prompt)
        # A followed file is read from its start again, and only stamps show what was counted before.
        if is_file and not config.time_column and (self.is_live or not config.rate):
            keys = "time_column" if self.is_live else "rate or time_column"
            raise InputError(f"[loads.{name}] reads a file, whose lines need times: add {keys}")
        folder = state_folder(site.data, name) if site.data and self.is_live and keeps_totals else None
        self.gauge = Gauge(site.site, name, config, StateStore(folder))
        self._line: Connection | Subscription
        if self.link:
            limits = Instrument(source="", timeout=config.timeout)
            self._line = Connection(name, self.link, limits, self._receive, self._is_full)
        else:
            broker = mqtt_settings(site.mqtt)
            assert broker
            self._line = Subscription(name, broker, config, self._receive, self._is_full)
        self._inbox: list[Arrival] = []
        self._waiting_bytes = 0
        self._began_s = time.monotonic()
        self._last_sample_s: float | None = None
        self._counts: deque[tuple[float, int]] = deque()
        self._said: str | None = None

    @property
    def is_starting(self) -> bool:
        return not self.gauge.counters.windows and bool(self._waiting_bytes)

    @property
    def data_age_s(self) -> float | None:
        return None if self._last_sample_s is None else round(time.monotonic() - self._last_sample_s, 3)

    def interval_s(self, kind: str) -> float:
        return 1.0 if kind in ("flow", "status") else max(self.gauge.hop_s, self.gauge.period_s or 0)

    def lag_s(self, message: Message) -> float:
        return max(0.0, (time.time_ns() - message.time_ns) / 1e9) if self.is_live else 0.0

    def status(self) -> dict[str, Any]:
        """Shaped as an instrument's, with samples for pings."""
        gauge, line = self.gauge, self._line
        if self.is_live and self.link_state != "offline":
            self.link_state, self.link_error = line.state, line.error
            # Lines that give no sample say more than that the link is silent.
            if line.state == "silent" and gauge.problem:
                self.link_error = gauge.problem
        lost = line.lost if isinstance(line, Subscription) else 0
        counters = {"reconnects": line.drops, "lost_chunks": lost, "bad_lines": gauge.reader.tally.bad_lines}
        return {
            "link": self.link_state,
            "error": self.link_error or gauge.problem,
            "model": "measured load",
            "serial": None,
            "data_age_s": self.data_age_s,
            "lag_s": None,
            "uptime_s": round(time.monotonic() - self._began_s, 3),
            "period_s": gauge.period_s,
            "rate_hz": self._rate_hz(),
            "clock_offset_s": None,
            "counters": asdict(gauge.counters) | counters,
            "backlog": {"bytes": self._waiting_bytes, "windows": 0},
            "shedding": False,
            "archive": {},
        }

    async def run(self, publish: Publish, room: Room, stop: asyncio.Event) -> None:
        """Until the file ends or `stop` is set; what was received is then counted."""
        await (self._follow(publish, stop) if self.is_live else self._replay(publish, room, stop))
        await self._work(publish, self.gauge.flush)

    async def release(self) -> None:
        if self.link:
            await self.link.release()

    async def _replay(self, publish: Publish, room: Room, stop: asyncio.Event) -> None:
        link, gauge = self.link, self.gauge
        assert link
        try:
            await link.open()
            self.link_state = "up"
            while not (stop.is_set() or gauge.fault) and (data := await link.read()):
                for start in range(0, len(data), _PIECE_BYTES):
                    await self._work(publish, gauge.take, data[start : start + _PIECE_BYTES], None)
                    await room()
            if not stop.is_set():
                await self._work(publish, gauge.take, b"", None, True)
            tally = gauge.reader.tally
            if tally.bad_lines and gauge.counters.pings:
                log.warning("%s: skipped %d line(s); the last: %s", self.name, tally.bad_lines, tally.reason)
            trouble = gauge.fault
            if gauge.counters.bad_times and not trouble:
                log.warning(
                    "%s: skipped %d sample(s) whose times do not rise", self.name, gauge.counters.bad_times
                )
            if not gauge.counters.pings:
                trouble = trouble or f"{link.name} gave no sample ({gauge.problem or 'it is empty'})"
        except LinkError as error:
            trouble = str(error)
        self.link_state, self.link_error = "ended", trouble and f"{self.name}: {trouble}"

    async def _follow(self, publish: Publish, stop: asyncio.Event) -> None:
        if self.link and self.link.prompt:
            self.gauge.reader.join_midway()
        elif self.link:
            self.gauge.old_bytes = await asyncio.to_thread(_size_of_followed, self.link)
        async with asyncio.TaskGroup() as tasks:
            reading = tasks.create_task(self._line.run())
            try:
                while not stop.is_set():
                    # Samples have their arrival times already, so they can go to the worker in batches.
                    with suppress(TimeoutError):
                        await asyncio.wait_for(stop.wait(), _BATCH_EVERY_S)
                    await self._work_off(publish)
                    self._line.check_silence(self.gauge.period_s)
                    is_idle = not self._inbox and (self.data_age_s or 0) > _IDLE_S
                    if is_idle and self.gauge.is_due(time.time_ns()):
                        await self._work(publish, self.gauge.flush)
                    self._say_problem()
            finally:
                await cancel_until_done(reading)
        await self._work_off(publish)

    def _receive(self, arrival: Arrival) -> None:
        self._inbox.append(arrival)
        self._waiting_bytes += len(arrival.data)

    def _is_full(self) -> bool:
        return self._waiting_bytes > _MAX_WAITING_BYTES or len(self._inbox) > _MAX_WAITING_CHUNKS

    async def _work_off(self, publish: Publish) -> None:
        arrivals, self._inbox = self._inbox, []
        if arrivals:
            await self._work(publish, self._take, arrivals)
            self._waiting_bytes -= sum(len(each.data) for each in arrivals)

    def _take(self, arrivals: list[Arrival]) -> list[Message]:
        messages = []
        for arrival in arrivals:
            if arrival.event == Event.CUT:
                self.gauge.reader.join_midway()
            else:
                messages += self.gauge.take(arrival.data, arrival.time_ns)
        return messages

    async def _work(self, publish: Publish, job: Callable[..., list[Message]], *arguments: Any) -> None:
        counters = self.gauge.counters
        before = counters.pings
        try:
            messages = await asyncio.to_thread(job, *arguments)
        except Exception:
            counters.faults += 1
            if counters.faults.bit_count() == 1:
                log.exception("%s: failed on some samples, and went on; please report this", self.name)
            return
        if counters.pings > before:
            self._last_sample_s = time.monotonic()
            if isinstance(self._line, Connection):
                self._line.note_life()
        for message in messages:
            publish(message)

    def _say_problem(self) -> None:
        """Once for each spell without samples: the reason may change with every line."""
        is_dry = (self.data_age_s or time.monotonic() - self._began_s) > _IDLE_S
        problem = self.gauge.problem if is_dry else None
        if problem and not self._said:
            log.warning("%s: %s", self.name, problem)
        self._said = problem

    def _rate_hz(self) -> float | None:
        counts = self._counts
        counts.append((time.monotonic(), self.gauge.counters.pings))
        while len(counts) > 2 and counts[-1][0] - counts[1][0] >= _RATE_OVER_S:
            counts.popleft()
        span_s = counts[-1][0] - counts[0][0]
        return round((counts[-1][1] - counts[0][1]) / span_s, 3) if span_s and self.is_live else None


def _size_of_followed(link: Link) -> int:
    try:
        return Path(link.name.removeprefix("follow://")).stat().st_size
    except OSError:
        return 0
