import asyncio
import json
import socket
import time
from contextlib import asynccontextmanager, suppress
from types import SimpleNamespace
from urllib.error import HTTPError
from urllib.parse import urlsplit
from urllib.request import urlopen

import aiohttp
import pytest

from monitor.config.http import Http
from monitor.errors import InputError
from monitor.outputs.web import history, push, routes, server
from monitor.outputs.web.connections import MAX_CONNECTIONS
from monitor.outputs.web.server import PageServer
from monitor.runtime.dispatch import Dispatcher
from streaming import Journal, Message, rfc3339
from tests.support.running import one_instrument

SOURCE = SimpleNamespace(interval_s=lambda kind: 1.0)
START = {"action": "start", "name": "P1"}


@pytest.fixture(autouse=True)
def no_token(monkeypatch):
    monkeypatch.delenv("EDDYWATCH_HTTP_TOKEN", raising=False)


def stats(second, instrument="a"):
    body = {
        "depth": float(second),
        "flags": ["gaps"],
        "cells": {"speed": [1.0, 2.0], "flags": [[], ["spiky"]]},
    }
    return Message("stats", "site", instrument, second * 10**9, body)


@asynccontextmanager
async def serving(journal=None, listen="127.0.0.1:0"):
    commands = []

    def command(request):
        if request.get("action") != "start":
            raise InputError("no test point is running")
        commands.append(request)
        return ["a"]

    page = PageServer(Http(listen=listen)).serving("site", {"a": SOURCE, "b": SOURCE}, journal, command)
    async with page, aiohttp.ClientSession(page.url) as client:

        async def ask(path, method="GET", **options):
            async with client.request(method, path, **options) as reply:
                return reply.status, await reply.json()

        yield SimpleNamespace(page=page, ask=ask, client=client, commands=commands)


async def test_latest_gives_the_newest_messages_and_how_old_their_water_is():
    async with serving() as web:
        for message, lag_s in ((stats(1), 0), (stats(2), 0), (stats(3, "b"), 600)):
            web.page.note(message, lag_s)
        _, latest = await web.ask("/api/latest")
        a, b = latest["instruments"].values()
        assert a["stats"] == json.loads(stats(2).payload)
        assert a["flow"] is None
        assert a["age_s"]["stats"] < 600 <= b["age_s"]["stats"]
        assert (await web.ask("/api/latest/b"))[1]["stats"]["depth"] == 3
        assert (await web.ask("/api/latest/c"))[0] == 404
        assert (await web.ask("/api/catalogue"))[1]["metrics"]["flow.speed"]["unit"] == "m s-1"


async def test_a_further_series_of_an_instrument_is_no_fault():
    async with serving() as web:
        web.page.note(stats(1))
        web.page.note(stats(2, "a-average"))
        assert (await web.ask("/api/latest/a"))[1]["stats"]["depth"] == 1


async def test_history_is_thinned_keeps_its_flags_and_is_capped(tmp_path, monkeypatch):
    with Journal(tmp_path / "journal") as journal:
        journal.append([stats(second) for second in range(1, 201)])
    async with serving(tmp_path / "journal") as web:
        web.page.note(stats(200))
        _, reply = await web.ask("/api/history?seconds=100&rows=10")
        assert [row["depth"] for row in reply["rows"]] == list(range(101, 200, 10))
        _, reply = await web.ask("/api/history?seconds=1&end=1970-01-01T00:00:50Z&metrics=stats.cells.speed")
        cells = {"speed": [1, 2], "flags": [[], ["spiky"]]}
        assert reply["rows"] == [{"time": rfc3339(50 * 10**9), "flags": ["gaps"], "cells": cells}]
        bad = (
            "seconds=1e9",
            "seconds=nan",
            "rows=1001",
            "rows=x",
            "end=9999-01-01",
            "metrics=depth",
            "kind=x",
            "row=1",
        )
        for query in bad:
            status, reply = await web.ask(f"/api/history?{query}")
            assert (status, list(reply)) == (400, ["error"]), query
        monkeypatch.setattr(history, "MAX_BYTES", 1000)
        assert "fewer rows" in (await web.ask("/api/history"))[1]["error"]


async def test_finished_points_are_listed_once_without_their_bulk(tmp_path):
    def point(name, second):
        body = {"name": name, "state": "stopped", "start": rfc3339(second * 10**9), "spectra": {}}
        return Message("point", "site", "a", (second + 1) * 10**9, body)

    with Journal(tmp_path / "journal") as journal:
        journal.append([point("earlier run", 1), point("stored", 3)])
    async with serving(tmp_path / "journal") as web:
        web.page.note(point("stored", 3))
        web.page.note(point("not yet stored", 5))
        points = (await web.ask("/api/points"))[1]["points"]
    assert [each["name"] for each in points] == ["earlier run", "stored", "not yet stored"]
    assert not any("spectra" in each for each in points)


async def test_other_origins_foreign_hosts_and_bad_bodies_change_nothing():
    async with serving() as web:
        for status, options in (
            (403, {"json": START, "headers": {"Origin": "http://other.example"}}),
            (403, {"json": START, "headers": {"Origin": "null"}}),
            (403, {"json": START, "headers": {"Host": "other.example", "Origin": "http://other.example"}}),
            (413, {"json": START | {"name": "x" * routes.MAX_BODY_BYTES}}),
            (400, {"data": b"\xff{"}),
            (400, {"json": []}),
            (400, {"json": {"action": "stop"}}),
        ):
            got, reply = await web.ask("/api/points", "POST", **options)
            assert (got, list(reply)) == (status, ["error"]), options
        assert (await web.ask("/api/latest", headers={"Host": "other.example"}))[0] == 403
        assert (await web.ask("/static/..%2Fserver.py"))[0] == 404
        assert not web.commands
        assert await web.ask("/api/points", "POST", json=START) == (200, {"instruments": ["a"]})
        assert web.commands == [START]


