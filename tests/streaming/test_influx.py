import asyncio
import time
from contextlib import asynccontextmanager

import numpy as np
import pytest
from aiohttp import web
from aiohttp.test_utils import TestServer as StubServer

from streaming import InfluxSettings, Message, Outbox
from streaming.connection_check import check_connection
from tests.streaming.samples import SECOND_NS, START_NS, eventually, message, warnings
from tests.support.servers import InfluxDb, VictoriaMetrics

COMMON = {"time": START_NS, "site": "bay", "instrument": "up"}


def outbox_to(url, bucket="sea", **settings):
    return Outbox("bay", ["up"], None, None, InfluxSettings(url, bucket, **settings))


async def deliver(url, messages, **settings):
    async with outbox_to(url, **settings) as outbox:
        for each in messages:
            outbox.post(each)
            await outbox.wait_for_capacity()
        assert await outbox.drain(20), outbox.health()
        return outbox.health()["influx"]


def rows(database, measurement, db="sea"):
    found = database.query(db, f'SELECT * FROM "{measurement}"')
    return [{key: value for key, value in row.items() if value is not None} for row in found]


async def test_writes_give_way_until_they_are_far_behind(database):
    turns = asyncio.Semaphore(0)
    settings = InfluxSettings(database.url, "leisure")
    async with Outbox("bay", ["up"], None, None, settings, before_influx_write=turns.acquire) as outbox:
        assert await outbox.ready(20)
        for second in range(500):
            outbox.post(message("stats", second))
        assert not await outbox.drain(0.3)
        assert outbox.health()["influx"]["backlog"] == 500
        turns.release()
        await eventually(lambda: outbox.health()["influx"]["backlog"] < 128)
        for _ in range(500):
            turns.release()
        assert await outbox.drain(20)
    assert len(rows(database, "stats", "leisure")) == 500


async def test_each_kind_maps_to_its_measurements(database):
    stats = message(
        "stats",
        pings=8,
        flags=["filling", "gap"],
        waves={"present": False, "hm0": 1e-7, "tp": None},
        cells={"speed": np.array([2.0, np.nan]), "uw": [-1.5e-9, 0], "flags": [[], ["a", "b"]]},
        beams={"variance": np.array([[0.1, np.inf], [0.3, 0.4]]), "noise_variance": None},
    )
    others = [
        message("flow", speed=2, cells={"speed": [1.0]}, rotor={"speed": 1.5}),
        message("alert", name="fast", state="firing", value=3),
        message("status", link="up", delivery={"mqtt": {"backlog": 1}}),
        message("spectra"),
    ]
    assert (await deliver(database.url, [stats, *others]))["dropped"] == 0
    expected = {
        "stats": [{"pings": 8, "flags": "filling,gap", "waves_present": False, "waves_hm0": 1e-7}],
        "profile": [
            {"cell": "0", "speed": 2, "uw": -1.5e-9, "flags": ""},
            {"cell": "1", "uw": 0, "flags": "a,b"},
        ],
        "beam": [
            {"beam": "1", "cell": "0", "variance": 0.1},
            {"beam": "2", "cell": "0", "variance": 0.3},
            {"beam": "2", "cell": "1", "variance": 0.4},
        ],
        "flow": [{"speed": 2, "rotor_speed": 1.5}],
        "alert": [{"name": "fast", "state": "firing", "level": 1, "value": 3}],
        "status": [{"link": "up", "delivery_mqtt_backlog": 1}],
        "spectra": [],
    }
    for measurement, points in expected.items():
        assert rows(database, measurement) == [COMMON | point for point in points]
    types = {row["fieldKey"]: row["fieldType"] for row in database.query("sea", "SHOW FIELD KEYS")}
    assert (types["pings"], types["uw"], types["waves_present"]) == ("float", "float", "boolean")


