"""Tries a destination once, without disturbing a monitor that is using it."""

import secrets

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
            await _check_influx(settings)
    except Exception as error:
        return describe(error)
    return None


async def _check_influx(settings: InfluxSettings) -> None:
    from streaming.influx.client import InfluxClient  # slow to import

    client = InfluxClient(settings, settings.tls_context())
    try:
        await client.ping()
        await client.check_write_access()
    finally:
        await client.close()
