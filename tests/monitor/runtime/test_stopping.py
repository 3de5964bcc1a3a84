"""Whatever holds an MQTT client ends when asked, though the client swallows a cancellation."""

import asyncio
from contextlib import asynccontextmanager, suppress

import pytest

from monitor.config.delivery import Mqtt
from monitor.config.loads import Load
from monitor.config.site import Instrument, Site
from monitor.runtime.forwarder import Forwarder
from monitor.runtime.links.relay import RelayLink
from monitor.runtime.sources.factory import gauge_link, gauge_pipeline, make_source
from monitor.runtime.sources.source import Services
from streaming import MqttSettings
from streaming.mqtt.client import Client
from tests.support.servers import Mosquitto, free_port


@asynccontextmanager
async def shore(site, _):
    link = RelayLink(MqttSettings(site.mqtt.url), "farm", "one")
    link.start()
    yield
    await link.close()


@asynccontextmanager
async def edge(site, folder):
    forwarder = Forwarder(site, folder)
    running = asyncio.create_task(forwarder.run())
    yield
    forwarder.stop()
    await running


async def run_gauge(site, stop):
    link = gauge_link(site, "g")
    try:
        await make_source(gauge_pipeline(site, "g", True), link, Services(print)).run(stop)
    finally:
        await link.release()


@asynccontextmanager
async def gauge(site, _):
    stop = asyncio.Event()
    running = asyncio.create_task(run_gauge(site, stop))
    yield
    stop.set()
    await running


@asynccontextmanager
async def cancelled_gauge(site, _):
    running = asyncio.create_task(run_gauge(site, asyncio.Event()))
    yield
    running.cancel()
    await asyncio.wait([running])


@pytest.mark.parametrize("holder", [shore, edge, gauge, cancelled_gauge])
async def test_a_swallowed_cancellation_does_not_hang_the_exit(holder, tmp_path, monkeypatch):
    subscribe, is_subscribing = Client.subscribe, asyncio.Event()

    async def swallowing(*arguments):
        """As Python 3.11's `wait_for` does when the broker's answer and the cancellation come together."""
        await subscribe(*arguments)
        is_subscribing.set()
        with suppress(asyncio.CancelledError):
            await asyncio.Event().wait()

    monkeypatch.setattr(Client, "subscribe", swallowing)
    monkeypatch.setattr("streaming.tasks.CANCEL_AGAIN_S", 0.1)
    with Mosquitto(tmp_path) as broker:
        site = Site(
            instruments={"one": Instrument(source=f"tcp://127.0.0.1:{free_port()}")},
            loads={"g": Load(topic="g")},
            mqtt=Mqtt(url=broker.url),
        )
        async with asyncio.timeout(20), holder(site, tmp_path):
            await is_subscribing.wait()
        assert asyncio.all_tasks() == {asyncio.current_task()}
