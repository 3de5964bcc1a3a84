"""The broker as one destination: a connection for each instrument, and one cursor in the journal."""

import asyncio
from collections.abc import Sequence

from streaming.journal import Entry
from streaming.message import Message
from streaming.mqtt.connection import Connection
from streaming.retry import Backoff, Condition
from streaming.settings import MqttSettings
from streaming.spool import Feed

_CROWDED = 256


class MqttDestination:
    def __init__(self, settings: MqttSettings, site: str, instruments: Sequence[str], feed: Feed) -> None:
        self.condition = Condition(f"MQTT broker {settings.url}")
        self._settings, self._site, self._feed = settings, site, feed
        self._connections: dict[str, Connection] = {}
        self._changed = asyncio.Event()
        # aiomqtt connects on the loop's shared threads: an unreachable broker must not take them all.
        self._turn = asyncio.Semaphore(2)
        for instrument in instruments:
            self.add(instrument)
        self._task = asyncio.create_task(self._deliver_journal())

    def add(self, instrument: str) -> None:
        self._connections[instrument] = Connection(
            self._settings, self._site, instrument, self._turn, self._note_change
        )

    def post(self, message: Message) -> None:
        connection = self._connections[message.instrument]
        if message.kind == "flow":
            connection.post_flow(message)
        else:
            connection.post_status(message)

    @property
    def tried(self) -> bool:
        return bool(self.condition.error) or all(each.client for each in self._connections.values())

    @property
    def backlog(self) -> int:
        return self._feed.backlog + sum(each.backlog for each in self._connections.values())

    @property
    def dropped(self) -> int:
        return self._feed.damaged + sum(each.dropped for each in self._connections.values())

    @property
    def progress(self) -> int:
        return self._feed.delivered + sum(each.progress for each in self._connections.values())

    @property
    def crowded(self) -> bool:
        return any(
            each.unsent > _CROWDED if each.client else each.early_flow and not self.condition.error
            for each in self._connections.values()
        )

    async def close(self) -> None:
        self._task.cancel()
        await asyncio.wait([self._task])
        await asyncio.gather(*(each.close() for each in self._connections.values()))

    def _note_change(self) -> None:
        connections = self._connections.values()
        if error := next((each.error for each in connections if each.error), None):
            self.condition.fail(error, cause="login" if "password" in error else "")
        elif all(each.client for each in connections):
            self.condition.succeed()
        self._changed.set()

    async def _deliver_journal(self) -> None:
        backoff = Backoff()
        while True:
            await self._feed.stored.wait()
            while not any(each.client for each in self._connections.values()):
                self._changed.clear()
                await self._changed.wait()
            try:
                await self._feed.deliver(self._send)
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
                clients.get(each.instrument, spare).publish_confirmed(each.topic, each.payload)
                for each in batch
            ),
            return_exceptions=True,
        )
        if any(failures):
            raise ConnectionError