async def test_awkward_text_stays_text(database):
    names = ["a b,c=d", 'say "hi', "a\\b", "a\\,b", "Ærø", "end\\", "two\nlines"]
    alerts = [
        message("alert", n, "a b,=", name=name, note=name, **{"k ,=": 1}) for n, name in enumerate(names)
    ]
    bucket = 'my "sea"; x'
    assert (await deliver(database.url, alerts, bucket=bucket))["dropped"] == 0
    stored = rows(database, "alert", bucket)
    assert [row["note"] for row in stored] == names
    assert [row["name"] for row in stored] == [*names[:-2], "end\\ ", "two\\nlines"]
    assert {(row["instrument"], row["k ,="]) for row in stored} == {("a b,=", 1)}


async def test_a_flat_out_replay_loses_no_flow(database, monkeypatch):
    monkeypatch.setattr("streaming.influx.destination.MAX_QUEUED", 4200)
    await deliver(database.url, (message("flow", n) for n in range(9000)))
    assert database.query("sea", "SELECT count(n) FROM flow")[0]["count"] == 9000


async def test_a_type_clash_is_counted_and_blocks_nothing(database, caplog):
    sent = [message("stats", n, x=x) for n, x in enumerate([1, "text", 3, "more", 5])]
    assert (await deliver(database.url, sent))["dropped"] == 2
    assert [row["x"] for row in rows(database, "stats")] == [1, 3, 5]
    assert len(warnings(caplog)) == 1


async def test_a_batch_that_is_too_large_is_halved(tmp_path):
    sent = [message("stats", cells={"speed": list(range(100))}, note="x" * 2000)]
    with InfluxDb(tmp_path, "max-body-size = 1000") as database:
        assert (await deliver(database.url, sent))["dropped"] == 1
        assert len(rows(database, "profile")) == 100


@pytest.mark.parametrize(("fail", "recover"), [("kill", "start"), ("freeze", "thaw")])
async def test_an_outage_loses_no_window(database, monkeypatch, caplog, fail, recover):
    monkeypatch.setattr("streaming.influx.client.TIMEOUT_S", 1.0)
    monkeypatch.setattr("streaming.influx.destination.MAX_QUEUED", 10)
    async with outbox_to(database.url) as outbox:
        await eventually(lambda: outbox.health()["influx"]["connected"])
        caplog.clear()
        getattr(database, fail)()
        for n in range(30):
            outbox.post(message("stats", n))
            outbox.post(message("flow", n))
        await eventually(lambda: outbox.health()["influx"]["error"])
        assert not await outbox.drain(0.05)
        assert len(warnings(caplog)) == 1
        getattr(database, recover)()
        assert await outbox.drain(20), outbox.health()
        assert outbox.health()["influx"] == {"connected": True, "backlog": 0, "dropped": 20, "error": None}
    assert [row["n"] for row in rows(database, "stats")] == list(range(30))
    assert [row["n"] for row in rows(database, "flow")] == list(range(20, 30))


