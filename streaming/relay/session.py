"""A connection to the broker that is made again whenever it is lost."""

import asyncio
import secrets
import time
from collections.abc import Awaitable, Callable

from streaming.message import Message
from streaming.mqtt.client import Client
from streaming.retry import Backoff, describe
from streaming.settings import MqttSettings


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
                await client.disconnect(will() if will else None)
                raise
            finally:
                client.abort()
        except Exception as error:
            lost(describe(error))
        if time.monotonic() - start_s > Backoff.LONGEST_S:
            backoff.reset()
        await asyncio.sleep(backoff.next_s())
