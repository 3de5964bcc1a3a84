"""Fresh data first and everything in the end, through outages and restarts."""

import asyncio
import random
import subprocess
import sys
from itertools import pairwise

from streaming import InfluxSettings, Journal, MqttSettings, Outbox
from streaming.journal_reader import JournalReader
from streaming.journal_writer import JournalWriter
from tests.streaming.samples import event, eventually, message, values
from tests.support.servers import Subscriber


async def test_after_a_killed_run_fresh_windows_overtake_the_backlog(broker, database, tmp_path):
    code = (
        "import asyncio, os, sys, streaming as s\n"
        "from tests.streaming.samples import event, message\n"
        "async def main():\n"
        "    async with s.Outbox('bay', ['up'], sys.argv[1], s.MqttSettings(sys.argv[2])) as outbox:\n"
        "        for n in range(300):\n"
        "            outbox.post(message('stats', n, n=n, final=n < 299))\n"
        "        outbox.post(event(0))\n"
        "        while outbox.health()['journal']['backlog']:\n"
        "            await asyncio.sleep(0.01)\n"
        "        os._exit(0)\n"
        "asyncio.run(main())"
    )
    broker.kill()
    subprocess.run([sys.executable, "-c", code, tmp_path / "j", broker.url], check=True)
    broker.start()
    settings = MqttSettings(broker.url), InfluxSettings(database.url, "sea")
    with Subscriber(broker.port) as subscriber:
        async with Outbox("bay", ["up"], tmp_path / "j", *settings) as outbox:
            assert await outbox.ready(20)
            outbox.post(message("stats", 299, n=299, final=True))
            outbox.post(event(1))
            assert await outbox.drain(20)
        await eventually(lambda: subscriber.of_kind("status"))
    stats = subscriber.of_kind("stats")
    assert [each["n"] for each in stats if each.get("late")][:299] == list(range(299))
    assert [each["final"] for each in stats if each["n"] == 299] in ([True], [False, True])
    assert [each["n"] for each in stats if not each.get("late")] == [299]
    assert values(subscriber.of_kind("alert")) == [0, 1]
    rows = database.query("sea", 'SELECT * FROM "stats"')
    assert [(row["n"], row["final"]) for row in rows] == [(n, True) for n in range(300)]


async def test_both_servers_frozen_and_killed_in_mid_stream(broker, database, tmp_path):
    settings = MqttSettings(broker.url), InfluxSettings(database.url, "sea")
    mishaps = {10: [broker.freeze, database.freeze], 20: [broker.thaw, database.thaw], 30: [database.kill]}
    mishaps |= {40: [broker.freeze], 45: [broker.kill], 50: [database.start]}
    with Subscriber(broker.port) as subscriber:
        async with Outbox("bay", ["up"], tmp_path / "j", *settings) as outbox:
            assert await outbox.ready(20)
            for n in range(60):
                if n == 40:  # what a broker has acknowledged but not passed on dies with it
                    await eventually(lambda: len(subscriber.messages) >= 80)
                for mishap in mishaps.get(n, ()):
                    await asyncio.to_thread(mishap)
                outbox.post(message("stats", n))
                outbox.post(event(n))
                await asyncio.sleep(0.003)
        await eventually(lambda: not subscriber.subscribed.is_set())
        broker.start()
        await eventually(subscriber.subscribed.is_set)
        async with Outbox("bay", ["up"], tmp_path / "j", *settings) as outbox:
            assert await outbox.drain(20)
        await eventually(lambda: subscriber.of_kind("status"))
    assert {each["n"] for each in subscriber.of_kind("stats")} == set(range(60))
    assert list(dict.fromkeys(values(subscriber.of_kind("alert")))) == list(range(60))
    assert [row["n"] for row in database.query("sea", 'SELECT n FROM "stats"')] == list(range(60))
    assert values(database.query("sea", 'SELECT "value" FROM "alert"')) == list(range(60))


async def test_any_mix_of_failures_and_restarts_keeps_the_promises(tmp_path, monkeypatch):
    monkeypatch.setattr("streaming.journal_reader.LATE_S", 0)
    monkeypatch.setattr("streaming.journal_reader.BEHIND_S", 1e9)
    chance, posted, arrived, window = random.Random(6), {}, [], 0

    async def send(batch):
        fails = not is_last and chance.random() < 0.4
        arrived.extend(batch[: chance.randint(0, len(batch))] if fails else batch)
        if fails:
            raise ConnectionError

    for run in range(16):
        is_last, writer = run == 15, JournalWriter()
        reader = JournalReader(writer, "far", ["stats"], from_start=True)
        if run % 3 == 1:  # killed before its progress reached the disk
            writer.save = lambda _: None
        await writer.open(tmp_path / "j")
        for _ in range(5):
            for _ in range(chance.randint(0, 8)):
                window += chance.random() < 0.6
                each = message("stats", window, version=len(posted))
                posted[each.payload] = (each.time_ns, len(posted))
                writer.post(each)
            while writer.backlog:
                await asyncio.sleep(0.001)
            await asyncio.gather(reader.deliver(send), return_exceptions=True)
        while is_last and reader.readable.is_set():
            await reader.deliver(send)
        await writer.close()
    newest = {}
    for entry in arrived:
        time_ns, version = posted[entry.payload]
        assert version >= newest.get(time_ns, 0)
        assert entry.is_late or version > max(newest.values(), default=-1)
        newest[time_ns] = version
    assert newest == dict(posted.values())
    assert reader.backlog == 0
    assert any(not a.is_late and b.is_late and b.time_ns < a.time_ns for a, b in pairwise(arrived))


async def test_a_fresh_window_waits_for_one_batch_of_the_backlog_at_most(tmp_path):
    with Journal(tmp_path / "j") as journal:
        journal.append([message("stats", n) for n in range(200)])
    writer, batches = JournalWriter(), []
    reader = JournalReader(writer, "far", ["stats"], from_start=True)

    async def send(batch):
        batches.append([entry.is_late for entry in batch])

    await writer.open(tmp_path / "j")
    await reader.deliver(send)
    writer.post(message("stats", 200))
    await eventually(lambda: not writer.backlog)
    await reader.deliver(send)
    await writer.close()
    assert batches[:2] == [[True], [False]]
