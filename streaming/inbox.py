"""Small messages from a broker to the monitor."""

import asyncio
import secrets
from collections.abc import AsyncIterator, Collection
from importlib import import_module

from streaming.retry import Backoff, describe, log
from streaming.settings import MqttSettings

MAX_PAYLOAD_BYTES = 4096


async def requests(settings: MqttSettings, topics: Collection[str]) -> AsyncIterator[tuple[str, bytes]]:
    """Topic and payload, across reconnections. A retained message is left out: it would act again at each."""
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
                async for message in client.messages:
                    is_ours = message.topic.value in topics and len(message.payload) <= MAX_PAYLOAD_BYTES
                    if is_ours and not message.retain:
                        yield message.topic.value, bytes(message.payload)
        except Exception as error:
            # The outbox reports the broker's troubles.
            log.debug("no requests over MQTT: %s", describe(error))
        finally:
            if client:
                client.abort()
        await asyncio.sleep(backoff.next_s())
