"""A recording, flat out or at a set pace. Its messages come in time order, and none is shed."""

import asyncio
import time
from contextlib import suppress

from drivers.links import Link, LinkError
from monitor.errors import InputError
from monitor.pipeline.instrument import Processor
from monitor.pipeline.series import Output
from monitor.pipeline.stats import Window
from monitor.runtime.reading import why_no_pings
from monitor.runtime.station import Services, Station

# A paced replay does not sit through a long gap in the recording.
_LONGEST_WAIT_S = 10.0


class RecordedStation(Station):
    def __init__(self, processor: Processor, services: Services, link: Link, speed: float | None) -> None:
        super().__init__(processor, services)
        self._link, self._speed = link, speed
        self._batches: asyncio.Queue[list[Output] | None] = asyncio.Queue(2)
        # A time in the recording, and when it was or is due.
        self._pace: tuple[int, float] | None = None

    async def open(self) -> None:
        try:
            await self._link.open()
        except LinkError as error:
            raise InputError(str(error)) from None
        self.link_state = "up"

    async def run(self, stop: asyncio.Event) -> None:
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._read(stop))
            await self._deliver(stop)
        self.link_state = "ended"
        processor = self.processor
        if not processor.counters.pings and not stop.is_set() and not self.link_error:
            self.link_error = why_no_pings(
                self._link.name, processor.counters.bytes, processor.decoder.format, processor.problem
            )

    async def _read(self, stop: asyncio.Event) -> None:
        try:
            while not stop.is_set() and (chunk := await self._link.read()):
                try:
                    await self._batches.put(await asyncio.to_thread(self.processor.feed, chunk))
                except Exception:
                    self._fault("some bytes")
        except LinkError as error:
            self.link_error = str(error)
        finally:
            await self._link.close()
        await self._batches.put(await asyncio.to_thread(self.processor.cut))
        await self._batches.put(None)

    async def _deliver(self, stop: asyncio.Event) -> None:
        while (outputs := await self._batches.get()) is not None:
            for count, output in enumerate(outputs):
                if self._speed:
                    await self._wait_for(
                        output.end_ns if isinstance(output, Window) else output.time_ns, stop
                    )
                if stop.is_set():
                    break
                if isinstance(output, Window):
                    await self._close_window(output)
                else:
                    self._services.publish(output)
                self._last_ping_s = time.monotonic()
                if count % 256 == 0 or isinstance(output, Window):
                    await self._services.room()

    async def _wait_for(self, time_ns: int, stop: asyncio.Event) -> None:
        assert self._speed
        now_s = time.monotonic()
        last_ns, last_due_s = self._pace or (time_ns, now_s)
        due_s = last_due_s + min(_LONGEST_WAIT_S, max(0.0, (time_ns - last_ns) / 1e9 / self._speed))
        self._pace = (time_ns, due_s)
        if due_s > now_s:
            with suppress(TimeoutError):
                await asyncio.wait_for(stop.wait(), due_s - now_s)
