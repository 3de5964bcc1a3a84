"""The monitor: every source of a site, its destinations and its listeners."""

import asyncio
import time
from collections.abc import Callable, Collection, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import AsyncExitStack, nullcontext, suppress
from dataclasses import replace
from itertools import cycle
from pathlib import Path
from typing import Any

from drivers import Setup
from drivers.links import Link
from monitor.archive.history import History
from monitor.archive.names import JOURNAL_FILE
from monitor.archive.settings import write_settings
from monitor.catalogue import KINDS
from monitor.config.destinations import mqtt_settings
from monitor.config.site import Site
from monitor.errors import InputError
from monitor.pipeline.group import Screened, with_group_as_instrument
from monitor.pipeline.instrument import InstrumentPipeline
from monitor.runtime.dispatch import Dispatcher
from monitor.runtime.links.factory import link_to
from monitor.runtime.points import Points
from monitor.runtime.points.plan import PointPlan
from monitor.runtime.points.remote import serve_point_requests
from monitor.runtime.process.compiling import announcing_compiles
from monitor.runtime.process.lock import lock_data_folder
from monitor.runtime.process.watchdog import notifying
from monitor.runtime.sources.factory import gauge_link, gauge_pipeline, make_source, state_store
from monitor.runtime.sources.group import GroupSource
from monitor.runtime.sources.source import Services, Source
from monitor.runtime.storage import maybe_archive
from monitor.runtime.workers.process import maybe_worker_process
from monitor.stats.provenance import Provenance
from streaming import Message
from streaming.tasks import cancel_until_done

_STATUS_EVERY_S, _STATUSES_PER_HEALTH = 1.0, 8
_WORKERS = 2
# With more instruments than this, the monitor gives up a little latency for less work.
_CROWD = 8


