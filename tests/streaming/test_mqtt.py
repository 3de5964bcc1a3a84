import asyncio
import gc
import subprocess
import sys

import pytest

from streaming import Message, MqttSettings, Outbox, embedded_broker
from streaming.mqtt.connection import Connection
from tests.streaming.samples import eventually, message, warnings
from tests.support.needs import program
from tests.support.servers import Mosquitto, Subscriber, wait_until


def outbox_to(url, journal=None, instruments=("up",)):
    return Outbox("bay", instruments, journal, MqttSettings(url), None)


def numbers(subscriber, kind):
    return [body.get("n") for body in subscriber.of_kind(kind)]


async def test_a_flat_out_replay_arrives_whole_and_in_order(broker, caplog):
    with Subscriber(broker.port) as subscriber:
        async with outbox_to(broker.url) as outbox:
            assert await outbox.ready(20)
            for n in range(3000):
                outbox.post(message("flow", n, "late"))
                if n % 20 == 0:
                    for kind in ("stats", "alert", "spectra"):
                        outbox.post(message(kind, n))
                    await outbox.wait_for_capacity()
            assert await outbox.drain(20)
            assert outbox.health()["mqtt"] == {"connected": True, "backlog": 0, "dropped": 0, "error": None}
        await eventually(lambda: len(subscriber.of_kind("status")) == 2)
    assert numbers(subscriber, "flow") == list(range(3000))
    for kind in ("stats", "alert", "spectra"):
        assert numbers(subscriber, kind) == list(range(0, 3000, 20))
    assert warnings(caplog) == []


@pytest.mark.parametrize("method", ["wait_for_capacity", "room"])
async def test_backpressure_lasts_while_a_broker_pauses(broker, method):
    async with outbox_to(broker.url) as outbox:
        assert await outbox.ready(20)
        broker.freeze()
        while outbox.health()["mqtt"]["backlog"] < 500:
            outbox.post(message("flow", padding="x" * 2000))
        waiting = asyncio.create_task(getattr(outbox, method)())
        assert not (await asyncio.wait([waiting], timeout=0.1))[0]
        broker.thaw()
        await waiting
        assert await outbox.drain(20)
        assert outbox.health()["mqtt"]["dropped"] == 0


async def test_flow_of_any_size_arrives_whole_though_the_socket_takes_only_part(broker):
    # Across each length at which a packet's header grows.
    sizes = [*range(40), *range(16_240, 16_280), 2_100_000, 0, 300_000]
    with Subscriber(broker.port) as subscriber:
        async with outbox_to(broker.url, instruments=("ü",)) as outbox:
            assert await outbox.ready(20)
            for size in sizes:
                outbox.post(Message("flow", "b", "ü", 0, {"n": "x" * size}))
                assert await outbox.drain(20)
            await eventually(lambda: len(subscriber.of_kind("flow")) == len(sizes))
    assert numbers(subscriber, "flow") == ["x" * size for size in sizes]


async def test_a_clean_exit_leaves_the_last_status_marked_offline(broker):
    async with outbox_to(broker.url) as outbox:
        assert await outbox.ready(20)
        for pings in range(5):
            outbox.post(message("status", link="up", pings=pings))
    with Subscriber(broker.port) as subscriber:
        (status,) = wait_until(lambda: subscriber.of_kind("status"))
    assert (status["link"], status["pings"], status["delivery"]["mqtt"]["connected"]) == ("offline", 4, True)


def test_a_killed_process_leaves_a_will_for_each_instrument(broker):
    code = (
        "import asyncio, os, sys, streaming as s\n"
        "async def main():\n"
        "    async with s.Outbox('bay', ['up'], sys.argv[2], s.MqttSettings(sys.argv[1])) as outbox:\n"
        "        outbox.post(s.Message('stats', 'bay', 'late', 0, {}))\n"
        "        await outbox.ready(20)\n"
        "        os._exit(0)\n"
        "asyncio.run(main())"
    )
    subprocess.run([sys.executable, "-c", code, broker.url, broker.folder / "j"], check=True)
    with Subscriber(broker.port) as subscriber:
        wait_until(lambda: len(subscriber.of_kind("status")) == 2)
    links = {body["instrument"]: body["link"] for body in subscriber.of_kind("status")}
    assert links == {"up": "offline", "late": "offline"}


