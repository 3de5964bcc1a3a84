"""An instrument on a live link. Reading, `flow` and windows are three tasks, so none waits for the next."""

import asyncio
import logging
import math
import time
from collections import deque
from itertools import pairwise
from typing import Any, Literal

from drivers.links import Link, LinkError
from monitor.archive.segments import Arrival, Event, suffix_for
from monitor.errors import InputError
from monitor.pipeline.instrument import InstrumentPipeline
from monitor.pipeline.series import Output
from monitor.runtime.links.connection import Connection
from monitor.runtime.sources.batching import BATCHED_UNDER_S, ReadBatching
from monitor.runtime.sources.refill import refill
from monitor.runtime.sources.source import Services, Source

_MAX_WAITING_BYTES = 32 << 20
# A chunk this large is a backlog; working on it in the event loop would hold up other instruments.
_BULK_BYTES = 16 << 10
_UNKNOWN_AFTER_BYTES, _UNKNOWN_AFTER_S = 2048, 15.0
# After this many seconds and periods without a ping, the open window is published as it is.
_IDLE_S, _IDLE_PERIODS = 3.0, 3
_RATE_CHECK_S = 20
_LATE_S = 5.0
_MARK_EVERY_NS = 5 * 10**9


class LiveSource(Source):
    is_live = True

    def __init__(
        self, processor: InstrumentPipeline, services: Services, link: Link, is_crowded: bool
    ) -> None:
        super().__init__(processor, services)
        self._link = link
        self._connection = Connection(
            self.name, link, processor.config, self._receive, lambda: self._waiting_bytes > _MAX_WAITING_BYTES
        )
        self._connection.between_reads = self._rest
        self._track = services.archive.tracks[self.name] if services.archive else None
        self._connection.report_to(processor.counters, self._recall)
        self._inbox: asyncio.Queue[Arrival | Literal["idle", "end"]] = asyncio.Queue()
        self._gathering = ReadBatching(is_crowded)
        self._marked_ns = 0
        self._has_decoded = False
        self._last_byte_s = -math.inf
        self._pings_by_second: deque[int] = deque(maxlen=_RATE_CHECK_S + 1)

    def status(self) -> dict[str, Any]:
        self.processor.counters.reconnects = self._connection.drops
        if self.link_state != "offline":
            state, error = self._connection.state, self._connection.error
            # Bytes that give no pings say more than that the link is silent.
            doubt = self._doubt() or (self.processor.problem if self._has_bytes else None)
            is_known = state == "up" or (state == "silent" and self._has_bytes)
            self.link_state, self.link_error = state, (doubt or error) if is_known else error
        return super().status()

    @property
    def _has_bytes(self) -> bool:
        return time.monotonic() - self._last_byte_s < _UNKNOWN_AFTER_S

    async def open(self) -> None:
        if self._track:
            self.processor.decoder.recall(self._track.configuration)
            if self._track.earlier and not self._link.relayed:
                # The last run may have been killed before it could say so.
                self._track.add(Arrival(time.time_ns(), event=Event.CUT))
        if self._link.local:
            try:
                await self._connection.open()
            except LinkError as error:
                if error.missing:
                    raise InputError(f"{self.name}: {error}") from None

    async def run(self, stop: asyncio.Event) -> None:
        async with self._windows_aside(), asyncio.TaskGroup() as tasks:
            endless = [tasks.create_task(self._connection.run()), tasks.create_task(self._watch())]
            tasks.create_task(self._process())
            await stop.wait()
            for task in endless:
                task.cancel()
            await asyncio.wait(endless)
            await self._connection.close()
            self._inbox.put_nowait("end")

    def _recall(self, configuration: bytes) -> None:
        self.processor.decoder.recall(configuration)
        if self._track:
            self._track.configuration = configuration

    def _receive(self, arrival: Arrival) -> None:
        if self._track:
            self._track.add(arrival)
        self._waiting_bytes += len(arrival.data)
        if arrival.data:
            self._last_byte_s = time.monotonic()
        self._inbox.put_nowait(arrival)

    async def _rest(self) -> None:
        period_s = self.processor.period_s
        if not period_s or period_s > BATCHED_UNDER_S or self._waiting_bytes > _BULK_BYTES // 4:
            return
        read_s = time.monotonic()
        # The processor's turn, so that it knows how far the stream has got.
        await asyncio.sleep(0)
        if not self._waiting_bytes and (last_ns := self.processor.last_ns):
            rest_s = self._gathering.next_read_s(read_s, last_ns, period_s) - time.monotonic()
            if rest_s > period_s / 2:
                await self._link.rest(rest_s)

    async def _watch(self) -> None:
        processor = self.processor
        while True:
            await asyncio.sleep(1)
            self._connection.check_silence(processor.period_s, is_behind=self._waiting_bytes > 0)
            self._pings_by_second.append(processor.counters.pings)
            self._remember()
            is_idle = (self.data_age_s or 0) > max(_IDLE_S, _IDLE_PERIODS * (processor.period_s or 0))
            if is_idle and self._inbox.empty():
                self._inbox.put_nowait("idle")
            if problem := processor.problem or self._doubt():
                self._say(logging.WARNING, problem)
            elif processor.setup and not is_idle and self._connection.state == "up":
                again = f" (connection {self._connection.drops + 1})" * bool(self._connection.drops)
                self._say(
                    logging.INFO, f"receiving from a {processor.setup.model} on {self._link.name}{again}"
                )

    async def _process(self) -> None:
        processor = self.processor
        await self._refill()
        while (item := await self._inbox.get()) != "end":
            blocks_before, due_before_ns = processor.decoded_blocks, processor.newest_due_ns
            try:
                outputs = await self._take(item) if isinstance(item, Arrival) else processor.flush()
            except Exception:
                self._fault("some bytes")
                continue
            finally:
                self._waiting_bytes -= len(item.data) if isinstance(item, Arrival) else 0
            # Frames that wait for a key of the site file give no pings, and the decoder says so only once.
            if (
                processor.problem
                and isinstance(item, Arrival)
                and item.data
                and self._connection.is_past_greeting
            ):
                self._connection.note_life()
            if processor.decoded_blocks > blocks_before:
                self._connection.note_life()
                if not self._has_decoded:
                    self._has_decoded = True
                    self._remember()
                if processor.newest_due_ns and processor.newest_due_ns != due_before_ns:
                    self._note_ping(processor.newest_due_ns)
                self._mark()
            await self._hand_on(outputs)
        self._remember()

    async def _refill(self) -> None:
        track, journal_path = self._track, self._services.journal_path
        # A followed file is read from its start anyway.
        if not (track and track.earlier and journal_path and self._link.prompt):
            return
        self._is_working = True
        try:
            outputs = await asyncio.to_thread(
                refill, self.processor, track.earlier, track.configuration, journal_path, self._link.relayed
            )
        except Exception:
            self._fault("refilling its windows from the archive")
            self.processor.forget(track.configuration)
            return
        finally:
            self._is_working = False
        await self._hand_on(outputs)

    def _mark(self) -> None:
        """Only while nothing waits: then the end of the archive is where the processor stands."""
        is_due = abs((self.processor.last_ns or 0) - self._marked_ns) >= _MARK_EVERY_NS
        if is_due and self._track and self._inbox.empty() and (mark := self.processor.mark()):
            self._track.add(mark)
            self._marked_ns = mark.time_ns

    async def _take(self, arrival: Arrival) -> list[Output]:
        # Until the first pings are through, kernels may have to be loaded or compiled.
        if not self._has_decoded or len(arrival.data) > _BULK_BYTES:
            return await asyncio.to_thread(self.processor.take, arrival)
        if not self._inbox.empty():
            await asyncio.sleep(0)
        return self.processor.take(arrival)

    def _remember(self) -> None:
        if self._track and (setup := self.processor.setup):
            self._track.configuration = self.processor.decoder.configuration or self._track.configuration
            self._track.suffix = suffix_for(setup.format, setup.model)

    def _doubt(self) -> str | None:
        """What the bytes and their pace give away, though no decoder can tell."""
        processor, setup = self.processor, self.processor.setup
        long_enough = time.monotonic() - self._began_s > _UNKNOWN_AFTER_S and not self._waiting_bytes
        if (
            processor.decoder.format is None
            and processor.counters.bytes > _UNKNOWN_AFTER_BYTES
            and long_enough
        ):
            return "the bytes are of no known format: check the baud rate with `eddywatch inspect`"
        if processor.is_stuck:
            return "the instrument repeats its last ping: restart it"
        if (self._last_lag_s or 0) > _LATE_S and long_enough:
            return (
                "the pings arrive late: check that the link is fast enough to work off its backlog,"
                " and that no clock was set"
            )
        counts = list(self._pings_by_second)
        if (
            setup
            and setup.rate_hz
            and (setup.remembered or processor.config.rate)
            and len(counts) > _RATE_CHECK_S
        ):
            rates = [new - old for old, new in pairwise(counts)]
            usual = sorted(rates)[len(rates) // 2]
            if min(rates) > 0 and abs(usual - setup.rate_hz) > max(1.5, 0.15 * setup.rate_hz):
                return (
                    f"pings do not arrive at the {setup.rate_hz:g} Hz assumed, so times are wrong: set rate"
                )
        return None
