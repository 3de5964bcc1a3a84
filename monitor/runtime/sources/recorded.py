"""A recording, flat out or at a set pace. Its messages come in time order, and none is shed."""

import asyncio
import logging
import time
from abc import abstractmethod
from collections.abc import Callable, Iterable
from contextlib import AsyncExitStack, suppress
from functools import partial
from typing import Any, TypeVar

from drivers.links import Link, LinkError
from dsp.flags import Flag
from monitor.archive.reader import arrivals, configuration_before
from monitor.archive.segments import Segment
from monitor.errors import InputError
from monitor.pipeline.base import Pipeline
from monitor.pipeline.group import Screened
from monitor.pipeline.window import Window
from monitor.runtime.sources.source import AnyOutput, Services, Source
from monitor.signals.windows import LoadWindow
from streaming import Message

# A paced replay shortens a longer gap in the recording to this.
_LONGEST_WAIT_S = 10.0
_BATCH_BYTES, _BATCH_CHUNKS = 1 << 20, 2000
_T = TypeVar("_T")


class RecordedSource(Source[Pipeline[Any]]):
    def __init__(self, pipeline: Pipeline[Any], services: Services, speed: float | None, source: str) -> None:
        super().__init__(pipeline, services)
        self._speed, self._source = speed, source
        self._batches: asyncio.Queue[list[AnyOutput] | None] = asyncio.Queue(1)
        # A time in the recording, and when it was or is due.
        self._pace: tuple[int, float] | None = None

    async def run(self, stop: asyncio.Event) -> None:
        self.link_state = "up"
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._read(stop))
            await self._deliver(stop)
        self.link_state = "ended"
        if not self.pipeline.counters.pings and not stop.is_set() and not self.link_error:
            self.link_error = self.pipeline.why_empty(self._source)
        else:
            for warning in self.pipeline.warnings():
                self._log_once(logging.WARNING, warning)

    @abstractmethod
    async def _next_batch(self) -> list[AnyOutput] | None:
        """Return the outputs of the next bytes, or None at the end."""

    async def _decode(self, step: Callable[[], _T]) -> _T:
        return await asyncio.get_running_loop().run_in_executor(self._services.decoders, step)

    async def _read(self, stop: asyncio.Event) -> None:
        while not stop.is_set():
            try:
                if (batch := await self._next_batch()) is None:
                    break
                await self._batches.put(batch)
            except (LinkError, InputError, OSError) as error:
                self.link_error = str(error)
                break
            except Exception:
                self._count_fault("some bytes")
        await self._batches.put(await self._decode(partial(self.pipeline.cut, is_end=True)))
        await self._batches.put(None)

    async def _deliver(self, stop: asyncio.Event) -> None:
        while (outputs := await self._batches.get()) is not None:
            step = 1 if self._speed else 256
            for start in range(0, len(outputs), step):
                output = outputs[start]
                if self._speed and not isinstance(output, Screened):
                    await self._wait_for(output, stop)
                if stop.is_set():
                    break
                self._last_ping_s = time.monotonic()
                await self._route(outputs[start : start + step])
            await self._services.wait_for_capacity()

    async def _wait_for(self, output: Window | LoadWindow | Message, stop: asyncio.Event) -> None:
        assert self._speed
        time_ns = output.time_ns if isinstance(output, Message) else output.end_ns
        now_s = time.monotonic()
        last_ns, last_due_s = self._pace or (time_ns, now_s)
        # Do not pace by a window that was held back, since it is older than the pings before it.
        if time_ns < last_ns and isinstance(output, Window) and not output.flags & Flag.CLOCK_JUMP:
            return
        due_s = last_due_s + min(_LONGEST_WAIT_S, max(0.0, (time_ns - last_ns) / 1e9 / self._speed))
        self._pace = (time_ns, due_s)
        if due_s > now_s:
            with suppress(TimeoutError):
                await asyncio.wait_for(stop.wait(), due_s - now_s)


class FileSource(RecordedSource):
    """With `takes_turns`, the file stays closed until few enough others are being read."""

    def __init__(
        self,
        pipeline: Pipeline[Any],
        services: Services,
        speed: float | None,
        link: Link,
        takes_turns: bool = False,
    ) -> None:
        super().__init__(pipeline, services, speed, link.name)
        self._link, self._takes_turns = link, takes_turns
        self._is_open = False
        self._turn = AsyncExitStack()

    async def open(self) -> None:
        try:
            await self._link.open()
        except LinkError as error:
            raise InputError(str(error)) from None
        if self._takes_turns:
            await self._link.close()
        self._is_open = not self._takes_turns

    async def run(self, stop: asyncio.Event) -> None:
        async with self._turn:
            if self._takes_turns:
                await self._turn.enter_async_context(self._services.scheduler.recordings)
            await super().run(stop)

    async def _route(self, outputs: Iterable[AnyOutput]) -> None:
        outputs = list(outputs)
        # A group's member gives up its turn, since it will wait for a partner that may still need one.
        if any(isinstance(each, Screened) and each.plan.site.groups for each in outputs):
            await self._turn.aclose()
        await super()._route(outputs)

    async def _next_batch(self) -> list[AnyOutput] | None:
        if not self._is_open:
            self._is_open = True
            await self._link.open()
        if not self.pipeline.refusal and (chunk := await self._link.read()):
            return await self._decode(partial(self.pipeline.feed, chunk))
        await self._link.close()
        if self.pipeline.refusal:
            raise InputError(f"{self._source}: {self.pipeline.refusal}")
        return None


class ArchivedSource(RecordedSource):
    """Takes each chunk with its time of arrival, so that the clock is corrected as it was live."""

    def __init__(
        self, pipeline: Pipeline[Any], services: Services, speed: float | None, chain: list[Segment]
    ) -> None:
        super().__init__(pipeline, services, speed, str(chain[0].data.parent))
        self._first, self._arrivals = chain[0], arrivals(chain)

    async def open(self) -> None:
        self.pipeline.reset(configuration_before(self._first))

    async def _next_batch(self) -> list[AnyOutput] | None:
        return await self._decode(self._take_some)

    def _take_some(self) -> list[AnyOutput] | None:
        outputs: list[AnyOutput] = []
        count = n_bytes = 0
        for count, arrival in enumerate(self._arrivals, 1):
            outputs += self.pipeline.take(arrival)
            n_bytes += len(arrival.data)
            if n_bytes >= _BATCH_BYTES or count >= _BATCH_CHUNKS:
                break
        return outputs if count else None