async def test_an_absent_broker_gets_the_backlog_from_the_next_run(tmp_path, caplog):
    broker = Mosquitto(tmp_path)
    async with outbox_to(broker.url, tmp_path / "j", ["up", "gone"]) as outbox:
        assert not await outbox.ready(20)
        outbox.post(message("flow"))
        outbox.post(message("alert", 1, "gone"))
        await outbox.wait_for_capacity()
        assert not await outbox.drain(0.05)
        health = outbox.health()["mqtt"]
        assert (health["connected"], health["backlog"], health["dropped"]) == (False, 1, 1)
    assert len(warnings(caplog)) == 1
    with broker, Subscriber(broker.port) as subscriber:
        for _ in range(2):
            async with outbox_to(broker.url, tmp_path / "j") as outbox:
                assert await outbox.ready(20)
                assert await outbox.drain(20)
        await eventually(lambda: len(subscriber.of_kind("status")) >= 2)
    assert numbers(subscriber, "alert") == [1]


async def test_flow_is_dropped_while_a_slow_connection_has_yet_to_find_the_broker_absent(
    tmp_path, monkeypatch
):
    connect = Connection._connect_and_serve

    async def slow_for_one(self):
        await (asyncio.Event().wait() if self._instrument == "up" else connect(self))

    monkeypatch.setattr(Connection, "_connect_and_serve", slow_for_one)
    async with outbox_to(Mosquitto(tmp_path).url, instruments=["up", "gone"]) as outbox:
        assert not await outbox.ready(20)
        outbox.post(message("flow"))
        assert (outbox.health()["mqtt"]["backlog"], outbox.health()["mqtt"]["dropped"]) == (0, 1)


async def test_a_frozen_broker_gets_the_journal_later_but_no_stale_flow(broker, monkeypatch, caplog):
    monkeypatch.setattr("streaming.mqtt.client.SILENCE_S", 0.5)
    monkeypatch.setattr("streaming.mqtt.client.CONNECT_TIMEOUT_S", 0.2)
    with Subscriber(broker.port) as subscriber:
        async with outbox_to(broker.url) as outbox:
            await eventually(lambda: outbox.health()["mqtt"]["connected"])
            broker.freeze()
            outbox.post(message("stats", 1))
            await eventually(lambda: outbox.health()["mqtt"]["error"])
            monkeypatch.setattr("streaming.mqtt.client.SILENCE_S", 10)
            for kind in ("flow", "stats", "status"):
                outbox.post(message(kind, 2))
            assert not await outbox.drain(0.25)
            broker.thaw()
            assert await outbox.drain(20)
            outbox.post(message("flow", 3))
            await eventually(lambda: subscriber.of_kind("flow"))
            assert numbers(subscriber, "flow") == [3]
            assert set(numbers(subscriber, "stats")) == {1, 2}
            assert numbers(subscriber, "status")[-1] == 2
    gc.collect()
    assert all("MQTT broker" in line for line in warnings(caplog))


async def test_a_broker_killed_in_mid_stream_is_logged_once_and_rejoined(broker, caplog):
    async with outbox_to(broker.url, instruments=["up", "down"]) as outbox:
        assert await outbox.ready(20)
        for n in range(200):
            if n == 100:
                broker.kill()
            for kind in ("flow", "stats", "status"):
                outbox.post(message(kind, n))
            await outbox.wait_for_capacity()
        assert not await outbox.drain(0.1)
        broker.start()
        assert await outbox.drain(20)
        with Subscriber(broker.port, "eddywatch/bay/up/status") as subscriber:
            await eventually(lambda: numbers(subscriber, "status") == [199])
    gc.collect()
    assert len(warnings(caplog)) == 1


async def test_a_wrong_password_is_named_and_not_shown(tmp_path, caplog):
    subprocess.run([program("mosquitto_passwd"), "-c", "-b", tmp_path / "users", "ann", "right"], check=True)
    with Mosquitto(tmp_path, f"password_file {tmp_path}/users") as broker:
        async with outbox_to(f"mqtt://ann:right@127.0.0.1:{broker.port}") as outbox:
            assert await outbox.ready(20)
        async with outbox_to(f"mqtt://ann:s3cret@127.0.0.1:{broker.port}") as outbox:
            assert not await outbox.ready(20)
            assert "username and password" in outbox.health()["mqtt"]["error"]
    assert "s3cret" not in caplog.text


async def test_the_embedded_broker_carries_messages_quietly(caplog):
    async with embedded_broker(0) as url:
        port = int(url.rpartition(":")[2])
        with pytest.raises(OSError, match=str(port)):
            async with embedded_broker(port):
                pass
        with Subscriber(port) as subscriber:
            async with outbox_to(url) as outbox:
                assert await outbox.ready(20)
                outbox.post(message("flow", 1))
                outbox.post(message("stats", 2))
                assert await outbox.drain(20)
            await eventually(lambda: len(subscriber.messages) == 3)
    assert (numbers(subscriber, "flow"), numbers(subscriber, "stats")) == ([1], [2])
    assert warnings(caplog) == []


async def test_the_embedded_broker_names_its_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "amqtt.broker", None)
    with pytest.raises(ImportError, match=r"eddywatch\[broker\]"):
        async with embedded_broker(0):
            pass
