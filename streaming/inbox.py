"""Messages from a broker to the monitor."""

import asyncio
import secrets
from collections.abc import AsyncIterator, Callable, Collection
from importlib import import_module

from streaming.retry import Backoff, describe, log
from streaming.settings import MqttSettings

MAX_PAYLOAD_BYTES = 4096


async def requests(settings: MqttSettings, topics: Collection[str]) -> AsyncIterator[tuple[str, bytes]]:
    """As `listen`, but only short payloads."""
    async for topic, payload in listen(settings, topics, lambda _: None):
        if len(payload) <= MAX_PAYLOAD_BYTES:
            yield topic, payload


async def listen(
    settings: MqttSettings, topics: Collection[str], changed: Callable[[str | None], None]
) -> AsyncIterator[tuple[str, bytes]]:
    """Topic and payload, across reconnections. A retained message is left out: it would act again at each.

    `changed` gets None once subscribed, and the cause when the broker is lost.
    """
    module = await asyncio.to_thread(import_module, "streaming.mqtt.client")
    backoff = Backoff()
    while True:
        client = None
        try:
            arguments = await asyncio.to_thread(settings.client_arguments)
            client = module.Client(settings, f"eddywatch-{secrets.token_hex(6)}", None, arguments)
            async with client:
                await client.subscribe([(topic, 1) for topic in topics])
                backoff.reset()
                changed(None)
                async for message in client.messages:
                    if message.topic.value in topics and not message.retain:
                        yield message.topic.value, bytes(message.payload)
        except Exception as error:
            # The outbox logs the broker's troubles.
            log.debug("cannot listen to the broker: %s", describe(error))
            changed(f"cannot listen to the broker: {describe(error)}")
        finally:
            if client:
                client.abort()
        await asyncio.sleep(backoff.next_s())
