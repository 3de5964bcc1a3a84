"""A group of coupled heads, fed by its members' sources."""

import asyncio
import logging
import time
from collections import deque
from contextlib import suppress

from drivers import Pings
from monitor.pipeline.group import Merger, Screened
from monitor.pipeline.instrument import InstrumentPipeline
from monitor.pipeline.window import Window
from monitor.runtime.sources.refill import Published
from monitor.runtime.sources.source import AnyOutput, Services, Source
from streaming import Message

# Live, a ping waits this long for its partner. A recording waits until the partner's has ended.
_PARTNER_WAIT_S = 2.0
_AHEAD_PINGS = 10_000


class GroupSource(Source[InstrumentPipeline]):
    def __init__(
        self,
        pipeline: InstrumentPipeline,
        services: Services,
        members: tuple[str, ...],
        lead: InstrumentPipeline,
        is_live: bool,
    ) -> None:
        """`lead` is the pipeline of the first member, whose times the group keeps."""
        super().__init__(pipeline, services)
        self._lead = lead
        self.members, self.is_live = members, is_live
        self._merger = Merger(members)
        self._old_until_ns = 0
        self._published = Published()
        self._running = set(members)
        self._merged: list[Pings] = []
        self._has_news = asyncio.Event()
        # When each of the first member's blocks came, and its last time stamp.
        self._came: deque[tuple[float, int]] = deque()

    async def open(self) -> None:
        pass

    async def offer(self, block: Screened) -> None:
        name = block.plan.name
        if block.is_old:
            self._old_until_ns = max(self._old_until_ns, int(block.time_ns[-1]))
        self._merged += self._merger.offer(block)
        if name == self.members[0]:
            self._came.append((time.monotonic(), int(block.time_ns[-1])))
        self._has_news.set()
        # A recording that is far ahead of its partner, or of the group's own work, waits.
        while not self.is_live and (
            len(self._merged) > 8 or (self._merger.waiting(name) > _AHEAD_PINGS and len(self._running) == 2)
        ):
            await asyncio.sleep(0.005)

    def end(self, member: str) -> None:
        self._running.discard(member)
        self._has_news.set()

    async def run(self, stop: asyncio.Event) -> None:
        if self.is_live and self._services.journal_path:
            self._published = await asyncio.to_thread(Published.of, self._services.journal_path, self.name)
        async with self._window_queue():
            while True:
                with suppress(TimeoutError):
                    await asyncio.wait_for(self._has_news.wait(), 0.5)
                self._has_news.clear()
                has_ended = not self._running
                await self._work()
                if has_ended:
                    break
            await self._route(self.pipeline.cut(is_end=not self.is_live))
        if not self.is_live:
            self.link_state = "ended"
            if not self.pipeline.counters.pings and not stop.is_set():
                self.link_error = f"{self.name}: {self._merger.problem or 'its members gave too few pings'}"

    def _due_ns(self, name: str, time_ns: int) -> int:
        return self._lead.due_ns(self._lead.name, time_ns)

    def _is_new(self, output: AnyOutput) -> bool:
        if isinstance(output, Window):
            return output.time_ns[-1] > self._old_until_ns or self._published.lacks(output)
        return not isinstance(output, Message) or output.time_ns > self._old_until_ns

    async def _work(self) -> None:
        overdue_ns, is_alone = None, self.members[1] not in self._running
        while self._came and (
            is_alone or not self.is_live or time.monotonic() - self._came[0][0] > _PARTNER_WAIT_S
        ):
            overdue_ns = self._came.popleft()[1]
        if is_alone or (self.is_live and overdue_ns is not None):
            self._merged += self._merger.merge(2**62 if is_alone or overdue_ns is None else overdue_ns)
        while self._merged:
            pings = self._merged.pop(0)
            try:
                if self._last_ping_s is None or len(pings) > 16:
                    outputs = await asyncio.to_thread(self.pipeline.accept, [pings])
                else:
                    outputs = self.pipeline.accept([pings])
            except Exception:
                self._count_fault("some pings")
                continue
            self._last_ping_s = time.monotonic()
            if self.is_live:
                self._note_ping(self._due_ns(self.name, int(pings.time_ns[-1])))
            await self._route(filter(self._is_new, outputs))
        if self.is_live:
            is_fresh = self.data_age_s is not None and self.data_age_s < 5 * _PARTNER_WAIT_S
            self.link_state, self.link_error = "up" if is_fresh else "silent", self._merger.problem
            if not is_fresh:
                await self._route(filter(self._is_new, self.pipeline.flush()))
        if self._merger.problem:
            self._log_once(logging.WARNING, self._merger.problem)
