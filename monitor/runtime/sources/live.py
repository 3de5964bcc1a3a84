"""A source on a live link. Reading, the pipeline and windows are three tasks, so none waits for the next."""

import asyncio
import logging
import math
import time
from collections import deque
from dataclasses import replace
from itertools import pairwise
from statistics import fmean, median_high
from typing import Any, Literal

from drivers.links import Link, LinkError
from monitor.archive.segments import Arrival, Event
from monitor.config.site import Instrument
from monitor.errors import InputError
from monitor.pipeline.counters import Counters
from monitor.runtime.links.connection import Connection
from monitor.runtime.sources.batching import BATCHED_UNDER_S, ReadBatching
from monitor.runtime.sources.refill import refill
from monitor.runtime.sources.source import AnyOutput, PipelineT, Services, Source

_MAX_WAITING_BYTES, _BACKLOG_BYTES = 32 << 20, 4096
# How long a source is given at the start before its bytes are doubted.
SETTLING_S = 15.0
# After this many seconds and periods without a sample, the open window is published as it is.
IDLE_S, _IDLE_PERIODS = 3.0, 3
_RATE_CHECK_S = 20
_LATE_S = 5.0
_MARK_EVERY_NS = 5 * 10**9


class LiveSource(Source[PipelineT]):
    """Subclasses add what is peculiar to an instrument or a gauge."""

    is_live = True
    # What messages call its samples.
    samples = "pings"
    # A larger chunk is processed on a thread, since on the event loop it would hold up the other sources.
    bulk_bytes = 16 << 10

    def __init__(
        self, pipeline: PipelineT, services: Services, link: Link, config: Instrument, is_crowded: bool
    ) -> None:
        """`config` gives the link's timeout, login and commands."""
        super().__init__(pipeline, services)
        self._link = link
        self._connection = Connection(
            self.name, link, config, self._receive, lambda: self._waiting_bytes > _MAX_WAITING_BYTES
        )
        self._connection.between_reads = self._batch_reads
        self._writer = services.archive.writers[self.name] if services.archive else None
        self._inbox: asyncio.Queue[Arrival | Literal["idle", "end"]] = asyncio.Queue()
        self._batching = ReadBatching(is_crowded)
        self._marked_ns = 0
        self._has_decoded = False
        self._last_byte_s = -math.inf
        self._pings_by_second: deque[int] = deque(maxlen=_RATE_CHECK_S + 1)
        self._counters_before_refill: Counters | None = None

    @property
    def counters(self) -> Counters:
        # During a refill the pipeline counts the last run's pings, which would later be taken back.
        return self._counters_before_refill or self.pipeline.counters

    def status(self) -> dict[str, Any]:
        self.pipeline.counters.reconnects = self._connection.drops
        if self.link_state != "offline":
            state, error = self._connection.state, self._connection.error
            # If bytes come but give no samples, say why, in place of calling the link silent.
            has_bytes = time.monotonic() - self._last_byte_s < SETTLING_S
            doubt = self._doubt() or (self.pipeline.problem if has_bytes else None)
            is_known = state == "up" or (state == "silent" and has_bytes)
            self.link_state, self.link_error = state, (doubt or error) if is_known else error
        return super().status()

    async def open(self) -> None:
        if self._writer and self._writer.earlier and not self._link.relayed:
            # Record the cut here, since the last run may have been killed before it could.
            self._writer.add(Arrival(time.time_ns(), event=Event.CUT))
        if self._link.local:
            try:
                await self._connection.open()
            except LinkError as error:
                if error.missing:
                    raise InputError(f"{self.name}: {error}") from None

    async def run(self, stop: asyncio.Event) -> None:
        async with self._window_queue(), asyncio.TaskGroup() as tasks:
            endless = [tasks.create_task(self._connection.run()), tasks.create_task(self._watch())]
            tasks.create_task(self._process())
            await stop.wait()
            for task in endless:
                task.cancel()
            await asyncio.wait(endless)
            await self._connection.close()
            self._inbox.put_nowait("end")

    def _receive(self, arrival: Arrival) -> None:
        if self._writer:
            self._writer.add(arrival)
        self._waiting_bytes += len(arrival.data)
        if arrival.data:
            self._last_byte_s = time.monotonic()
        self._inbox.put_nowait(arrival)

    async def _batch_reads(self) -> None:
        period_s = self.pipeline.period_s
        if not period_s or period_s > BATCHED_UNDER_S or self._waiting_bytes > _BACKLOG_BYTES:
            return
        read_s = time.monotonic()
        # Let the pipeline take the last read first, so that its time is known.
        await asyncio.sleep(0)
        if not self._waiting_bytes and (last_ns := self.pipeline.last_ns):
            rest_s = self._batching.next_read_s(read_s, last_ns, period_s) - time.monotonic()
            if rest_s > period_s / 2:
                await self._link.rest(rest_s)

    async def _watch(self) -> None:
        pipeline = self.pipeline
        while True:
            await asyncio.sleep(1)
            self._connection.check_silence(pipeline.period_s, is_behind=self._waiting_bytes > 0)
            self._pings_by_second.append(self.counters.pings)
            self._save_configuration()
            if (is_idle := self._is_idle()) and self._inbox.empty():
                self._inbox.put_nowait("idle")
            if warning := self._warning():
                self._log_once(logging.WARNING, warning)
            elif pipeline.last_ns is not None and not is_idle and self._connection.state == "up":
                again = f" (connection {self._connection.drops + 1})" * bool(self._connection.drops)
                self._log_once(
                    logging.INFO, f"receiving from a {pipeline.identity[0]} on {self._link.name}{again}"
                )

    async def _process(self) -> None:
        pipeline = self.pipeline
        await self._refill()
        while (item := await self._inbox.get()) != "end":
            blocks_before, due_before_ns = pipeline.decoded_blocks, pipeline.newest_due_ns
            try:
                outputs = await self._take(item) if isinstance(item, Arrival) else pipeline.flush()
            except Exception:
                self._count_fault("some bytes")
                continue
            finally:
                self._waiting_bytes -= len(item.data) if isinstance(item, Arrival) else 0
            if pipeline.decoded_blocks > blocks_before:
                self._connection.note_life()
                if not self._has_decoded:
                    self._has_decoded = True
                    self._save_configuration()
                if pipeline.newest_due_ns and pipeline.newest_due_ns != due_before_ns:
                    self._note_ping(pipeline.newest_due_ns)
                self._mark()
            elif isinstance(item, Arrival) and item.data and self._has_unusable_frames():
                self._connection.note_life()
            await self._route(outputs)
        self._save_configuration()

    async def _refill(self) -> None:
        writer, journal_path = self._writer, self._services.journal_path
        if not (writer and writer.earlier and journal_path):
            return
        self._is_working, self._counters_before_refill = True, replace(self.pipeline.counters)
        try:
            outputs = await asyncio.to_thread(
                refill, self.pipeline, writer.earlier, writer.configuration, journal_path, self._link
            )
        except Exception:
            self._count_fault("refilling its windows from the archive")
            self.pipeline.reset(writer.configuration)
            return
        finally:
            self._is_working, self._counters_before_refill = False, None
        await self._route(outputs)

    def _mark(self) -> None:
        """Add a mark to the archive, if the pipeline has taken all that is in it."""
        is_due = abs((self.pipeline.last_ns or 0) - self._marked_ns) >= _MARK_EVERY_NS
        if is_due and self._writer and self._inbox.empty() and (mark := self.pipeline.mark()):
            self._writer.add(mark)
            self._marked_ns = mark.time_ns

    async def _take(self, arrival: Arrival) -> list[AnyOutput]:
        # The first chunks go to a thread too, since kernels may have to be loaded or compiled.
        if not self._has_decoded or len(arrival.data) > self.bulk_bytes:
            return await asyncio.to_thread(self.pipeline.take, arrival)
        if not self._inbox.empty():
            await asyncio.sleep(0)
        return self.pipeline.take(arrival)

    def _save_configuration(self) -> None:
        """Give the archive what a later run will need to read these bytes."""

    def _has_unusable_frames(self) -> bool:
        """Whether the source is alive although its bytes give no samples."""
        return False

    def _is_idle(self) -> bool:
        return (self.data_age_s or 0) > max(IDLE_S, _IDLE_PERIODS * (self.pipeline.period_s or 0))

    def _warning(self) -> str | None:
        return self.pipeline.problem or self._doubt()

    @property
    def _is_settled(self) -> bool:
        return time.monotonic() - self._began_s > SETTLING_S and not self._waiting_bytes

    def _doubt(self) -> str | None:
        """A fault that shows in how the bytes arrive, which the pipeline cannot see."""
        if (self._last_lag_s or 0) > _LATE_S and self._is_settled:
            return (
                f"the {self.samples} arrive late: check that the link is fast enough to work off its backlog,"
                " and that no clock was set"
            )
        if self._is_rate_wrong():
            rate = f"{self.pipeline.assumed_rate_hz:g} Hz"
            return f"{self.samples} do not arrive at the {rate} assumed, so times are wrong: set rate"
        return None

    def _is_rate_wrong(self) -> bool:
        rate_hz = self.pipeline.assumed_rate_hz
        if not rate_hz or len(self._pings_by_second) <= _RATE_CHECK_S:
            return False
        rates = [new - old for old, new in pairwise(self._pings_by_second)]
        # A backlog moves only the mean, and samples that come in large blocks only the median.
        error_hz = min(abs(usual - rate_hz) for usual in (median_high(rates), fmean(rates)))
        return min(rates) > 0 and error_hz > max(1.5, 0.15 * rate_hz)
