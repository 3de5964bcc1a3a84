"""An edge box and shore monitors, joined by real brokers."""

import asyncio
import re
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, asynccontextmanager
from pathlib import Path

import pytest

from drivers import Head, StreamDecoder
from monitor.archive.segments import Event
from monitor.config.delivery import Mqtt
from monitor.config.site import Instrument, Site
from monitor.errors import InputError
from monitor.pipeline.counters import Counters
from monitor.runtime.links.factory import _settings, link_to
from monitor.runtime.links.relay import RelayLink
from monitor.simulator import Flow, VirtualInstrument
from streaming import MqttSettings
from streaming.relay import shore
from streaming.relay.edge import Edge
from streaming.relay.frames import Chunk
from streaming.relay.store import Store
from tests.support.needs import program
from tests.support.running import eddywatch, printed, process, running
from tests.support.servers import Mosquitto, wait_until

DEPLOY = Path(__file__).parents[3] / "deploy" / "farm"


def signature(seed=0):
    head = Head(rate_hz=8, cells=6, cell_size_m=1.0, vertical_beam=True)
    # With a noise that each window resolves, none leans on an earlier one, which a restart forgets.
    return VirtualInstrument(
        "signature", head, Flow(), noise_m_s=0.1, seed=seed, start_ns=1_700_000_000 * 10**9
    )


@asynccontextmanager
async def box(url, folder, site="farm"):
    store = Store(folder / "forward.sqlite", 10**8)
    edge = Edge(MqttSettings(url), site, ["one"], store)
    edge.publishers["one"].link_status = lambda: {"link": "up"}
    task = asyncio.create_task(edge.run())
    try:
        yield edge.publishers["one"]
    finally:
        edge.end()
        await task
        store.close()


@asynccontextmanager
async def ashore(url, site="farm", **place):
    link = RelayLink(MqttSettings(url), site, "one", **place)
    try:
        async with asyncio.timeout(60):
            await link.open()
            yield link
    finally:
        await link.close()


def give(outlet, count, size=10):
    chunks = [Chunk(time.time_ns() + n * 10**3, bytes([n]) * size) for n in range(count)]
    for chunk in chunks:
        outlet.add(chunk)
    return [(chunk.time_ns, chunk.data) for chunk in chunks]


async def taken(link, count):
    return [(each.time_ns, each.data) for each in [await link.arrival() for _ in range(count)]]


async def until(predicate):
    await asyncio.to_thread(wait_until, predicate)