async def test_off_loopback_a_change_needs_the_token(monkeypatch):
    # The socket stays on loopback; the server is only told that it is not.
    outside = SimpleNamespace(is_loopback=False, is_unspecified=False, version=4)
    monkeypatch.setattr(server, "ip_address", lambda host: outside)
    async with serving() as web:
        status, reply = await web.ask("/api/points", "POST", json=START, headers={"Authorization": "Bearer "})
        assert status == 403
        assert "set EDDYWATCH_HTTP_TOKEN" in reply["error"]
    monkeypatch.setenv("EDDYWATCH_HTTP_TOKEN", "sesame")
    async with serving() as web:
        for given, status in (("", 401), ("Bearer sésame", 401), ("Bearer sesame", 200)):
            assert (await web.ask("/api/points", "POST", json=START, headers={"Authorization": given}))[
                0
            ] == status
        assert web.commands == [START]
        assert (await web.ask("/healthz", headers={"Host": "boat.example"}))[0] == 200


async def test_healthz_fails_while_the_monitors_loop_is_stuck_and_a_command_is_then_dropped(monkeypatch):
    async with serving() as web:
        assert await web.ask("/healthz") == (200, {"ok": True})
        with monkeypatch.context() as patch:
            patch.setattr("monitor.outputs.web.context._STUCK_S", 0.05)
            for path, body in (("healthz", None), ("api/points", json.dumps(START).encode())):
                # A blocking call: this loop is the monitor's.
                with pytest.raises(HTTPError, match="503"):
                    urlopen(web.page.url + path, body, timeout=30)
        assert (await web.ask("/healthz"))[0] == 200
        assert not web.commands


async def test_a_browser_gets_only_its_instruments_bulk_and_a_stalled_one_is_dropped(monkeypatch):
    monkeypatch.setattr(push, "EVERY_S", 0.01)
    monkeypatch.setattr(push, "STALLED_S", 0.2)
    monkeypatch.setattr(routes, "MAX_STREAMS", 1)
    async with serving() as web:
        for message in (stats(1), stats(2), stats(3, "b"), Message("status", "site", "b", 0, {})):
            web.page.note(message)
        async with web.client.get("/api/stream?instrument=a") as stalled:
            news = json.loads((await stalled.content.readline()).removeprefix(b"data: "))["news"]
            assert [each["message"].get("depth", "status") for each in news] == [2, "status"]
            statuses, deadline_s = [], time.monotonic() + 30
            while 200 not in statuses and time.monotonic() < deadline_s:
                web.page.note(Message("spectra", "site", "a", 0, {"bulk": "x" * 2_000_000}))
                async with web.client.get("/api/stream?instrument=b") as other:
                    statuses.append(other.status)
                await asyncio.sleep(0.02)
            assert (statuses[0], statuses[-1]) == (503, 200)


async def test_a_taken_port_is_an_error_unless_it_is_only_the_default(monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = taken.getsockname()
        with pytest.raises(InputError, match=f"cannot listen on 127.0.0.1:{address[1]}"):
            await serving(listen=f"127.0.0.1:{address[1]}").__aenter__()
        monkeypatch.setattr(server, "USUAL_ADDRESS", address)
        async with serving(listen=Http().on_by_default().listen) as web:
            assert web.page.url.startswith("http://127.0.0.1:")
            assert (await web.ask("/healthz"))[0] == 200


@pytest.mark.parametrize(
    "listen", ["", "8080", ":8080", "localhost", "localhost:99999", "http://localhost:80"]
)
def test_a_bad_address_is_refused(listen):
    with pytest.raises(InputError, match="HOST:PORT"):
        PageServer(Http(listen=listen))


def test_only_a_monitor_with_a_page_makes_the_pages_kinds():
    def needed(http):
        return Dispatcher(one_instrument({"http": http}), ["alert"], None, None, False).needed_kinds

    assert {"flow", "spectra"} <= needed(Http().on_by_default())
    assert "spectra" not in needed(Http()) | needed(Http(listen="off").on_by_default())


async def test_idle_connections_are_closed_and_lock_out_neither_a_caller_nor_an_open_page(caplog):
    async with serving() as web:
        stream = await web.client.get("/api/stream?instrument=a")
        address = ("127.0.0.1", urlsplit(web.page.url).port)
        idle = [await asyncio.open_connection(*address) for _ in range(3 * MAX_CONNECTIONS)]
        assert (await web.ask("/healthz"))[0] == 200
        for reader, _ in idle[: 2 * MAX_CONNECTIONS - 20]:
            with suppress(ConnectionError):
                assert await reader.read() == b""
        web.page.note(stats(7))
        while b'"depth":7' not in await stream.content.readline():
            assert not stream.content.at_eof()
        stream.close()
    for _, writer in idle:
        writer.transport.abort()
    assert not [record for record in caplog.records if record.levelname not in ("DEBUG", "INFO")]
