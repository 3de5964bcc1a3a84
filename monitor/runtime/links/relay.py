"""An instrument behind an edge box, as a link."""

import asyncio
import logging
from collections.abc import Callable

from drivers import Hints, StreamDecoder
from drivers.links import Link, LinkError
from monitor.archive.segments import Arrival, Event
from monitor.pipeline.counters import Counters
from streaming import MqttSettings
from streaming.relay.reorder import ReorderBuffer
from streaming.relay.shore import Shore
from streaming.tasks import cancel_until_done

log = logging.getLogger(__name__)


class RelayLink(Link):
    relayed = True

    def __init__(
        self,
        settings: MqttSettings,
        site: str,
        instrument: str,
        after_ns: int | None = None,
        back_s: float = 0,
    ) -> None:
        """Goes on after the chunk that arrived at `after_ns`; without one, begins `back_s` ago."""
        self.name = f"{settings.url}/{site}/{instrument}"
        self.last_arrival_ns: int | None = None
        self._order = ReorderBuffer(after_ns, back_s)
        self._shore = Shore(settings, site, instrument, self._order)
        self._task: asyncio.Task[None] | None = None
        self._counters = Counters()
        self._recall: Callable[[bytes], None] | None = None
        self._taken: Arrival | None = None

    def report_to(self, counters: Counters, recall: Callable[[bytes], None]) -> None:
        """`recall` is given the instrument's configuration before the first bytes, if they begin after it."""
        self._counters, self._recall = counters, recall

    def health(self) -> tuple[str, str | None]:
        """`status.link` and its error. Brings the counters up to date."""
        tally, counters = self._order.tally, self._counters
        if tally.gaps > counters.gaps:
            log.warning(
                "%s: part of the stream could not be had from the edge box (gap %d)", self.name, tally.gaps
            )
        counters.gaps, counters.lost_chunks = tally.gaps, tally.lost_chunks
        counters.repeated_chunks = tally.repeated_chunks
        return self._shore.health()

    def start(self) -> None:
        """Connect, and keep connecting, until closed."""
        self._task = self._task or asyncio.create_task(self._shore.run())

    async def arrival(self) -> Arrival:
        """The next chunk or cut, with the edge's time. Cancelling loses nothing."""
        if self._taken is None:
            chunk = await self._shore.take()
            self._taken = Arrival(chunk.time_ns, chunk.data, Event(chunk.event))
        if self._order.openings and self._recall:
            if configuration := await asyncio.to_thread(_configuration_in, self._order.openings):
                self._recall(configuration)
            self._order.openings = ()
        arrival, self._taken = self._taken, None
        return arrival

    async def open(self) -> None:
        self.start()
        await self._shore.tried.wait()
        if self._shore.broker_error:
            raise LinkError(str(self.health()[1]))

    async def read(self) -> bytes:
        if self._task is None:
            raise self._not_open()
        while not (arrival := await self.arrival()).data:
            pass
        self.last_arrival_ns = arrival.time_ns if arrival.event == Event.DATA else None
        return arrival.data

    async def write(self, data: bytes) -> None:
        raise LinkError(f"{self.name} carries no commands; give them in the edge box's site file")

    async def close(self) -> None:
        if task := self._task:
            self._task = None
            await cancel_until_done(task)


def _configuration_in(openings: tuple[bytes, ...]) -> bytes:
    """Decode the openings of the edge box's connections, and return the newest configuration in them."""
    for opening in reversed(openings):
        decoder = StreamDecoder(Hints())
        decoder.feed(opening)
        if decoder.configuration:
            return decoder.configuration
    return b""
