"""A recording, flat out or at a set pace. Its messages come in time order, and none is shed."""

import asyncio
import logging
import time
from abc import abstractmethod
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import TypeVar

from drivers.links import Link, LinkError
from dsp.flags import Flag
from monitor.archive.reader import arrivals, configuration_before
from monitor.archive.segments import Segment
from monitor.errors import InputError
from monitor.pipeline.group import Screened
from monitor.pipeline.instrument import InstrumentPipeline
from monitor.pipeline.series import Output
from monitor.pipeline.window import Window
from monitor.runtime.inspection.reading import why_no_pings
from monitor.runtime.sources.source import Services, Source
from streaming import Message

# A paced replay does not sit through a long gap in the recording.
_LONGEST_WAIT_S = 10.0
_BATCH_BYTES, _BATCH_CHUNKS = 1 << 20, 2000
_T = TypeVar("_T")


class RecordedSource(Source):
    def __init__(
        self, processor: InstrumentPipeline, services: Services, speed: float | None, source: str
    ) -> None:
        super().__init__(processor, services)
        self._speed, self._source = speed, source
        self._batches: asyncio.Queue[list[Output] | None] = asyncio.Queue(1)
        # A time in the recording, and when it was or is due.
        self._pace: tuple[int, float] | None = None

    async def run(self, stop: asyncio.Event) -> None:
        self.link_state = "up"
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._read(stop))
            await self._deliver(stop)
        self.link_state = "ended"
        processor = self.processor
        if not processor.counters.pings and not stop.is_set() and not self.link_error:
            self.link_error = why_no_pings(
                self._source,
                processor.counters.bytes,
                processor.decoder.format,
                processor.problem,
                processor.last_skip,
            )
        elif processor.problem:
            self._say(logging.WARNING, processor.problem)

    @abstractmethod
    async def _next_batch(self) -> list[Output] | None:
        """None at the end."""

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
                self._fault("some bytes")
        await self._batches.put(await self._decode(partial(self.processor.cut, is_end=True)))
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
                await self._hand_on(outputs[start : start + step])
            await self._services.room()

    async def _wait_for(self, output: Window | Message, stop: asyncio.Event) -> None:
        assert self._speed
        time_ns = output.end_ns if isinstance(output, Window) else output.time_ns
        now_s = time.monotonic()
        last_ns, last_due_s = self._pace or (time_ns, now_s)
        # A window that was held back is older than the pings before it, and must not set the pace back.
        if time_ns < last_ns and isinstance(output, Window) and not output.flags & Flag.CLOCK_JUMP:
            return
        due_s = last_due_s + min(_LONGEST_WAIT_S, max(0.0, (time_ns - last_ns) / 1e9 / self._speed))
        self._pace = (time_ns, due_s)
        if due_s > now_s:
            with suppress(TimeoutError):
                await asyncio.wait_for(stop.wait(), due_s - now_s)


class FileSource(RecordedSource):
    def __init__(
        self, processor: InstrumentPipeline, services: Services, speed: float | None, link: Link
    ) -> None:
        super().__init__(processor, services, speed, link.name)
        self._link = link

    async def open(self) -> None:
        try:
            await self._link.open()
        except LinkError as error:
            raise InputError(str(error)) from None

    async def _next_batch(self) -> list[Output] | None:
        if not self.processor.refusal and (chunk := await self._link.read()):
            return await self._decode(partial(self.processor.feed, chunk))
        await self._link.close()
        if self.processor.refusal:
            raise InputError(f"{self._source}: {self.processor.refusal}")
        return None


class ArchivedSource(RecordedSource):
    """Takes each chunk with its time of arrival, so that the clock is corrected as it was live."""

    def __init__(
        self, processor: InstrumentPipeline, services: Services, speed: float | None, chain: list[Segment]
    ) -> None:
        super().__init__(processor, services, speed, str(chain[0].data.parent))
        self._first, self._arrivals = chain[0], arrivals(chain)

    async def open(self) -> None:
        self.processor.decoder.recall(configuration_before(self._first))

    async def _next_batch(self) -> list[Output] | None:
        return await self._decode(self._take_some)

    def _take_some(self) -> list[Output] | None:
        outputs: list[Output] = []
        count = n_bytes = 0
        for count, arrival in enumerate(self._arrivals, 1):
            outputs += self.processor.take(arrival)
            n_bytes += len(arrival.data)
            if n_bytes >= _BATCH_BYTES or count >= _BATCH_CHUNKS:
                break
        return outputs if count else None
