"""Alerts to the broker: directly while connected, and from the journal if that was not confirmed."""

import asyncio
from typing import TYPE_CHECKING

import orjson

from streaming.events import as_of_now
from streaming.feed import Feed, Send
from streaming.journal import Entry
from streaming.message import Message

if TYPE_CHECKING:
    from streaming.mqtt.client import Client

_MOST_REMEMBERED = 20_000


class DirectAlerts:
    """Remembers each alert that was sent directly, by its bytes, until the journal's cursor has passed it."""

    def __init__(self, feed: Feed) -> None:
        self.feed = feed
        self._sent: dict[bytes | None, asyncio.Task[None]] = {}
        self._unconfirmed: set[asyncio.Task[None]] = set()

    def send(self, client: "Client", message: Message) -> None:
        """Call after posting to the journal, which is left to deliver it if an older alert must go first."""
        if self.feed.backlog == 1:
            self._sent.clear()  # any that are left were deleted before the cursor reached them
        older_waits = self.feed.backlog - 1 > len(self._sent)
        if older_waits or len(self._sent) >= _MOST_REMEMBERED:
            return
        if message.payload in self._sent:
            return
        task = asyncio.create_task(self._publish(client, message))
        self._unconfirmed.add(task)
        task.add_done_callback(self._unconfirmed.discard)
        self._sent[message.payload] = task

    async def deliver_rest(self, publish: Send) -> None:
        """Take the journal's next batch, and publish what the broker has not confirmed."""
        passed: list[Entry] = []

        async def send(batch: list[Entry]) -> None:
            if direct := [self._sent[each.payload] for each in batch if each.payload in self._sent]:
                await asyncio.wait(direct)
            if rest := [_as_of_now(each) for each in batch if each.topic and each.payload not in self._sent]:
                await publish(rest)
            passed.extend(batch)

        before = self.feed.delivered
        await self.feed.deliver(send)
        if self.feed.delivered > before:
            for entry in passed:
                self._sent.pop(entry.payload, None)

    async def _publish(self, client: "Client", message: Message) -> None:
        try:
            await client.publish_confirmed(message.topic, message.payload)
        except Exception:  # the connection reports its own loss
            self._sent.pop(message.payload, None)


def _as_of_now(entry: Entry) -> Entry:
    assert entry.payload
    return entry._replace(payload=orjson.dumps(as_of_now(entry.payload)))
