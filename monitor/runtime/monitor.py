"""The monitor: every instrument of a site, its destinations and its listeners."""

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
from monitor.archive.names import JOURNAL_FILE
from monitor.archive.reader import archived
from monitor.archive.settings import write_settings
from monitor.archive.state import StateStore, state_folder
from monitor.archive.writer import Archive
from monitor.catalogue import KINDS
from monitor.config.destinations import mqtt_settings
from monitor.config.site import Site
from monitor.errors import InputError
from monitor.pipeline.group import Screened, with_group_as_instrument
from monitor.pipeline.instrument import InstrumentPipeline
from monitor.runtime.dispatch import Dispatcher
from monitor.runtime.links.factory import link_to
from monitor.runtime.points import Points
from monitor.runtime.points.remote import serve_point_requests
from monitor.runtime.process.compiling import announcing_compiles
from monitor.runtime.process.lock import lock_data_folder
from monitor.runtime.process.watchdog import notifying
from monitor.runtime.sources.group import GroupSource
from monitor.runtime.sources.live import LiveSource
from monitor.runtime.sources.live_gauge import LoadStation
from monitor.runtime.sources.recorded import ArchivedSource, FileSource, RecordedSource
from monitor.runtime.sources.source import Services, Source
from monitor.runtime.workers.process import maybe_worker_process
from streaming import Message
from streaming.tasks import cancel_until_done

