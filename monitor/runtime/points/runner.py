"""Starts, stops and edits test points, and publishes their progress."""

import asyncio
import logging
import time
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from dataclasses import replace
from pathlib import Path
from typing import Any

from monitor.config.site import Site
from monitor.errors import InputError, nearest
from monitor.pipeline.group import Screened
from monitor.pipeline.instrument import InstrumentPipeline
from monitor.runtime.points.cutter import Cutter
from monitor.runtime.points.edits import apply_edit, change, find_points
from monitor.runtime.points.entry import Entry, Label
from monitor.runtime.points.finished import FinishedPoints
from monitor.runtime.points.plan import PlannedPoint, PointPlan
from monitor.runtime.points.record import Record, Snapshot
from monitor.runtime.points.requests import Request, parse_request
from streaming import Message

log = logging.getLogger(__name__)

_UPDATE_S = 1.0
# Wait this many times as long as the last update took, so that long records leave the workers to `stats`.
_REST_PER_WORK = 5


class Points:
    def __init__(
        self,
        pipelines: Mapping[str, InstrumentPipeline],
        publish: Callable[[Message], None],
        workers: Executor | None,
        whole: bool,
        site: Site,
        plan: PointPlan | None = None,
    ) -> None:
        """With `whole`, the pings of each velocimeter that `plan` does not list are one point."""
        self._pipelines, self._publish, self._workers, self._whole = pipelines, publish, workers, whole
        self._plan = plan = plan or PointPlan()
        self._finished = FinishedPoints(publish, Path(site.data) if site.data else None)
        # These three are by instrument. Users' points may run at the same time as the planned ones.
        self._records: dict[str, Record] = {}
        self._being_redone: dict[str, Entry] = {}
        self._cutters = {name: Cutter(name, points, plan) for name, points in plan.points.items()}
        self._end_times: set[tuple[str, int]] = set()
        for name, pipeline in pipelines.items():
            pipeline.is_tapped = whole or name in self._cutters

    def command(self, request: Any) -> list[str]:
        """Call on the event loop. Returns the instruments acted on; raises `InputError`."""
        asked = parse_request(request)
        if asked.instrument is not None and asked.instrument not in self._pipelines:
            raise InputError(
                f"there is no instrument {asked.instrument[:64]!r}: {nearest(asked.instrument[:64], self._pipelines)}"
            )
        if asked.action == "stop":
            names = [name for name in self._records if asked.instrument in (None, name)]
            if not names:
                raise InputError("no test point is running: start one first")
            for name in names:
                self._stop(name)
            return names
        if asked.action == "start":
            probes = [
                name
                for name, each in self._pipelines.items()
                if each.setup and each.setup.kind == "velocimeter"
            ]
            names = [asked.instrument] if asked.instrument else probes or list(self._pipelines)
            return self._start(dict.fromkeys(names, Label(asked.name, asked.x, asked.y, asked.z)))
        return self._edit(asked)

    def _start(self, labels: dict[str, Label]) -> list[str]:
        for name in filter(self._records.__contains__, labels):
            raise InputError(
                f"the point {self._records[name].label.name!r} is still running on {name}: stop it first"
            )
        for name, label in labels.items():
            self._records[name] = Record(label)
            self._pipelines[name].is_tapped = True
            log.info("%s: started the point %r", name, label.name)
        return list(labels)

    def _edit(self, asked: Request) -> list[str]:
        for name, record in self._records.items():
            if record.label.name == asked.name and asked.instrument in (None, name) and not asked.start:
                raise InputError(f"the point {asked.name!r} is still running on {name}: stop it first")
        if asked.action == "redo" and asked.by is None:
            here = [each for each in self._finished.entries if each.instrument in self._pipelines]
            old = {each.instrument: each for each in find_points(here, asked)}
            names = self._start({name: each.label for name, each in old.items()})
            self._being_redone |= old
            return names
        changed = apply_edit(self._finished.entries, asked)
        for entry in changed:
            log.info("%s: edited the point %r (%s)", entry.instrument, asked.name, asked.action)
            self._finished.publish_edit(entry)
        return list(dict.fromkeys(each.instrument for each in changed))

    async def offer(self, block: Screened) -> None:
        name, record = block.plan.name, self._records.get(block.plan.name)
        if record and not record.takes(block):
            log.info("%s: the point %r ends here, at its longest or at a restart", name, record.label.name)
            self._stop(name)
        elif record and not block.is_old:
            record.add(block)
        if self._whole and name not in self._cutters and block.plan.setup.kind == "velocimeter":
            self._cutters[name] = Cutter(name, [PlannedPoint(Label(name))], self._plan)
        if name in self._cutters and not block.is_old:
            for ended in self._cutters[name].add(block):
                self._publish_final(name, ended, is_editable=False)
                # Wait for the analysis, or a fast replay would pile up records in memory.
                await self._finished.wait()

    async def report_progress(self) -> None:
        """Publish each running point's results so far at intervals, until cancelled."""
        await self._finished.read_earlier()
        worked_s = 0.0
        while True:
            await asyncio.sleep(max(_UPDATE_S, _REST_PER_WORK * worked_s))
            began_s = time.monotonic()
            for name, record in list(self._records.items()):
                snapshot = record.snapshot("running")
                if snapshot is None or self._records.get(name) is not record:
                    continue
                await self._finished.save(record.entry(snapshot))
                message = await self._analyse(snapshot)
                if message and self._records.get(name) is record:
                    self._publish(message)
            worked_s = time.monotonic() - began_s

    def end(self, name: str) -> None:
        """Publish the planned points of a recording that has ended, so that their pings can be freed."""
        if cutter := self._cutters.pop(name, None):
            for record in cutter.finish():
                self._publish_final(name, record, is_editable=False)

    async def finish(self) -> None:
        """Stop every running point and publish what it has, when the monitor stops."""
        for name in list(self._records):
            self._stop(name)
        for name, cutter in self._cutters.items():
            for record in cutter.finish():
                self._publish_final(name, record, is_editable=False)
        await self._finished.wait()

    def _stop(self, name: str) -> None:
        self._pipelines[name].is_tapped = self._whole or name in self._cutters
        is_kept = self._publish_final(name, self._records.pop(name), is_editable=True)
        # Mark the old point only now, so that a second try that got no pings costs nothing.
        if (old := self._being_redone.pop(name, None)) and is_kept:
            change(old, "redo", status="redone")
            self._finished.publish_edit(old)

    def _publish_final(self, name: str, record: Record, is_editable: bool) -> bool:
        snapshot = record.snapshot("stopped")
        if snapshot is None:
            log.warning("%s: the point %r got no pings and is not kept", name, record.label.name)
            return False
        # The journal takes messages of one time for versions of one point, so give each point its own microsecond.
        while (name, snapshot.stamp_ns // 1000) in self._end_times:
            snapshot = replace(snapshot, delay_ns=snapshot.delay_ns + 1000)
        self._end_times.add((name, snapshot.stamp_ns // 1000))
        self._finished.add(record.entry(snapshot), self._analyse(snapshot), is_editable)
        return True

    async def _analyse(self, snapshot: Snapshot) -> Message | None:
        try:
            return await asyncio.get_running_loop().run_in_executor(self._workers, snapshot.message)
        except Exception:
            log.exception("failed on the point %r; its pings are in the raw archive", snapshot.label.name)
            return None
