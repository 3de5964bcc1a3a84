"""A connection to the broker that is made again whenever it is lost."""

import asyncio
import secrets
import time
from collections.abc import Awaitable, Callable, Coroutine
from contextlib import suppress
from typing import Any

from streaming.message import Message
from streaming.mqtt.client import Client
from streaming.retry import Backoff, describe
from streaming.settings import MqttSettings

_DISCONNECT_S = 2.0


async def stay_connected(
    settings: MqttSettings,
    serve: Callable[[Client], Awaitable[None]],
    lost: Callable[[str], None],
    will: Callable[[], Message] | None = None,
) -> None:
    """Reconnect until cancelled. `serve` gets each connection, and `lost` the reason for each failure."""
    # Keep the identifier across reconnections, so that the broker drops our half-open connection.
    identifier, backoff = f"eddywatch{secrets.token_hex(7)}", Backoff()
    while True:
        start_s = time.monotonic()
        try:
            client = await Client.connect(settings, identifier, will() if will else None)
            try:
                await serve(client)
            except asyncio.CancelledError:
                await _disconnect_cleanly(client, will() if will else None)
                raise
            finally:
                client.abort()
        except Exception as error:
            lost(describe(error))
        # Stop even if an error took the place of the cancellation.
        if (task := asyncio.current_task()) and task.cancelling():
            raise asyncio.CancelledError
        if time.monotonic() - start_s > Backoff.LONGEST_S:
            backoff.reset()
        await asyncio.sleep(backoff.next_s())


async def run_until_error(*work: Coroutine[Any, Any, None]) -> None:
    """Run the coroutines side by side. When one fails, cancel the rest and raise its error unwrapped."""
    # Avoid TaskGroup: on Python 3.11 one whose task fails leaves its caller marked as being cancelled.
    tasks = [asyncio.create_task(each) for each in work]
    try:
        await asyncio.gather(*tasks)
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)


async def _disconnect_cleanly(client: Client, will: Message | None) -> None:
    """Publish the will ourselves and then disconnect, since a clean disconnection cancels the will."""
    with suppress(Exception):
        async with asyncio.timeout(_DISCONNECT_S):
            if will:
                await client.publish_confirmed(will.topic, will.payload, retain=True)
            await client.disconnect()
