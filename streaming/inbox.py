"""Subscriptions that bring messages from a broker to the monitor."""

import asyncio
import secrets
from collections.abc import AsyncIterator, Callable, Collection

from streaming.mqtt.client import Client
from streaming.retry import Backoff, describe, log
from streaming.settings import MqttSettings

MAX_PAYLOAD_BYTES = 4096


async def requests(settings: MqttSettings, topics: Collection[str]) -> AsyncIterator[tuple[str, bytes]]:
    """Yield what `listen` does, but skip payloads that are too long to be a request."""
    async for topic, payload in listen(settings, topics, lambda _: None):
        if len(payload) <= MAX_PAYLOAD_BYTES:
            yield topic, payload


async def listen(
    settings: MqttSettings, topics: Collection[str], changed: Callable[[str | None], None]
) -> AsyncIterator[tuple[str, bytes]]:
    """Yield topic and payload across reconnections. Skip retained messages, which would act again at each.

    `changed` gets None once subscribed, and the cause when the broker is lost.
    """
    backoff = Backoff()
    while True:
        try:
            client = await Client.connect(settings, f"eddywatch-{secrets.token_hex(6)}")
            try:
                await client.subscribe(list(topics), 1)
                backoff.reset()
                changed(None)
                while message := await client.receive():
                    if message.topic in topics and not message.retain:
                        yield message.topic, bytes(message.payload)
            finally:
                await client.disconnect()
        except Exception as error:
            # Only at debug level, since the outbox already logs a broker's outage.
            log.debug("cannot listen to the broker: %s", describe(error))
            changed(f"cannot listen to the broker: {describe(error)}")
        await asyncio.sleep(backoff.next_s())
