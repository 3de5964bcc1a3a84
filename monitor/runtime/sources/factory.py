"""Chooses the kind of source for a site file's instrument or gauge."""

from typing import Any

from drivers.links import Link
from monitor.archive.reader import archived
from monitor.archive.state import StateStore, state_folder
from monitor.config.destinations import mqtt_settings
from monitor.config.site import Site
from monitor.errors import InputError
from monitor.pipeline.base import Pipeline
from monitor.pipeline.instrument import InstrumentPipeline
from monitor.runtime.links.factory import link_to
from monitor.runtime.links.topic import TopicLink
from monitor.runtime.sources.live_gauge import LiveGauge
from monitor.runtime.sources.live_instrument import LiveInstrument
from monitor.runtime.sources.recorded import ArchivedSource, FileSource
from monitor.runtime.sources.source import Services, Source
from monitor.signals.gauge import GaugePipeline


def gauge_link(site: Site, name: str) -> Link:
    """Raises `InputError` for a file whose lines could not be given times."""
    config = site.loads[name]
    if not config.source:
        broker = mqtt_settings(site.mqtt)
        assert broker
        return TopicLink(broker, config.topic or "")
    link = link_to(config.source)
    # Each run reads a followed file from its start, and only stamps show what was counted before.
    if not link.prompt and not config.time_column:
        raise InputError(f"[loads.{name}] reads a file, whose lines need times: add time_column")
    if not (link.live or config.time_column or config.rate or archived(link.name)):
        raise InputError(f"[loads.{name}] reads a file, whose lines need times: add rate or time_column")
    return link


def state_store(site: Site, name: str, is_live: bool) -> StateStore:
    """A recording neither reads nor changes what live runs have learnt and counted."""
    return StateStore(state_folder(site.data, name) if site.data and is_live else None)


def gauge_pipeline(site: Site, name: str, is_live: bool) -> GaugePipeline:
    return GaugePipeline(site.site, name, site.loads[name], state_store(site, name, is_live))


def make_source(
    pipeline: Pipeline[Any],
    link: Link,
    services: Services,
    speed: float | None = None,
    is_crowded: bool = False,
) -> Source[Any]:
    """`speed` paces a recording. If `is_crowded`, recordings that are not paced take turns."""
    if not link.live:
        if chain := archived(link.name):
            return ArchivedSource(pipeline, services, speed, chain)
        return FileSource(pipeline, services, speed, link, takes_turns=is_crowded and not speed)
    if isinstance(pipeline, GaugePipeline):
        return LiveGauge(pipeline, services, link)
    assert isinstance(pipeline, InstrumentPipeline)
    return LiveInstrument(pipeline, services, link, is_crowded)