def test_an_edge_and_two_shores_give_the_stats_of_one_process_though_the_broker_restarts(tmp_path):
    virtuals = {"a": signature(1), "b": signature(2)}
    streams = {name: each.preamble() + each.pings(8 * 30 + 1) for name, each in virtuals.items()}
    settings = 'window = 10\nhop = 5\nclock = "instrument"\ntimeout = 600\n'
    with ExitStack() as stack:
        broker = stack.enter_context(Mosquitto(tmp_path))
        listeners = {name: stack.enter_context(socket.create_server(("127.0.0.1", 0))) for name in streams}

        def start(folder, sources, *arguments):
            (cwd := tmp_path / folder).mkdir(exist_ok=True)
            tables = (f'[instruments.{name}]\nsource = "{url}"\n{settings}' for name, url in sources.items())
            (cwd / "site.toml").write_text('site = "farm"\n' + "".join(tables))
            return stack.enter_context(running(arguments[0], "site.toml", *arguments[1:], cwd=cwd))

        def send(third):
            for name, data in streams.items():
                links[name].sendall(data[third * len(data) // 3 : (third + 1) * len(data) // 3])

        def wait_for(test):
            for folder in ("north", "south"):
                wait_until(lambda f=folder: any(map(test, printed(tmp_path / f)["status"][-1:])), 150)

        own = {name: f"tcp://127.0.0.1:{each.getsockname()[1]}" for name, each in listeners.items()}
        edge = start("edge", own, "forward", "--mqtt", broker.url)

        def start_shore(folder, names):
            sources = {name: f"{broker.url}/farm/{name}" for name in names}
            return start(folder, sources, "run", "--jsonl", "--only", "stats,status")

        north = start_shore("north", "a")
        start_shore("south", "ab")
        for each in listeners.values():
            each.settimeout(60)
        links = {name: stack.enter_context(each.accept()[0]) for name, each in listeners.items()}
        send(0)
        wait_for(lambda status: status["counters"]["pings"] and status["link"] == "up")
        broker.kill()
        send(1)
        wait_for(lambda status: status["link"] == "down" and "broker" in status["error"])
        north.kill()
        north.wait()
        start_shore("north", "a")
        broker.start()
        send(2)
        expected = {name: process(data, window=10, hop=5)["stats"] for name, data in streams.items()}

        def has_all(name):
            statuses = printed(tmp_path / "south")["status"]
            return any(s["instrument"] == name and s["counters"]["pings"] == 241 for s in statuses)

        wait_until(lambda: all(map(has_all, streams)))
        wait_for(lambda status: status["counters"]["pings"] > 160)
        edge.terminate()
        assert edge.wait(60) == 0
        wait_for(lambda status: status["link"] == "down" and "edge box" in status["error"])
    for folder, name in (("north", "a"), ("south", "a"), ("south", "b")):
        messages = printed(tmp_path / folder)
        # A window that was published early, while no data came, is published again.
        got = {each["time"]: each for each in messages["stats"] if each["instrument"] == name}
        assert len(expected[name]) >= 6
        assert [each | {"site": "local", "instrument": "one"} for each in got.values()] == expected[name]
        assert messages["status"][-1]["counters"]["gaps"] == 0


async def test_both_ends_go_on_where_they_stopped(tmp_path):
    with Mosquitto(tmp_path) as broker:
        async with box(broker.url, tmp_path) as outlet, ashore(broker.url, back_s=60) as link:
            before = give(outlet, 5)
            assert await taken(link, 3) == before[:3]
        async with box(broker.url, tmp_path) as outlet:
            after = give(outlet, 100, size=3000)
            await until(lambda: not outlet.backlog)
            async with ashore(broker.url, after_ns=before[2][0]) as link:
                assert await taken(link, 2) == before[3:]
                assert (await link.arrival()).event == Event.CUT
                assert [data for _, data in await taken(link, 100)] == [data for _, data in after]


async def test_a_late_joiner_is_given_the_configuration(tmp_path):
    virtual, recalled = signature(), []
    start, whole = virtual.preamble() + virtual.pings(8), StreamDecoder()
    whole.feed(start)
    with Mosquitto(tmp_path) as broker:
        async with box(broker.url, tmp_path) as outlet:
            outlet.add(Chunk(time.time_ns() - 20 * 10**9, start))
            outlet.add(Chunk(time.time_ns(), fresh := virtual.pings(1)))
            await until(lambda: not outlet.backlog)
            async with ashore(broker.url, back_s=10) as late:
                late.report_to(Counters(), recalled.append)
                assert await late.read() == fresh
    assert recalled == [whole.configuration] != [b""]


async def test_an_edge_that_never_answers_is_not_waited_for(tmp_path, monkeypatch):
    monkeypatch.setattr(shore, "PATIENCE_S", 0.3)
    # Nobody may read `resend`.
    (acl := tmp_path / "acl").write_text("topic write #\ntopic read +/+/+/raw\ntopic read +/+/+/edge\n")
    with Mosquitto(tmp_path, f"allow_anonymous true\nacl_file {acl}") as broker:
        async with ashore(broker.url, after_ns=5) as link, box(broker.url, tmp_path) as outlet:
            link.report_to(counters := Counters(), print)
            given = give(outlet, 2)
            assert await taken(link, 3) == [(5, b""), *given]
            link.health()
    assert counters.gaps == 1


async def test_the_shipped_bridge_and_access_list_carry_a_stream_and_its_backlog(tmp_path):
    passwords = tmp_path / "passwords"
    passwords.write_text("turbine-1:SET-THIS\nshore:secret\n")
    await asyncio.to_thread(subprocess.run, [program("mosquitto_passwd"), "-U", passwords], check=True)

    def shipped(name):
        # Listeners and certificates are the test's own.
        return re.sub(
            r"(?m)^(listener|certfile|keyfile|bridge_cafile|set_tcp).*", "", (DEPLOY / name).read_text()
        )

    settings = shipped("shore.conf").replace("/etc/mosquitto/passwords", str(passwords))
    with Mosquitto(tmp_path, settings.replace("/etc/mosquitto", str(DEPLOY))) as far:
        bridge, replaced = re.subn(
            r"(?m)^address .*", f"address 127.0.0.1:{far.port}", shipped("bridge.conf")
        )
        assert replaced == 1
        with Mosquitto(tmp_path, bridge) as near:
            async with box(near.url, tmp_path, "turbine-1") as outlet:
                missed = give(outlet, 3)
                await until(lambda: not outlet.backlog)
                async with ashore(far.url.replace("//", "//shore:secret@"), "turbine-1", back_s=60) as link:
                    assert await taken(link, 3) == missed
                    live = give(outlet, 3)
                    assert await taken(link, 3) == live
                    await until(lambda: link.health() == ("up", None))
                    assert "secret" not in link.name


def test_the_sites_login_goes_to_the_sites_broker_alone():
    table = Mqtt(url="mqtt://me:secret@127.0.0.1")
    assert _settings("mqtt://127.0.0.1:1883", table).password == "secret"
    assert _settings("mqtt://you:other@127.0.0.1", table).password == "other"
    assert _settings("mqtt://127.0.0.1:1884", table).password is None


@pytest.mark.parametrize("rest", ["", "/farm", "/farm/+", "/farm/one/raw", ":0/farm/one", "/x@127.0.0.1/a/b"])
def test_a_bad_source_is_refused_without_its_password(rest):
    source = f"mqtt://me:secret@127.0.0.1{rest}"
    with pytest.raises(InputError, match="MQTT") as raised:
        link_to(source, Site(instruments={"one": Instrument(source=source)}), "one")
    assert "secret" not in str(raised.value)


def test_forward_needs_a_broker_and_no_numba(tmp_path):
    refused = eddywatch("forward", "serial://absent?baud=9600", cwd=tmp_path)
    assert (refused.returncode, "--mqtt" in refused.stderr) == (2, True)
    code = "import sys, monitor.config.load, monitor.runtime.forwarder; sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
