"""The application's entry point for delivery: routes each message to the journal and the destinations."""

import asyncio
import re
import time
from collections.abc import Awaitable, Callable, Sequence
from contextlib import AsyncExitStack
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Self

from streaming.influx.destination import InfluxDestination
from streaming.journal_reader import JournalReader
from streaming.journal_thinning import Retention
from streaming.journal_writer import JournalWriter
from streaming.message import Message
from streaming.mqtt.destination import MqttDestination
from streaming.settings import InfluxSettings, MqttSettings
from streaming.tasks import POLL_S, wait_until

_JOURNALLED = ("stats", "alert", "spectra", "point", "load")
_JOURNALLED_FOR_MQTT = ("stats", "spectra", "point", "load")
_DIRECT = ("flow", "status")
_EXIT_GRACE_S = 2.0


class Outbox:
    """An async context manager. Entering opens the journal, or raises `JournalError`; it awaits no server.

    A full disk or a damaged journal does not raise: see `health`.
    With no `journal_path` the journal is temporary; either way `self.journal_path` names it once entered.
    Leaving stores everything posted, and gives working destinations two seconds more; `drain` waits longer.
    Once entered, `alert_states` holds each rule's last live event from earlier runs.
    Without `alerts_to_mqtt`, alerts are stored but never published, and states are dropped.
    `before_influx_write` gives InfluxDB a low priority: each write awaits it first, unless far behind.
    A `retention` says which messages the journal keeps longest; without one, the oldest go first.
    """

    def __init__(
        self,
        site: str,
        instruments: Sequence[str],
        journal_path: Path | None = None,
        mqtt: MqttSettings | None = None,
        influx: InfluxSettings | None = None,
        alerts_to_mqtt: bool = True,
        journal_cap_bytes: int | None = None,
        before_influx_write: Callable[[], Awaitable[None]] | None = None,
        retention: Retention | None = None,
    ) -> None:
        for name in (site, *instruments):
            _check_topic_level(name)
        self.journal_path = self._chosen_path = journal_path
        self._site, self._instruments = site, set(instruments)
        self._mqtt_settings, self._influx_settings = mqtt, influx
        self.alert_states: list[dict[str, Any]] = []
        self._alerts_to_mqtt, self._before_influx_write = alerts_to_mqtt, before_influx_write
        self._writer = JournalWriter(
            alerts_to_mqtt=alerts_to_mqtt, cap_bytes=journal_cap_bytes, retention=retention
        )
        self._mqtt: MqttDestination | None = None
        self._destinations: dict[str, MqttDestination | InfluxDestination] = {}

    async def __aenter__(self) -> Self:
        async with AsyncExitStack() as stack:
            self.journal_path = self._chosen_path or Path(
                stack.enter_context(TemporaryDirectory(prefix="eddywatch-", ignore_cleanup_errors=True)),
                "journal.sqlite",
            )
            writer = self._writer
            if self._mqtt_settings:
                # Unlike a database, a broker added later gets no history: a controller might act on it.
                reader = JournalReader(writer, "mqtt", _JOURNALLED_FOR_MQTT, from_start=False)
                alerts = None
                if self._alerts_to_mqtt:
                    # Give alerts their own reader, so that they never wait behind a backlog of windows.
                    alerts = JournalReader(writer, "mqtt-alerts", ("alert",), from_start=False)
            if self._influx_settings:
                influx_readers = [
                    JournalReader(writer, "influx-alerts", ("alert",), from_start=True),
                    JournalReader(writer, "influx", ("stats", "load"), from_start=True),
                ]
            await writer.open(self.journal_path)
            stack.push_async_callback(writer.close)
            self.alert_states = writer.alert_states
            if self._mqtt_settings:
                self._mqtt = MqttDestination(
                    self._mqtt_settings, self._site, sorted(self._instruments), reader, alerts
                )
                self._destinations["mqtt"] = self._mqtt
                stack.push_async_callback(self._mqtt.close)
            if self._influx_settings:
                self._destinations["influx"] = InfluxDestination(
                    self._influx_settings, influx_readers, self._before_influx_write
                )
                stack.push_async_callback(self._destinations["influx"].close)
            self._stack = stack.pop_all()
        return self

    async def __aexit__(self, *_: object) -> None:
        async with self._stack:
            await wait_until(
                lambda: all(
                    each.availability.error or not each.backlog for each in self._destinations.values()
                ),
                _EXIT_GRACE_S,
            )

    def post(self, message: Message) -> None:
        """Call on the event loop. Never blocks, and raises only for a malformed message.

        A `status` that has no `delivery` is given `health()` under that key.
        """
        if message.instrument not in self._instruments:
            _check_topic_level(message.instrument)
        # Connect a new instrument, but not for an alert, which may be about one that has left the site.
        if message.instrument not in self._instruments and message.kind != "alert":
            self._instruments.add(message.instrument)
            if self._mqtt:
                self._mqtt.add(message.instrument)
        if message.kind == "point" and message.body["state"] == "running":
            # Do not journal a running point's progress, which is of use only while fresh.
            if self._mqtt:
                self._mqtt.post(message)
        elif message.kind in _JOURNALLED:
            _ = message.payload  # encode now, since the caller may reuse its arrays
            self._writer.post(message)
            if self._mqtt and message.kind == "alert":
                self._mqtt.post_alert(message)
        elif message.kind == "state":
            if not (name := message.body.get("name")) or not isinstance(name, str):
                raise ValueError("a state needs the name of its rule")
            if self._mqtt and self._alerts_to_mqtt:
                _ = message.payload
                self._mqtt.post(message)
        elif message.kind not in _DIRECT:
            raise ValueError(f"no destination takes messages of kind {message.kind!r}")
        elif self._destinations:
            if message.kind == "status" and "delivery" not in message.body:
                message = replace(message, body=message.body | {"delivery": self.health()})
            _ = message.payload
            for destination in self._destinations.values():
                destination.post(message)

    def clear_other_states(self, retired: Sequence[Message] = ()) -> None:
        """Delete the broker's retained states that belong to no rule. Post every rule's state first.

        This covers our own instruments, and the rules of the `retired` alerts on any instrument.
        """
        if self._mqtt and self._alerts_to_mqtt:
            self._mqtt.clear_other_states([replace(each, kind="state").topic for each in retired])

    async def ready(self, timeout_s: float) -> bool:
        """Wait until each destination has connected or failed once. True if all are connected."""
        destinations = self._destinations.values()
        tried = await wait_until(lambda: all(each.tried for each in destinations), timeout_s)
        return tried and not any(each.availability.error for each in destinations)

    async def wait_for_capacity(self) -> None:
        """Apply backpressure: wait while a working destination, or the journal, is behind.

        No `flow` is lost to a working destination if this is awaited at least every 10 000 messages.
        """
        await asyncio.sleep(0)
        while self._writer.is_congested or any(each.is_congested for each in self._destinations.values()):
            await asyncio.sleep(POLL_S)

    room = wait_for_capacity  # the name in release 0.1.0

    async def drain(self, timeout_s: float) -> bool:
        """True once everything is stored and delivered; False after `timeout_s` with no progress."""
        parts: list[JournalWriter | MqttDestination | InfluxDestination] = [
            self._writer,
            *self._destinations.values(),
        ]
        progress: dict[int, int] = {}
        deadline_s = time.monotonic() + timeout_s
        while behind := [each for each in parts if each.backlog]:
            for each in behind:
                if progress.setdefault(id(each), each.progress) < each.progress:
                    deadline_s = time.monotonic() + timeout_s
                progress[id(each)] = each.progress
            if time.monotonic() >= deadline_s:
                return False
            await asyncio.sleep(POLL_S)
        return True

    def health(self) -> dict[str, dict[str, Any]]:
        """Return the state of each destination and of the journal. This does no I/O."""
        return {
            name: {
                "connected": each.availability.working,
                "backlog": each.backlog,
                "dropped": each.dropped,
                "error": each.availability.error,
            }
            for name, each in self._destinations.items()
        } | {"journal": self._writer.health()}


def _check_topic_level(name: str) -> None:
    if not name or not name.isprintable() or re.search(r"[/+#]", name):
        raise ValueError(f"the name {name!r} cannot be part of a topic: use letters, digits, - and _")
