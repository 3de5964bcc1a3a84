"""Where each message goes: the destinations, the rules, their hooks, Modbus and the live page."""

import asyncio
import logging
import shutil
from collections.abc import Awaitable, Callable, Collection, Mapping
from contextlib import AsyncExitStack, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from monitor.alerts.built_in import all_rules
from monitor.alerts.config_warnings import site_warnings, window_warnings
from monitor.alerts.engine import Engine
from monitor.alerts.hooks import Hooks
from monitor.alerts.rules import Rule
from monitor.archive.names import JOURNAL_FILE
from monitor.archive.state import STATE_FOLDER, StateStore
from monitor.catalogue.metric import MEASURED_KINDS
from monitor.catalogue.series import instrument_of
from monitor.config.destinations import influx_settings, mqtt_settings
from monitor.config.modbus import Modbus
from monitor.config.site import Site
from monitor.errors import InputError
from monitor.outputs.web.server import PageServer
from monitor.runtime.sources.source import Source
from monitor.runtime.storage import journal_retention, maybe_bytes
from streaming import JournalError, Message, Outbox

if TYPE_CHECKING:
    from monitor.outputs.modbus import ModbusServer
    from monitor.runtime.points import Points

log = logging.getLogger(__name__)

_CONNECT_S, _DRAIN_S = 3.0, 3.0
_TICK_S, _DISK_EVERY_S = 0.1, 10.0
_PAGE_KINDS = frozenset({"flow", "stats", "spectra", "status", "point", "load"})


def modbus_server(config: Modbus, names: list[str], rules: list[Rule]) -> "ModbusServer":
    from monitor.outputs.modbus import ModbusServer

    def by_instrument(is_added: bool) -> dict[str, list[str]]:
        return {n: [r.name for r in rules if n in r.instruments and r.is_added == is_added] for n in names}

    return ModbusServer(config, names, by_instrument(is_added=False), by_instrument(is_added=True))