_STATUS_EVERY_S, _STATUSES_PER_HEALTH = 1.0, 8
_WORKERS = 2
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
    ) -> None:
        self.site = site
        self._dispatch = Dispatcher(site, kinds, on_message, on_alert, hooks)
        self._kinds, self._qc, self._speed = self._dispatch.needed_kinds, qc, speed
        self._is_crowded = len(site.instruments) > _CROWD
        self._stop = asyncio.Event()
        self._stations: list[Source] = []
        self._loads: list[LoadStation] = []
        # By the name of each member.
        self._groups: dict[str, GroupSource] = {}
        self._whole_points = whole_points
        self._quiet_before_ns = publish_from_ns

    def status(self) -> dict[str, dict[str, Any]]:
        """The body of each instrument's and load's `status` message, as of now."""
        shared = self._dispatch.health()
        return {station.name: station.status() | shared for station in self._sources}

    @property
    def setups(self) -> dict[str, Setup]:
        """The latest of each series, by the name that it is published under."""
        return {name: setup for each in self._stations for name, setup in each.processor.setups.items()}

    def stop(self) -> None:
        """Call on the event loop. `run` returns once what was received has been published."""
        self._stop.set()

    async def run(self) -> None:
        """Until `stop`, or until every source has ended. Raises `InputError` for a source that gave nothing."""
        dispatch = self._dispatch
        async with AsyncExitStack() as stack:
            links = {
                name: link_to(each.source, self.site, name) for name, each in self.site.instruments.items()
            }
            # One recording's windows come in order. Decoding it on a second thread meanwhile would cost more in
            # handing over the GIL than it gains.
            is_serial = not self._speed and [link.live for link in links.values()] == [False]
            workers = stack.enter_context(ThreadPoolExecutor(1 if is_serial else _WORKERS, "stats"))
            if self.site.data:
                stack.enter_context(lock_data_folder(self.site.data))
                write_settings(self.site, self._qc)
            archive = self._make_archive([name for name, link in links.items() if link.live])
            journal_path = Path(self.site.data, JOURNAL_FILE) if self.site.data else None
            services = Services(
                self.site.site, dispatch.publish, dispatch.room, workers, archive, journal_path, self._offer
            )
            services = replace(services, decoders=workers if is_serial else None)
            if analyst := maybe_worker_process(list(links.values()), self._is_crowded):
                services = replace(services, analyse=stack.enter_context(analyst).messages)
            self._stations = [self._station(name, link, services) for name, link in links.items()]
            for link in links.values():
                stack.push_async_callback(link.release)
            self._loads = [LoadStation(self.site, name) for name in self.site.loads]
            for load in self._loads:
                stack.push_async_callback(load.release)
            stack.enter_context(
                announcing_compiles(lambda: any(s.processor.decoder.format for s in self._stations))
            )
            await self._open_stations()
            self._add_groups(services)
            dispatch.sources = {station.name: station for station in self._sources}
            processors = {station.name: station.processor for station in self._stations}
            self._points = dispatch.points = Points(processors, dispatch.publish, workers, self._whole_points)
            if self._is_crowded and self._is_live:
                dispatch.give_way = services.turns.passed
            await stack.enter_async_context(dispatch)
            with archive or nullcontext():
                async with notifying():
                    await self._run_stations()
        if failures := [s.link_error for s in self._sources if s.link_state == "ended" and s.link_error]:
            raise InputError("; ".join(failures))

    @property
    def _sources(self) -> list[Source | LoadStation]:
        """Loads come last, so that adding one moves no instrument's Modbus block."""
        return [*self._stations, *self._loads]

    @property
    def _is_live(self) -> bool:
        return any(station.is_live for station in self._sources)

    def _processor(self, site: Site, name: str, is_live: bool) -> InstrumentPipeline:
        # A recording neither reads nor changes what live runs have learnt and counted.
        store = StateStore(state_folder(site.data, name) if site.data and is_live else None)
        return InstrumentPipeline(site, name, self._qc, self._kinds, self._quiet_before_ns, store)

    def _station(self, name: str, link: Link, services: Services) -> Source:
        processor = self._processor(self.site, name, link.live)
        if link.live:
            return LiveSource(processor, services, link, self._is_crowded)
        if chain := archived(link.name):
            return ArchivedSource(processor, services, self._speed, chain)
        return FileSource(processor, services, self._speed, link)

    def _add_groups(self, services: Services) -> None:
        for name, group in self.site.groups.items():
            site = with_group_as_instrument(self.site, name)
            is_live = any(station.is_live for station in self._stations)
            lead = next(each.processor for each in self._stations if each.name == group.members[0])
            station = GroupSource(
                self._processor(site, name, is_live), services, group.members, lead, is_live
            )
            self._stations.append(station)
            self._groups |= dict.fromkeys(group.members, station)

    def _make_archive(self, names: list[str]) -> Archive | None:
        if not (names and self.site.data):
            return None
        try:
            return Archive(Path(self.site.data), names, round(self.site.storage.archive_gb * 1e9))
        except OSError as error:
            raise InputError(
                f"cannot use {self.site.data} ({error.strerror}): choose another data folder"
            ) from None

    async def _open_stations(self) -> None:
        """A port that is missing now may be plugged in later, so it is fatal only if nothing else is there."""
        missing = []
        for station in self._stations:
            try:
                await station.open()
            except InputError as error:
                if isinstance(station, RecordedSource):
                    raise
                missing.append(str(error))
        if len(missing) == len(self._sources):
            raise InputError("; ".join(missing))

    async def _run_stations(self) -> None:
        endless = []
        if self._is_live or self._speed:
            endless = [self._report_status(), self._points.report_progress()]
        if self._is_live and self._stations and (broker := mqtt_settings(self.site.mqtt)):
            endless.append(
                serve_point_requests(
                    broker, self.site.site, [station.name for station in self._stations], self._points
                )
            )
        background = [asyncio.create_task(each) for each in endless]
        try:
            async with asyncio.TaskGroup() as tasks:
                for station in self._stations:
                    tasks.create_task(self._run_station(station))
                for load in self._loads:
                    tasks.create_task(load.run(self._dispatch.publish, self._dispatch.room, self._stop))
        finally:
            await cancel_until_done(*background)
        await self._points.finish()
        for source in self._sources:
            if source.link_state != "ended":
                source.link_state = "offline"
        if self._is_live or any(status["counters"]["pings"] for status in self.status().values()):
            self._publish_status(self._sources, self._dispatch.health())

    async def _run_station(self, station: Source) -> None:
        await station.run(self._stop)
        if station.name in self._groups:
            self._groups[station.name].end(station.name)

    async def _offer(self, block: Screened) -> None:
        await self._points.offer(block)
        if group := self._groups.get(block.plan.name):
            await group.offer(block)

    async def _report_status(self) -> None:
        """After the first round, in turn: a burst from many instruments would hold up their `flow`."""
        self._publish_status(self._sources, self._dispatch.health())
        sources, due_s = self._sources, time.monotonic()
        for index, source in cycle(enumerate(sources)):
            due_s = max(due_s + _STATUS_EVERY_S / len(sources), time.monotonic())
            with suppress(TimeoutError):
                async with asyncio.timeout(due_s - time.monotonic()):
                    await self._stop.wait()
            if self._stop.is_set():
                break
            # Asking the destinations takes as long as all the rest.
            if index % _STATUSES_PER_HEALTH == 0:
                shared = self._dispatch.health()
            self._publish_status([source], shared)
        self._dispatch.stop_judging()

    def _publish_status(self, sources: Iterable[Source | LoadStation], shared: dict[str, Any]) -> None:
        for each in sources:
            self._dispatch.publish(
                Message("status", self.site.site, each.name, time.time_ns(), each.status() | shared)
            )
