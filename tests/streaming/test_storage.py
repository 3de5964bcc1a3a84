"""The journal's cap, a full disk, a damaged file, and the file's format."""

import random
import shutil
import sqlite3
import subprocess
import zlib
from contextlib import closing, suppress

import pytest

from streaming import InfluxSettings, Journal, MqttSettings, Outbox
from tests.streaming.samples import event, eventually, message, values, warnings
from tests.support.servers import Mosquitto, Subscriber

# Never edit this: files like it are on users' disks.
VERSION_1 = """
PRAGMA auto_vacuum = 2; PRAGMA journal_mode = WAL;
PRAGMA application_id = 1164207225; PRAGMA user_version = 1;
CREATE TABLE messages (position INTEGER PRIMARY KEY AUTOINCREMENT, kind TEXT NOT NULL,
    instrument TEXT NOT NULL, time_ns INTEGER NOT NULL, topic TEXT NOT NULL, zlib_json BLOB NOT NULL);
CREATE INDEX by_instrument ON messages (kind, instrument, time_ns);
CREATE INDEX by_time ON messages (kind, time_ns);
CREATE TABLE cursors (destination TEXT PRIMARY KEY, position INTEGER NOT NULL);
CREATE TABLE owed (destination TEXT NOT NULL, after INTEGER NOT NULL, last INTEGER NOT NULL);
CREATE TABLE alert_states (instrument TEXT NOT NULL, name TEXT NOT NULL, json BLOB NOT NULL,
    PRIMARY KEY (instrument, name));
INSERT INTO messages VALUES
    (1, 'stats', 'up', 1, 'eddywatch/bay/up/stats', zlib('{"n":1}')),
    (2, 'stats', 'up', 2, 'eddywatch/bay/up/stats', zlib('{"n":2}')),
    (3, 'stats', 'up', 3, 'eddywatch/bay/up/stats', zlib('{"n":3}')),
    (4, 'stats', 'up', 4, 'eddywatch/bay/up/stats', zlib('{"n":4}')),
    (5, 'alert', 'up', 4, 'eddywatch/bay/up/alert', zlib('{"value":5}')),
    (6, 'alert', 'up', 4, 'eddywatch/bay/up/alert', zlib('{"value":6}'));
INSERT INTO cursors VALUES ('mqtt', 3), ('mqtt-alerts', 5), ('influx', 1), ('influx-alerts', 6);
INSERT INTO owed VALUES ('mqtt', 1, 2);
INSERT INTO alert_states VALUES ('up', 'fast', CAST('{"name":"fast"}' AS BLOB));
"""


def bulky(n, size=20_000):
    return message("stats", n, n=n, noise=random.Random(n).randbytes(size).hex())


def size_of(folder):
    return sum(file.stat().st_size for file in folder.iterdir())


def stored(path, kind="stats", key="n"):
    with Journal(path, read_only=True) as journal:
        return [each[key] for each in journal.history(kind)]


async def test_a_version_1_file_opens_whole_and_is_delivered_from_where_it_stood(tmp_path, broker):
    with closing(sqlite3.connect(tmp_path / "j")) as db:
        db.create_function("zlib", 1, lambda text: zlib.compress(text.encode()))
        db.executescript(VERSION_1)
    settings = MqttSettings(broker.url), InfluxSettings(Mosquitto(tmp_path).url.replace("mqtt", "http"), "b")
    with Subscriber(broker.port) as subscriber:
        async with Outbox("bay", ["up"], tmp_path / "j", *settings) as outbox:
            assert outbox.alert_states == [{"name": "fast"}]
            assert outbox.health()["influx"]["backlog"] == 3
            await eventually(lambda: not outbox.health()["mqtt"]["backlog"])
        await eventually(lambda: subscriber.of_kind("status"))
    assert subscriber.of_kind("stats") == [{"n": 2, "late": True}, {"n": 4, "late": True}]
    assert values(subscriber.of_kind("alert")) == [6]
    assert stored(tmp_path / "j") == [1, 2, 3, 4]


def test_the_files_stay_under_the_cap_and_shrink_to_a_lower_one(tmp_path):
    for run, cap_bytes in enumerate((3_000_000, 1_000_000)):
        with Journal(tmp_path / "j", cap_bytes=cap_bytes) as journal:
            journal.append([event(run)])
            for n in range(run * 150, run * 150 + 150, 5):
                journal.append([bulky(n + k, 300 if k == 2 else 20_000) for k in range(5)])
                assert size_of(tmp_path) <= cap_bytes
        assert size_of(tmp_path) > 0.6 * cap_bytes
    kept = stored(tmp_path / "j")
    assert kept == list(range(300 - len(kept), 300))
    assert stored(tmp_path / "j", "alert", "value") == [0, 1]


async def test_what_the_cap_deletes_is_counted_and_so_is_what_was_never_sent(tmp_path, broker):
    async with Outbox("bay", ["up"], tmp_path / "j", MqttSettings(broker.url), None, True, 10**6) as outbox:
        for n in range(100):
            if n == 10:
                assert await outbox.drain(20)
                broker.kill()
            outbox.post(bulky(n))
        await eventually(lambda: not outbox.health()["journal"]["backlog"])
        await eventually(lambda: outbox.health()["mqtt"]["error"])
        kept = len(stored(tmp_path / "j"))
        broker.start()
        assert await outbox.drain(20)
        health = outbox.health()
    assert (health["journal"]["deleted"], health["mqtt"]["dropped"]) == (100 - kept, 90 - kept)


