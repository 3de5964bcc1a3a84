"""Alerts to the broker: directly while connected, and from the journal if that was not confirmed."""

import asyncio

import orjson

from streaming.events import with_age_flags
from streaming.journal import Entry
from streaming.journal_reader import JournalReader, Send
from streaming.message import Message
from streaming.mqtt.client import Client, Confirmation

_MAX_REMEMBERED = 20_000


class DirectAlerts:
    """Remembers each alert that was sent directly, by its bytes, until the journal's cursor has passed it."""

    def __init__(self, reader: JournalReader) -> None:
        self.reader = reader
        self._sent: dict[bytes | None, Confirmation] = {}

    def send(self, client: Client, message: Message) -> None:
        """Publish a journalled alert now, unless an older one waits: the reader then sends both in order."""
        if self.reader.backlog == 1:
            self._sent.clear()  # no older alert waits, so these were deleted from the journal
        older_waits = self.reader.backlog - 1 > len(self._sent)
        if older_waits or len(self._sent) >= _MAX_REMEMBERED or message.payload in self._sent:
            return

        def forget_if_failed(confirmed: Confirmation) -> None:
            if confirmed.exception():
                self._sent.pop(message.payload, None)

        self._sent[message.payload] = client.publish_confirmed(message.topic, message.payload)
        self._sent[message.payload].add_done_callback(forget_if_failed)

    async def deliver_rest(self, publish: Send) -> None:
        """Take the journal's next batch, and publish what the broker has not confirmed."""
        passed: list[Entry] = []

        async def send(batch: list[Entry]) -> None:
            if direct := [self._sent[each.payload] for each in batch if each.payload in self._sent]:
                await asyncio.wait(direct)
            if rest := [each for each in batch if each.topic and each.payload not in self._sent]:
                await publish([_with_age_flags(each) for each in rest])
            passed.extend(batch)

        before = self.reader.progress
        await self.reader.deliver(send)
        if self.reader.progress > before:
            for entry in passed:
                self._sent.pop(entry.payload, None)


def _with_age_flags(entry: Entry) -> Entry:
    assert entry.payload
    return entry._replace(payload=orjson.dumps(with_age_flags(entry.payload)))
