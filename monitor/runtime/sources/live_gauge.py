"""What a live gauge adds to a live source, so that its totals are those of a replay of its archive."""

import time
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from drivers.links import Link
from monitor.archive.gauges import gauge_configuration
from monitor.archive.segments import Arrival, Event
from monitor.config.site import Instrument
from monitor.runtime.links.topic import TopicLink
from monitor.runtime.sources.live import IDLE_S, LiveSource
from monitor.runtime.sources.source import AnyOutput, Services
from monitor.signals.gauge import GaugePipeline


class LiveGauge(LiveSource[GaugePipeline]):
    samples = "samples"
    # Lines of text take far longer to read than an instrument's frames.
    bulk_bytes = 512

    def __init__(self, pipeline: GaugePipeline, services: Services, link: Link) -> None:
        super().__init__(
            pipeline, services, link, Instrument(source="", timeout=pipeline.config.timeout), True
        )
        if isinstance(link, TopicLink):
            self._connection.silence = (
                f"nothing comes on {link.name}: check the gauge, and the broker's access list"
            )
        if self._writer:
            self._writer.configuration, self._writer.suffix = gauge_configuration(pipeline.config), ".txt"
        # How many bytes of a followed file are still to come from before this run. None once that is recorded.
        self._old_bytes: int | None = 0 if link.prompt else _size_of_followed(link)
        self._first_problem: str | None = None

    def status(self) -> dict[str, Any]:
        if isinstance(self._link, TopicLink):
            self.pipeline.counters.lost_chunks = self._link.lost
        return super().status()

    def _receive(self, arrival: Arrival) -> None:
        if arrival.event == Event.CUT:
            self._old_bytes = 0
        elif arrival.event == Event.LATE_DATA and self._old_bytes is not None:
            if self._old_bytes <= 0:
                # An empty chunk tells the pipeline, now and in a replay, that the new lines begin here.
                super()._receive(Arrival(arrival.time_ns))
            self._old_bytes = self._old_bytes - len(arrival.data) if self._old_bytes > 0 else None
        super()._receive(arrival)

    async def _route(self, outputs: Iterable[AnyOutput]) -> None:
        # Count no sample before the archive has it, or a kill could leave the totals ahead of any replay.
        if outputs and self._services.archive:
            await self._services.archive.wait_until_written(self.name)
        await super()._route(outputs)

    def _is_idle(self) -> bool:
        # A slow gauge's window is not left open for three of its periods.
        return (self.data_age_s or 0) > IDLE_S and self.pipeline.is_window_due(time.time_ns())

    def _warning(self) -> str | None:
        """Only the first problem of a spell without samples, since the reason may change with every line."""
        has_stopped = (self.data_age_s or time.monotonic() - self._began_s) > IDLE_S
        self._first_problem = (self._first_problem or self.pipeline.problem) if has_stopped else None
        return self._first_problem or self._doubt()


def _size_of_followed(link: Link) -> int:
    try:
        return Path(link.name.removeprefix("follow://")).stat().st_size
    except OSError:
        return 0
