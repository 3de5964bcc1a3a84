import sqlite3
from contextlib import closing
from dataclasses import replace

from paho.mqtt import publish

from streaming import InfluxSettings, Journal, MqttSettings, Outbox
from tests.streaming.samples import event, eventually, message, values
from tests.support.servers import Mosquitto, Subscriber


def outbox_to(broker, journal=None, **options):
    return Outbox("bay", ["up"], journal, MqttSettings(broker.url), **options)


async def retained(broker, count):
    with Subscriber(broker.port, "eddywatch/+/+/state/+") as subscriber:
        await eventually(lambda: len(subscriber.messages) >= count)
    return {topic.removeprefix("eddywatch/bay/up/state/"): body for topic, body in subscriber.messages}


async def test_alerts_do_not_wait_for_the_disk_and_come_once(broker):
    with Subscriber(broker.port) as subscriber:
        async with outbox_to(broker) as outbox:
            assert await outbox.ready(20)
            with closing(sqlite3.connect(outbox.journal_path)) as db:
                db.execute("BEGIN IMMEDIATE")
                for n in range(3):
                    outbox.post(event(n))
                    await eventually(lambda n=n: len(subscriber.of_kind("alert")) > n)
                assert outbox.health()["journal"]["backlog"] == 3
            assert await outbox.drain(20)
        await eventually(lambda: subscriber.of_kind("status"))
    assert values(subscriber.of_kind("alert")) == [0, 1, 2]


async def test_an_unconfirmed_alert_comes_from_the_journal_marked_and_in_order(broker, tmp_path):
    async with outbox_to(broker, tmp_path / "j") as outbox:
        assert await outbox.ready(20)
        broker.freeze()
        outbox.post(event(0, age_s=61))
        outbox.post(event(1, age_s=2))
        assert not await outbox.drain(0.1)
        broker.kill()
    broker.start()
    with Subscriber(broker.port) as subscriber:
        async with outbox_to(broker, tmp_path / "j") as outbox:
            for n in range(2, 40):
                outbox.post(event(n))
                await outbox.wait_for_capacity()
            assert await outbox.drain(20)
        await eventually(lambda: subscriber.of_kind("status"))
    alerts = subscriber.of_kind("alert")
    assert values(alerts) == list(range(40))
    assert [(each["late"], each.get("expired")) for each in alerts[:2]] == [(True, True), (True, None)]


async def test_states_are_retained_through_a_restart_and_withdrawn_at_exit(broker):
    async with outbox_to(broker) as outbox:
        outbox.post(event(0, "state", name="a/#"))
        assert await outbox.ready(20)
        for n in range(5):
            outbox.post(event(n, "state", state="resolved"))
        assert await outbox.drain(20)
        before = await retained(broker, 2)
        assert {name: body["value"] for name, body in before.items()} == {"a%2F%23": 0, "fast": 4}
        broker.kill()
        broker.start()
        assert await retained(broker, 2) == before
    for name, body in (await retained(broker, 2)).items():
        assert (body["state"], body["reason"], body["value"]) == ("unknown", "the monitor has stopped", None)
        assert body["id"] != before[name]["id"]


async def test_a_replay_stores_its_alerts_but_never_publishes_them(broker, database, tmp_path):
    influx = InfluxSettings(database.url, "sea")
    with Subscriber(broker.port) as subscriber:
        async with outbox_to(broker, tmp_path / "j"):
            pass
        async with outbox_to(broker, tmp_path / "j", influx=influx, alerts_to_mqtt=False) as outbox:
            assert await outbox.ready(20)
            outbox.post(event(0, "state"))
            outbox.post(event(0, value=3.5, threshold=3))
            outbox.post(event(1, value=True, threshold="waves", state="resolved"))
            outbox.post(event(2, value="down", state="unknown"))
            assert await outbox.drain(20)
        async with outbox_to(broker, tmp_path / "j") as outbox:
            outbox.post(event(9))
            assert await outbox.drain(20)
        await eventually(lambda: subscriber.of_kind("alert"))
    assert values(body for _, body in subscriber.messages if body["kind"] != "status") == [9]
    rows = database.query("sea", 'SELECT * FROM "alert"')
    stored = [(row["level"], row["value"], row["value_text"], row["threshold_text"]) for row in rows]
    assert stored == [(1, 3.5, None, None), (0, None, "true", "waves"), (-1, None, "down", None)]


async def test_the_last_live_event_of_each_rule_is_there_after_a_restart(tmp_path):
    async with outbox_to(Mosquitto(tmp_path), tmp_path / "j") as outbox:
        assert outbox.alert_states == []
        for each in (event(2), event(1, state="resolved"), event(3, replayed=True), event(4, name="tilt")):
            outbox.post(each)
        outbox.post(message("alert", 5, "down", name="fast", value=5))
        outbox.post(event(6, "state"))
    async with Outbox("bay", ["up"], tmp_path / "j") as outbox:
        found = [(each["instrument"], each["name"], each["value"]) for each in outbox.alert_states]
    assert found == [("down", "fast", 5), ("up", "fast", 1), ("up", "tilt", 4)]
    with Journal(tmp_path / "j") as journal:
        assert (len(journal.history("alert")), journal.history("state")) == (5, [])


async def test_states_that_a_killed_monitor_left_are_cleared_but_not_those_of_another(broker):
    for instrument, name in (("up", "old"), ("up", "fast"), ("gone", "fast"), ("elsewhere", "fast")):
        left = replace(event(0, "state", name=name), instrument=instrument)
        publish.single(left.topic, left.payload, 1, True, "127.0.0.1", broker.port)
    with Subscriber(broker.port, "eddywatch/+/+/state/+") as subscriber:
        async with outbox_to(broker) as outbox:
            outbox.post(event(1, "state", state="resolved"))
            outbox.clear_other_states([replace(event(0), instrument="gone")])
            await eventually(lambda: len(subscriber.messages) >= 7)
            found = await retained(broker, 2)
    assert {name: body["state"] for name, body in found.items()} == {
        "fast": "resolved",
        "eddywatch/bay/elsewhere/state/fast": "firing",
    }
