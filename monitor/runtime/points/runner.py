"""Starts and stops test points, and publishes their progress."""

import asyncio
import logging
import time
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from typing import Annotated, Any, Literal

import msgspec

from monitor.config.site import Site
from monitor.config.values import Offset
from monitor.errors import InputError, nearest
from monitor.pipeline.group import Screened
from monitor.pipeline.instrument import InstrumentPipeline
from monitor.runtime.points.plan import PointPlan
from monitor.runtime.points.record import Label, Record, Snapshot
from streaming import Message

log = logging.getLogger(__name__)

_UPDATE_S = 1.0
# Wait this many times as long as the last update took, so that long records leave the workers to `stats`.
_REST_PER_WORK = 5


class _Request(msgspec.Struct, forbid_unknown_fields=True):
    action: Literal["start", "stop"]
    name: Annotated[str, msgspec.Meta(max_length=200)] = ""
    x: Offset | None = None
    y: Offset | None = None
    z: Offset | None = None
    instrument: str | None = None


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
        """With `whole`, each velocimeter's pings are one point from first to last."""
        self._pipelines, self._publish, self._workers, self._whole = pipelines, publish, workers, whole
        self._records: dict[str, Record] = {}
        # The records made for `whole`, kept apart from users' points, which may run at the same time.
        self._whole_records: dict[str, Record] = {}
        self._finishing: set[asyncio.Task[None]] = set()
        self._parts: dict[str, int] = {}
        for pipeline in pipelines.values():
            pipeline.is_tapped = whole

    def command(self, request: Any) -> list[str]:
        """Call on the event loop. Returns the instruments acted on; raises `InputError`."""
        try:
            asked = msgspec.convert(request, _Request)
        except msgspec.ValidationError as error:
            raise InputError(
                f"not a request for a test point ({error}): give action, and to start name, x, y, z"
            ) from None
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
        if not asked.name.strip() or not asked.name.isprintable():
            raise InputError("a test point needs a name of one line: give one")
        probes = [
            name for name, each in self._pipelines.items() if each.setup and each.setup.kind == "velocimeter"
        ]
        names = [asked.instrument] if asked.instrument else probes or list(self._pipelines)
        for name in filter(self._records.__contains__, names):
            raise InputError(
                f"the point {self._records[name].label.name!r} is still running on {name}: stop it first"
            )
        for name in names:
            self._records[name] = Record(Label(asked.name.strip(), asked.x, asked.y, asked.z))
            self._pipelines[name].is_tapped = True
            log.info("%s: started the point %r", name, asked.name)
        return names

    async def offer(self, block: Screened) -> None:
        name, record = block.plan.name, self._records.get(block.plan.name)
        if record and not record.takes(block):
            log.info("%s: the point %r ends here, at its longest or at a restart", name, record.label.name)
            self._stop(name)
        elif record and not block.is_old:
            record.add(block)
        if self._whole and block.plan.setup.kind == "velocimeter" and not block.is_old:
            await self._add_to_whole(name, block)

    async def _add_to_whole(self, name: str, block: Screened) -> None:
        """Add to the whole-run record. Start a new numbered part if it is full or the series restarts."""
        if name in self._whole_records and not self._whole_records[name].takes(block):
            self._publish_final(name, self._whole_records.pop(name))
            await asyncio.gather(*self._finishing)
        if name not in self._whole_records:
            part = self._parts[name] = self._parts.get(name, 0) + 1
            self._whole_records[name] = Record(Label(name if part == 1 else f"{name} ({part})"))
        self._whole_records[name].add(block)

    async def report_progress(self) -> None:
        """Publish each running point's results so far at intervals, until cancelled."""
        worked_s = 0.0
        while True:
            await asyncio.sleep(max(_UPDATE_S, _REST_PER_WORK * worked_s))
            began_s = time.monotonic()
            for name, record in list(self._records.items()):
                message = await self._analyse(record.snapshot("running"))
                if message and self._records.get(name) is record:
                    self._publish(message)
            worked_s = time.monotonic() - began_s

    async def finish(self) -> None:
        """Stop every running point and publish what it has, when the monitor stops."""
        for name in list(self._records):
            self._stop(name)
        for name in list(self._whole_records):
            self._publish_final(name, self._whole_records.pop(name))
        await asyncio.gather(*self._finishing)

    def _stop(self, name: str) -> None:
        if name in self._pipelines:
            self._pipelines[name].is_tapped = self._whole
        self._publish_final(name, self._records.pop(name))

    def _publish_final(self, name: str, record: Record) -> None:
        snapshot = record.snapshot("stopped")
        if snapshot is None:
            log.warning("%s: the point %r got no pings and is not kept", name, record.label.name)
            return

        async def publish() -> None:
            if message := await self._analyse(snapshot):
                self._publish(message)

        task = asyncio.create_task(publish())
        self._finishing.add(task)
        task.add_done_callback(self._finishing.discard)

    async def _analyse(self, snapshot: Snapshot | None) -> Message | None:
        if snapshot is None:
            return None
        try:
            return await asyncio.get_running_loop().run_in_executor(self._workers, snapshot.message)
        except Exception:
            log.exception("failed on the point %r; its pings are in the raw archive", snapshot.label.name)
            return None
