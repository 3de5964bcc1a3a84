"""The broker as one destination: a connection for each instrument, and its cursors in the journal."""

import asyncio
from collections.abc import Awaitable, Callable, Sequence

from streaming.journal import Entry
from streaming.journal_reader import JournalReader, Send
from streaming.message import Message
from streaming.mqtt.alerts import DirectAlerts
from streaming.mqtt.connection import Connection
from streaming.retry import Availability, Backoff, cause_of
from streaming.settings import MqttSettings
from streaming.tasks import cancel_until_done

_CONGESTED_MESSAGES = 256


class MqttDestination:
    def __init__(
        self,
        settings: MqttSettings,
        site: str,
        instruments: Sequence[str],
        reader: JournalReader,
        alert_reader: JournalReader | None,
    ) -> None:
        self.availability = Availability(f"MQTT broker {settings.url}")
        self._settings, self._site = settings, site
        self._readers = [reader, alert_reader] if alert_reader else [reader]
        self._connections: dict[str, Connection] = {}
        self._changed, self._has_all_states = asyncio.Event(), asyncio.Event()
        # Connecting blocks one of the loop's shared threads, so an unreachable broker could take them all.
        self._connect_limit = asyncio.Semaphore(2)
        for instrument in instruments:
            self.add(instrument)
        self._tasks = [asyncio.create_task(self._follow(reader, reader.deliver))]
        self._alerts = DirectAlerts(alert_reader) if alert_reader else None
        if alerts := self._alerts:
            self._tasks.append(asyncio.create_task(self._follow(alerts.reader, alerts.deliver_rest)))

    def add(self, instrument: str) -> None:
        self._connections[instrument] = Connection(
            self._settings,
            self._site,
            instrument,
            self._connect_limit,
            self._note_change,
            self._has_all_states,
        )

    def post(self, message: Message) -> None:
        connection = self._connections[message.instrument]
        if message.kind in ("flow", "point"):
            # Buffer nothing once any connection has found the broker down, even if this one has not yet.
            connection.post_flow(message, may_wait=not self.availability.error)
        elif message.kind == "state":
            connection.states.post(connection.client, message)
        else:
            connection.post_status(message)

    def post_alert(self, message: Message) -> None:
        connection = self._connections.get(message.instrument)
        if self._alerts and connection and connection.client:
            self._alerts.send(connection.client, message)

    def clear_other_states(self, topics: Sequence[str]) -> None:
        for connection in list(self._connections.values())[:1]:
            connection.states.retired += topics
        self._has_all_states.set()

    @property
    def tried(self) -> bool:
        return bool(self.availability.error) or all(each.client for each in self._connections.values())

    @property
    def backlog(self) -> int:
        return sum(each.backlog for each in self._senders)

    @property
    def dropped(self) -> int:
        return sum(each.dropped for each in self._senders)

    @property
    def progress(self) -> int:
        return sum(each.progress for each in self._senders)

    @property
    def _senders(self) -> list[JournalReader | Connection]:
        return [*self._readers, *self._connections.values()]

    @property
    def is_congested(self) -> bool:
        return any(
            each.unsent > _CONGESTED_MESSAGES
            if each.client
            else each.early_flow and not self.availability.error
            for each in self._connections.values()
        )

    async def close(self) -> None:
        await cancel_until_done(*self._tasks)
        await asyncio.gather(*(each.close() for each in self._connections.values()))

    def _note_change(self) -> None:
        connections = self._connections.values()
        if error := next((each.error for each in connections if each.error), None):
            self.availability.fail(error, cause=cause_of(error))
        elif all(each.client for each in connections):
            self.availability.succeed()
        self._changed.set()

    async def _follow(self, reader: JournalReader, deliver: Callable[[Send], Awaitable[None]]) -> None:
        backoff = Backoff()
        while True:
            await reader.readable.wait()
            while not any(each.client for each in self._connections.values()):
                reader.interrupt()
                self._changed.clear()
                await self._changed.wait()
            try:
                await deliver(self._send)
                backoff.reset()
            except ConnectionError:  # the connection reports its own loss
                await asyncio.sleep(backoff.next_s())

    async def _send(self, batch: list[Entry]) -> None:
        clients = {name: each.client for name, each in self._connections.items() if each.client}
        if not clients:
            raise ConnectionError
        # The backlog may hold an instrument that has since left the site: any connection will do.
        spare = next(iter(clients.values()))
        failures = await asyncio.gather(
            *(
                clients.get(each.instrument, spare).publish_confirmed(each.topic, _marked(each))
                for each in batch
            ),
            return_exceptions=True,
        )
        if any(failures):
            raise ConnectionError


def _marked(entry: Entry) -> bytes | None:
    return entry.payload[:-1] + b',"late":true}' if entry.payload and entry.is_late else entry.payload
