"""The client's own duties towards paho: reading, keeping alive, and letting go of the socket."""

import asyncio
import gc
import threading

import pytest

from streaming import MqttSettings
from streaming.mqtt import client as mqtt
from streaming.mqtt.client import Client
from tests.streaming.samples import eventually
from tests.support.servers import Certificates, Mosquitto, Subscriber, free_port, wait_until


async def test_flow_is_written_without_a_turn_of_the_loop(broker):
    client = await Client.connect(MqttSettings(broker.url), "c")
    with Subscriber(broker.port) as subscriber:
        assert client.publish_now("eddywatch/bay/up/flow", b'{"kind": "flow"}')
        assert client.unsent == 0
        wait_until(lambda: subscriber.messages)  # blocks the loop
    client.abort()
    assert not client.publish_now("t", b"")


async def test_a_burst_over_tls_is_received_whole(tmp_path):
    files, port = Certificates(tmp_path / "tls"), free_port()
    with Mosquitto(tmp_path, f"allow_anonymous true\n{files.mosquitto_listener(port)}"):
        client = await Client.connect(MqttSettings(f"mqtts://127.0.0.1:{port}", ca_file=files.ca), "c")
        await client.subscribe(["t"], 1)
        payloads = [bytes([n % 256]) * (300_000 if n == 7 else n) for n in range(300)]
        await asyncio.gather(*(client.publish_confirmed("t", each) for each in payloads))
        assert [(await client.receive()).payload for _ in payloads] == payloads
        await client.disconnect()


async def test_every_waiter_fails_when_the_link_is_lost(broker):
    client = await Client.connect(MqttSettings(broker.url), "c")
    broker.freeze()
    calls = client.publish_confirmed("t", b""), client.subscribe(["t"], 1), client.receive(), client.watch()
    waiting = asyncio.gather(*calls, return_exceptions=True)
    await asyncio.sleep(0)
    broker.kill()
    assert [type(each) for each in await waiting] == [ConnectionError] * 4
    with pytest.raises(ConnectionError):
        await client.publish_confirmed("t", b"")


async def test_a_broker_that_takes_no_flow_is_found_silent(broker, monkeypatch):
    monkeypatch.setattr(mqtt, "SILENCE_S", 0.2)
    client = await Client.connect(MqttSettings(broker.url), "c")
    broker.freeze()
    while client.unsent < 100:
        client.publish_now("t", bytes(20_000))
    with pytest.raises(TimeoutError):
        await client.watch()
    client.abort()


async def test_the_keepalive_ends_an_idle_link_to_a_frozen_broker(broker, monkeypatch):
    monkeypatch.setattr(mqtt, "_KEEPALIVE_S", 1)
    client = await Client.connect(MqttSettings(broker.url), "c")
    broker.freeze()
    with pytest.raises(ConnectionError):
        await client.receive()


async def test_a_cancelled_connect_leaves_no_socket_open(broker, monkeypatch):
    sockets, may_return, open_socket = [], threading.Event(), mqtt._open

    def slow_open(*arguments):
        opened = open_socket(*arguments)
        sockets.append(opened.socket())
        may_return.wait(20)
        return opened

    monkeypatch.setattr(mqtt, "_open", slow_open)
    gc.disable()
    try:
        connecting = asyncio.create_task(Client.connect(MqttSettings(broker.url), "c"))
        await eventually(lambda: sockets)
        connecting.cancel()
        await asyncio.wait([connecting])
        may_return.set()
        assert await eventually(lambda: sockets[0].fileno() == -1)
    finally:
        gc.enable()