@pytest.fixture
def small_disk(tmp_path):
    disk = tmp_path / "disk"
    disk.mkdir()
    command = ["mount", "-t", "tmpfs", "-o", "size=2m", "tmpfs", disk]
    if not shutil.which("mount") or subprocess.run(command, capture_output=True).returncode:
        pytest.skip("may not mount a tmpfs")
    yield disk
    subprocess.run(["umount", "-l", disk], check=True)


@pytest.mark.parametrize("full_from_the_start", [False, True])
async def test_a_full_disk_stops_only_storage(small_disk, broker, database, caplog, full_from_the_start):
    def fill():
        with suppress(OSError):
            (small_disk / "filler").write_bytes(bytes(3_000_000))

    path, settings = small_disk / "j", (MqttSettings(broker.url), InfluxSettings(database.url, "sea"))
    with Journal(path) as journal:
        journal.append([message("stats", 0)])
    if full_from_the_start:
        fill()
    with Subscriber(broker.port) as subscriber:
        async with Outbox("bay", ["up"], path, *settings) as outbox:
            assert await outbox.ready(20)
            fill()
            for n in range(1, 6):
                for each in (bulky(n), event(n), message("flow", n)):
                    outbox.post(each)
            await eventually(lambda: len(subscriber.messages) == 15)
            await eventually(lambda: len(database.query("sea", 'SELECT n FROM "stats" WHERE n > 0')) == 5)
            assert "disk" in outbox.health()["journal"]["error"]
            (small_disk / "filler").unlink()
            assert await outbox.drain(20)
            assert not any(outbox.health()["journal"].values())
        await eventually(lambda: subscriber.of_kind("status"))
    assert values(subscriber.of_kind("alert")) == [each["n"] for each in subscriber.of_kind("stats")]
    assert stored(path) == [row["n"] for row in database.query("sea", 'SELECT n FROM "stats"')] == [*range(6)]
    assert len(warnings(caplog)) == 1


async def test_memory_keeps_the_newest_and_the_alerts_while_there_is_no_room(tmp_path, monkeypatch):
    monkeypatch.setattr("streaming.journal_writer.MAX_UNWRITTEN", 4)
    async with Outbox("bay", ["up"], tmp_path / "j", MqttSettings(Mosquitto(tmp_path).url)) as outbox:
        writer = outbox._writer
        await writer._call(lambda: writer.journal._db.execute("PRAGMA max_page_count = 1").fetchall())
        outbox.post(event(0))
        outbox.post(bulky(1))
        assert "full" in await eventually(lambda: outbox.health()["journal"]["error"])
        for n in range(2, 9):
            outbox.post(bulky(n))
        assert (outbox.health()["journal"]["dropped"], outbox.health()["mqtt"]["dropped"]) == (5, 5)
        await writer._call(lambda: writer.journal._db.execute("PRAGMA max_page_count = 9999").fetchall())
        await eventually(lambda: not outbox.health()["journal"]["error"])
    assert stored(tmp_path / "j")[-2:] == [7, 8]
    assert stored(tmp_path / "j", "alert", "value") == [0]
    with Journal(tmp_path / "j", read_only=True) as journal:
        assert [(each.cause, each.kind, each.messages) for each in journal.losses()] == [
            ("dropped", "stats", 5)
        ]


@pytest.mark.parametrize("damage", ["header", "truncated", "message"])
async def test_a_damaged_file_is_salvaged_and_set_aside(tmp_path, broker, caplog, damage):
    path = tmp_path / "j"
    with Journal(path) as journal:
        journal.enrol("mqtt", ["stats"], from_start=True)
        journal.append([bulky(n) for n in range(3)])
    data = path.read_bytes()
    # A page in the middle of a message: that is found only when the message is read.
    page = data.index(zlib.compress(bulky(1).payload, 1)[9000:9008]) // 4096 * 4096
    broken = {"header": bytes(100) + data[100:], "truncated": data[:9000]}
    path.write_bytes(broken.get(damage, data[:page] + b"\xff" * 4096 + data[page + 4096 :]))
    with Subscriber(broker.port) as subscriber:
        async with Outbox("bay", ["up"], path, MqttSettings(broker.url)) as outbox:
            await eventually(lambda: outbox.health()["journal"]["set_aside"])
            outbox.post(message("stats", 9))
            assert await outbox.drain(20), outbox.health()
            assert bool(outbox.health()["mqtt"]["dropped"]) == (damage == "message")
        await eventually(lambda: subscriber.of_kind("status"))
    (kept,) = tmp_path.glob("j.damaged-*[0-9]")
    assert kept.stat().st_size == len(broken.get(damage, data))
    assert kept.name in caplog.text
    salvaged = {"header": [0, 1, 2], "truncated": [], "message": [0, 2]}[damage]
    assert stored(path) == sorted({each["n"] for each in subscriber.of_kind("stats")}) == [*salvaged, 9]