class Monitor:
    """Runs a site. `on_message` is called on the event loop with every message, and must return at once.

    `on_alert` is a hook: it gets each event as a dict, in order, from a queue of its own. `kinds` limits what
    is published; `speed` paces recordings, and `hooks` lets their alerts reach the hooks; `qc=False` is
    `--no-qc`. Pings before `publish_from_ns` only fill the windows. With `whole_points`, each velocimeter's
    recording is also one test point.
    """

    def __init__(
        self,
        site: Site,
        on_message: Callable[[Message], None] | None = None,
        *,
        on_alert: Callable[[dict[str, Any]], object] | None = None,
        kinds: Collection[str] = KINDS,
        qc: bool = True,
        speed: float | None = None,
        hooks: bool = False,
        whole_points: bool = False,
        publish_from_ns: int = 0,
        points: PointPlan | None = None,
    ) -> None:
        self.site = site
        self._dispatch = Dispatcher(site, kinds, on_message, on_alert, hooks)
        self._kinds, self._qc, self._speed = self._dispatch.needed_kinds, qc, speed
        self._is_crowded = len(site.instruments) > _CROWD
        self._stop = asyncio.Event()
        self._sources: list[Source[Any]] = []
        # Those of the instruments and groups, by name.
        self._pipelines: dict[str, InstrumentPipeline] = {}
        # By the name of each member.
        self._groups: dict[str, GroupSource] = {}
        self._whole_points, self._point_plan = whole_points, points
        self._quiet_before_ns = publish_from_ns

    def status(self) -> dict[str, dict[str, Any]]:
        """The body of each instrument's and load's `status` message, as of now."""
        shared = self._dispatch.health()
        return {source.name: source.status() | shared for source in self._sources}

    @property
    def setups(self) -> dict[str, Setup]:
        """The latest set-up of each series, by the name that it is published under."""
        return {name: setup for each in self._pipelines.values() for name, setup in each.setups.items()}

    def stop(self) -> None:
        """Call on the event loop. `run` returns once what was received has been published."""
        self._stop.set()

    async def run(self) -> None:
        """Until `stop`, or until every source has ended. Raises `InputError` for a source that gave nothing."""
        site, dispatch, pipelines = self.site, self._dispatch, self._pipelines
        async with AsyncExitStack() as stack:
            links = {name: link_to(each.source, site, name) for name, each in site.instruments.items()}
            links |= {name: gauge_link(site, name) for name in site.loads}
            if site.data:
                stack.enter_context(lock_data_folder(site.data))
                history = History(site, self._qc, [name for name, link in links.items() if link.live])
                write_settings(site, self._qc)
            services = self._services(links, stack)
            if site.data:
                services = replace(services, note_window=Provenance(history).note)
            for link in links.values():
                stack.push_async_callback(link.release)
            self._add_sources(links, services)
            stack.enter_context(
                announcing_compiles(lambda: any(each.decoder.format for each in pipelines.values()))
            )
            await self._open_sources()
            dispatch.sources = {source.name: source for source in self._sources}
            self._points = dispatch.points = Points(
                pipelines, dispatch.publish, services.workers, self._whole_points, site, self._point_plan
            )
            if self._is_crowded and self._is_live:
                dispatch.before_influx_write = services.scheduler.wait_for_queued
            await stack.enter_async_context(dispatch)
            with services.archive or nullcontext():
                async with notifying():
                    await self._run_sources()
        if failures := [s.link_error for s in self._sources if s.link_state == "ended" and s.link_error]:
            raise InputError("; ".join(failures))

    @property
    def _is_live(self) -> bool:
        return any(source.is_live for source in self._sources)

    def _services(self, links: dict[str, Link], stack: AsyncExitStack) -> Services:
        site, of_instruments = self.site, [links[name] for name in self.site.instruments]
        # A single recording gets one thread for all its work, since two would lose more to the GIL than they gain.
        is_serial = (
            not self._speed and len(of_instruments) == 1 and not any(each.live for each in links.values())
        )
        workers = stack.enter_context(ThreadPoolExecutor(1 if is_serial else _WORKERS, "stats"))
        services = Services(
            self._dispatch.publish,
            self._dispatch.wait_for_capacity,
            self._offer,
            maybe_archive(site, [name for name, link in links.items() if link.live]),
            Path(site.data, JOURNAL_FILE) if site.data else None,
            workers,
            decoders=workers if is_serial else None,
        )
        if process := maybe_worker_process(of_instruments, self._is_crowded):
            services = replace(services, analyse=stack.enter_context(process).messages)
        return services

    def _add_sources(self, links: dict[str, Link], services: Services) -> None:
        site, sources = self.site, self._sources
        for name in site.instruments:
            pipeline = self._add_pipeline(site, name, links[name].live)
            sources.append(make_source(pipeline, links[name], services, self._speed, self._is_crowded))
        is_live = self._is_live
        for name, group in site.groups.items():
            pipeline = self._add_pipeline(with_group_as_instrument(site, name), name, is_live)
            source = GroupSource(
                pipeline, services, group.members, self._pipelines[group.members[0]], is_live
            )
            sources.append(source)
            self._groups |= dict.fromkeys(group.members, source)
        # Gauges come last, so that adding one moves no instrument's Modbus block.
        for name in site.loads:
            gauge = gauge_pipeline(site, name, links[name].live)
            sources.append(make_source(gauge, links[name], services, self._speed))

    def _add_pipeline(self, site: Site, name: str, is_live: bool) -> InstrumentPipeline:
        store = state_store(site, name, is_live)
        self._pipelines[name] = InstrumentPipeline(
            site, name, self._qc, self._kinds, self._quiet_before_ns, store
        )
        return self._pipelines[name]

    async def _open_sources(self) -> None:
        """A missing port may be plugged in later, so it is fatal only if there is no other source."""
        missing = []
        for source in self._sources:
            try:
                await source.open()
            except InputError as error:
                if not source.is_live:
                    raise
                missing.append(str(error))
        if len(missing) == len(self._sources) - len(self.site.groups):
            raise InputError("; ".join(missing))

    async def _run_sources(self) -> None:
        endless = []
        if self._is_live or self._speed:
            endless = [self._report_status(), self._points.report_progress()]
        if self._is_live and self._pipelines and (broker := mqtt_settings(self.site.mqtt)):
            endless.append(serve_point_requests(broker, self.site.site, list(self._pipelines), self._points))
        background = [asyncio.create_task(each) for each in endless]
        try:
            async with asyncio.TaskGroup() as tasks:
                for source in self._sources:
                    tasks.create_task(self._run_source(source))
        finally:
            await cancel_until_done(*background)
        await self._points.finish()
        for source in self._sources:
            if source.link_state != "ended":
                source.link_state = "offline"
        if self._is_live or any(source.pipeline.counters.pings for source in self._sources):
            self._publish_status(self._sources, self._dispatch.health())

    async def _run_source(self, source: Source[Any]) -> None:
        await source.run(self._stop)
        self._points.end(source.name)
        if source.name in self._groups:
            self._groups[source.name].end(source.name)

    async def _offer(self, block: Screened) -> None:
        await self._points.offer(block)
        if group := self._groups.get(block.plan.name):
            await group.offer(block)

    async def _report_status(self) -> None:
        """After the first round, spread the sources over the second: all at once would hold up `flow`."""
        self._publish_status(self._sources, self._dispatch.health())
        sources, due_s = self._sources, time.monotonic()
        for index, source in cycle(enumerate(sources)):
            due_s = max(due_s + _STATUS_EVERY_S / len(sources), time.monotonic())
            with suppress(TimeoutError):
                async with asyncio.timeout(due_s - time.monotonic()):
                    await self._stop.wait()
            if self._stop.is_set():
                break
            # Several statuses share one look at the destinations, which takes as long as all the rest.
            if index % _STATUSES_PER_HEALTH == 0:
                shared = self._dispatch.health()
            self._publish_status([source], shared)
        self._dispatch.stop_rules()

    def _publish_status(self, sources: Iterable[Source[Any]], shared: dict[str, Any]) -> None:
        for each in sources:
            self._dispatch.publish(
                Message("status", self.site.site, each.name, time.time_ns(), each.status() | shared)
            )
