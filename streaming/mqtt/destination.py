"""The broker as one destination: a connection for each instrument, and its cursors in the journal."""

import asyncio
from collections.abc import Awaitable, Callable, Sequence

from streaming.feed import Feed, Send
from streaming.journal import Entry
from streaming.message import Message
from streaming.mqtt.alerts import DirectAlerts
from streaming.mqtt.connection import Connection
from streaming.retry import Backoff, Condition, cause_of
from streaming.settings import MqttSettings
from streaming.tasks import cancel_until_done

_CROWDED = 256


class MqttDestination:
    def __init__(
        self,
        settings: MqttSettings,
        site: str,
        instruments: Sequence[str],
        feed: Feed,
        alert_feed: Feed | None,
    ) -> None:
        self.condition = Condition(f"MQTT broker {settings.url}")
        self._settings, self._site = settings, site
        self._feeds = [feed, alert_feed] if alert_feed else [feed]
        self._connections: dict[str, Connection] = {}
        self._changed, self._has_all_states = asyncio.Event(), asyncio.Event()
        # aiomqtt connects on the loop's shared threads: an unreachable broker must not take them all.
        self._turn = asyncio.Semaphore(2)
        for instrument in instruments:
            self.add(instrument)
        self._tasks = [asyncio.create_task(self._follow(feed, feed.deliver))]
        self._alerts = DirectAlerts(alert_feed) if alert_feed else None
        if self._alerts:
            self._tasks.append(
                asyncio.create_task(self._follow(self._alerts.feed, self._alerts.deliver_rest))
            )

    def add(self, instrument: str) -> None:
        self._connections[instrument] = Connection(
            self._settings, self._site, instrument, self._turn, self._note_change, self._has_all_states
        )

    def post(self, message: Message) -> None:
        connection = self._connections[message.instrument]
        if message.kind in ("flow", "point"):
            # Once the broker is known to be away, a connection that has yet to find that out keeps nothing.
            connection.post_flow(message, may_wait=not self.condition.error)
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
        return bool(self.condition.error) or all(each.client for each in self._connections.values())

    @property
    def backlog(self) -> int:
        return sum(feed.backlog for feed in self._feeds) + sum(
            each.backlog for each in self._connections.values()
        )

    @property
    def dropped(self) -> int:
        return sum(feed.lost for feed in self._feeds) + sum(
            each.dropped for each in self._connections.values()
        )

    @property
    def progress(self) -> int:
        return sum(feed.delivered for feed in self._feeds) + sum(
            each.progress for each in self._connections.values()
        )

    @property
    def crowded(self) -> bool:
        return any(
            each.unsent > _CROWDED if each.client else each.early_flow and not self.condition.error
            for each in self._connections.values()
        )

    async def close(self) -> None:
        await cancel_until_done(*self._tasks)
        await asyncio.gather(*(each.close() for each in self._connections.values()))

    def _note_change(self) -> None:
        connections = self._connections.values()
        if error := next((each.error for each in connections if each.error), None):
            self.condition.fail(error, cause=cause_of(error))
        elif all(each.client for each in connections):
            self.condition.succeed()
        self._changed.set()

    async def _follow(self, feed: Feed, deliver: Callable[[Send], Awaitable[None]]) -> None:
        backoff = Backoff()
        while True:
            await feed.stored.wait()
            while not any(each.client for each in self._connections.values()):
                feed.interrupt()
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