async def test_a_wrong_password_keeps_the_data_until_it_is_right(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr("streaming.influx.client.SLOW_RETRY_S", 0.1)
    with InfluxDb(tmp_path, "auth-enabled = true") as database:
        database.query("", "CREATE USER root WITH PASSWORD 'x' WITH ALL PRIVILEGES")
        async with outbox_to(database.url, username="ann", password="s3cret") as outbox:
            outbox.post(message("stats"))
            assert "401" in await eventually(lambda: outbox.health()["influx"]["error"])
            assert not await outbox.drain(0.15)
            assert len(warnings(caplog)) == 1
            database.query("", "CREATE USER ann WITH PASSWORD 's3cret' WITH ALL PRIVILEGES", u="root", p="x")
            assert await outbox.drain(20), outbox.health()
        assert len(database.query("sea", 'SELECT * FROM "stats"', u="root", p="x")) == 1
    assert "s3cret" not in caplog.text


async def test_the_v2_route_reaches_victoria_metrics(tmp_path):
    second = int(time.time()) - 60
    stats = Message("stats", "bay", "up", second * SECOND_NS, {"cells": {"speed": [1.25, 2.5]}})
    with VictoriaMetrics(tmp_path) as server:
        await deliver(server.url, [stats], route="v2", token="t", org="o")
        series = await eventually(lambda: len(found := server.export("profile_speed")) == 2 and found)
    stored = {each["metric"]["cell"]: (each["values"], each["timestamps"]) for each in series}
    assert stored == {"0": ([1.25], [second * 1000]), "1": ([2.5], [second * 1000])}


async def test_one_bad_line_costs_only_itself_on_a_server_that_refuses_whole_batches():
    stored = set()

    async def write(request):
        lines = (await request.text()).splitlines()
        if any("speed=13 " in line for line in lines):
            return web.json_response({"code": "invalid", "message": "unable to parse"}, status=400)
        stored.update(lines)
        return web.Response(status=204)

    app = web.Application()
    app.add_routes([web.post("/api/v2/write", write)])
    sent = [message("stats", 0, cells="malformed"), message("stats", 1, cells={"speed": list(range(40))})]
    async with StubServer(app, host="127.0.0.1") as server:
        health = await deliver(str(server.make_url("")), sent, route="v2")
    assert (len(stored), health["dropped"]) == (39, 2)


@pytest.mark.parametrize(
    ("status", "least_wait_s", "dropped"),
    [(400, 0, 0), (422, 0, 1), (403, 0.1, 0), (404, 0.1, 0), (429, 1, 0), (500, 0, 0), (503, 0, 0)],
)
async def test_replies_of_a_2x_server(monkeypatch, status, least_wait_s, dropped):
    monkeypatch.setattr("streaming.influx.client.SLOW_RETRY_S", 0.12)
    times_s = []

    async def ping(_):
        return web.Response(status=204, headers={"X-Influxdb-Version": "v2.7.1"})

    async def write(request):
        assert (request.headers["Authorization"], request.query["bucket"]) == ("Token t0ken", "sea")
        times_s.append(time.monotonic())
        if len(times_s) > 1:
            return web.Response(status=204)
        return web.json_response(
            {"message": "no"}, status=status, headers={"Retry-After": "1"} if status == 429 else {}
        )

    app = web.Application()
    app.add_routes([web.get("/ping", ping), web.post("/api/v2/write", write)])
    async with StubServer(app, host="127.0.0.1") as server:
        health = await deliver(str(server.make_url("")), [message("stats")], token="t0ken")
    assert (health["dropped"], len(times_s)) == (dropped, 2 - dropped)
    assert times_s[-1] - times_s[0] >= least_wait_s


@asynccontextmanager
async def influxdb_3(*refusals):
    """Answers 400 with each of these messages in turn, and then takes the writes. Yields its URL and their bodies."""
    waiting, stored = list(refusals), []

    async def write(request):
        if waiting:
            return web.json_response({"code": "invalid", "message": waiting.pop(0)}, status=400)
        stored.append(await request.text())
        return web.Response(status=204)

    app = web.Application()
    app.add_routes([web.post("/api/v2/write", write)])
    async with StubServer(app, host="127.0.0.1") as server:
        yield str(server.make_url("")), stored


@pytest.mark.parametrize(
    ("refusal", "dropped"),
    [
        ("write buffer error: error from wal: wal is shutdown and not accepting writes", 0),
        ("write buffer error: cannot write to a deleted database", 0),
        ("write buffer error: parsing for line protocol failed", 1),
        ("partial write of line protocol occurred", 1),
    ],
)
async def test_a_400_drops_only_what_it_names_as_a_bad_point(refusal, dropped):
    async with influxdb_3(refusal) as (url, stored):
        assert (await deliver(url, [message("stats")]))["dropped"] == dropped
    assert len(stored) == 1 - dropped


async def test_a_probe_finds_a_bucket_that_the_server_refuses(database):
    async with influxdb_3(
        "write buffer error: incoming write was empty", "invalid character in database name"
    ) as (url, _):
        assert await check_connection(InfluxSettings(url, "sea")) is None
        assert "invalid character" in await check_connection(InfluxSettings(url, "sea.bed"))
    assert await check_connection(InfluxSettings(database.url, "sea/autogen")) is None
    assert "retention policy not found" in await check_connection(InfluxSettings(database.url, "sea/weekly"))
    assert not database.query("sea", "SHOW MEASUREMENTS")