class Dispatcher:
    """The constructor checks the settings. Set `sources`, then enter it to open every destination."""

    points: "Points | None" = None
    before_influx_write: Callable[[], Awaitable[None]] | None = None

    def __init__(
        self,
        site: Site,
        kinds: Collection[str],
        on_message: Callable[[Message], None] | None,
        on_alert: Callable[[dict[str, Any]], object] | None,
        replay_hooks: bool,
    ) -> None:
        self.sources: Mapping[str, Source[Any]] = {}
        self._site, self._kinds, self._on_message, self._replay_hooks = (
            site,
            frozenset(kinds),
            on_message,
            replay_hooks,
        )
        self._rules = all_rules(site)
        self._hooks = Hooks(site, on_alert)
        self._mqtt, self._influx = mqtt_settings(site.mqtt), influx_settings(site.influx)
        self._page = PageServer(site.http) if site.http.is_on else None
        self._outbox: Outbox | None = None
        # Each gets every message, and its lag in seconds.
        self._listeners: list[Callable[[Message, float], None]] = []
        self._endless: list[asyncio.Task[None]] = []
        self._disk_free_gb: float | None = None
        self._checked_rules: set[str] = set()

    @property
    def needed_kinds(self) -> frozenset[str]:
        """The kinds to make: those to publish, and those that the rules, Modbus and the page read."""
        checks = [check for rule in self._rules for check in (rule.check, *rule.conditions)]
        kinds = self._kinds | {check.kind for check in checks} | ({"flow"} if self._site.modbus else set())
        return kinds | _PAGE_KINDS if self._page else kinds

    async def __aenter__(self) -> Self:
        site, is_live = self._site, any(source.is_live for source in self.sources.values())
        async with AsyncExitStack() as stack:
            journal = Path(site.data, JOURNAL_FILE) if site.data else None
            is_restart = journal is not None and journal.exists()
            if site.data or self._mqtt or self._influx:
                outbox = Outbox(
                    site.site,
                    list(self.sources),
                    journal,
                    self._mqtt,
                    self._influx,
                    alerts_to_mqtt=is_live or self._replay_hooks,
                    journal_cap_bytes=maybe_bytes(site.storage.journal_gb),
                    retention=journal_retention(site),
                    before_influx_write=self.before_influx_write,
                )
                try:
                    self._outbox = await stack.enter_async_context(outbox)
                except JournalError as error:
                    raise InputError(str(error)) from None
                if not is_live:
                    # A replay waits for the broker, or its first `flow` would be lost.
                    await outbox.ready(_CONNECT_S)
            if self._page:
                await stack.enter_async_context(
                    self._page.serving(site.site, self.sources, journal, self._command, list(site.loads))
                )
                self._listeners.append(self._page.note)
            earlier_events = self._outbox.alert_states if self._outbox else []
            if is_live and site.data:
                self._hooks.recall(StateStore(Path(site.data, STATE_FOLDER)), earlier_events)
            if is_live or self._replay_hooks:
                await stack.enter_async_context(self._hooks)
                if site.modbus:
                    server = modbus_server(site.modbus, list(self.sources), self._rules)
                    await stack.enter_async_context(server)
                    self._listeners.append(server.note)
            engine = Engine(site.site, self._rules, self.sources, self.publish)
            retired = engine.start(earlier_events, is_restart)
            if is_live and self._outbox:
                self._outbox.clear_other_states(retired)
            self._listeners += [engine.note, lambda message, _: self._warn_of_rules(message)]
            for misfit in site_warnings(site, self._rules):
                log.warning("%s", misfit)
            if is_live:
                self._read_disk_space()
                self._endless = [
                    asyncio.create_task(self._tick(engine)),
                    asyncio.create_task(self._watch_disk()),
                ]
                stack.callback(self.stop_rules)
            self._engine, self._stack = engine, stack.pop_all()
        return self

    async def __aexit__(self, *_: object) -> None:
        async with self._stack:
            if self._outbox and not await self._outbox.drain(_DRAIN_S):
                kept = (
                    "they stay in the journal for the next run"
                    if self._site.data
                    else "give --data to keep them"
                )
                for name, health in self._outbox.health().items():
                    if name != "journal" and health["backlog"]:
                        log.warning("%s did not take %d messages: %s", name, health["backlog"], kept)

    def stop_rules(self) -> None:
        """Call before the links are closed on purpose, so that this raises no alert."""
        for task in self._endless:
            task.cancel()
        with suppress(ValueError):
            self._listeners.remove(self._engine.note)

    def publish(self, message: Message) -> None:
        kind = message.kind
        is_held_back = kind in ("alert", "state") and message.body["replayed"] and not self._replay_hooks
        if kind in ("alert", "state") and not is_held_back:
            self._hooks.post(message)
        if kind == "alert" and not is_held_back:
            log.info(
                "%s: %s is %s: %s", message.instrument, *map(message.body.get, ("name", "state", "reason"))
            )
        if self._outbox and ("alert" if kind == "state" else kind) in self._kinds:
            self._outbox.post(message)
        if self._on_message and kind in self._kinds:
            self._on_message(message)
        source = self.sources.get(instrument_of(message.instrument, self.sources))
        lag_s = source.lag_s(message) if source and kind in MEASURED_KINDS else 0.0
        for listener in self._listeners:
            listener(message, lag_s)

    async def wait_for_capacity(self) -> None:
        await (self._outbox.wait_for_capacity() if self._outbox else asyncio.sleep(0))

    def health(self) -> dict[str, Any]:
        """The part of `status` that all instruments share."""
        delivery = self._outbox.health() if self._outbox else {}
        return {"delivery": delivery, "hooks": self._hooks.health(), "disk_free_gb": self._disk_free_gb}

    def _warn_of_rules(self, message: Message) -> None:
        """Warn of rules that cannot fit an instrument, at its first window that has a velocity."""
        name = message.instrument
        is_due = message.kind == "stats" and name in self.sources and name not in self._checked_rules
        if is_due and np.isfinite(message.body["cells"]["speed"]).any():
            self._checked_rules.add(name)
            for misfit in window_warnings(self._site, self._rules, name, message.body):
                log.warning("%s", misfit)

    def _command(self, request: dict[str, Any]) -> list[str]:
        if self.points is None:
            raise InputError("this monitor takes no test points")
        return self.points.command(request)

    @staticmethod
    async def _tick(engine: Engine) -> None:
        while True:
            await asyncio.sleep(_TICK_S)
            engine.tick()

    async def _watch_disk(self) -> None:
        while True:
            await asyncio.sleep(_DISK_EVERY_S)
            await asyncio.to_thread(self._read_disk_space)

    def _read_disk_space(self) -> None:
        with suppress(OSError):
            self._disk_free_gb = round(shutil.disk_usage(self._site.data or ".").free / 1e9, 3)
