"""Requests for test points that come over MQTT."""

import asyncio
import logging

import orjson

from monitor.errors import InputError
from monitor.runtime.points.runner import Points
from streaming import MqttSettings
from streaming.inbox import requests

log = logging.getLogger(__name__)


async def serve_point_requests(
    settings: MqttSettings, site: str, instruments: list[str], points: Points
) -> None:
    """Carry out requests from each instrument's `command` topic, until cancelled."""
    topics = {f"eddywatch/{site}/{name}/command": name for name in instruments}
    async for topic, payload in requests(settings, topics):
        try:
            request = orjson.loads(payload)
            points.command(request | {"instrument": topics[topic]} if isinstance(request, dict) else request)
        except (InputError, orjson.JSONDecodeError) as error:
            log.warning("%s: %s", topic, error)
        await asyncio.sleep(0)
