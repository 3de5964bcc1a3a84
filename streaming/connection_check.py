"""Tries a destination once, without disturbing a monitor that is using it."""

import secrets
from contextlib import aclosing

from streaming.mqtt.client import Client
from streaming.retry import describe
from streaming.settings import InfluxSettings, MqttSettings


async def check_connection(settings: MqttSettings | InfluxSettings) -> str | None:
    """Return what is wrong, or None. Publishes and stores nothing, but creates a missing 1.x database."""
    try:
        if isinstance(settings, MqttSettings):
            client = await Client.connect(settings, f"eddywatch-{secrets.token_hex(6)}")
            await client.disconnect()
        else:
            from streaming.influx.client import InfluxClient  # slow to import

            async with aclosing(InfluxClient(settings, settings.tls_context())) as influx:
                await influx.ping()
                await influx.check_write_access()
    except Exception as error:
        return describe(error)
    return None
