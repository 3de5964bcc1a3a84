"""The monitor, its broker and its database, killed and frozen in mid-stream."""

import asyncio
import os
import signal
import socket
import time
from datetime import datetime

import numpy as np
import pytest

from drivers import Head
from monitor.runtime.process.watchdog import notifying
from monitor.simulator import Flow, Gust, VirtualInstrument
from tests.support.running import eddywatch, printed, replay_site, running
from tests.support.servers import InfluxDb, Mosquitto, Subscriber, free_port, wait_until

SITE = """
[rotor]
diameter = 10
hub_height = 8
instruments = ["head"]
[[alerts]]
name = "overspeed"
metric = "flow.rotor.speed"
above = 2.9
clear = 2.4
stale = 600
"""
INSTRUMENT = '[instruments.{}]\nsource = "{}"\nclock = "instrument"\nwindow = 40\nhop = 10\n'
PARTS, PART_S = 4, 47


def streams():
    """Each instrument's preamble, and its bytes in packets of a second. There is a gust in each part."""
    flow = Flow(gusts=(Gust(start_s=20, amplitude_m_s=2.0, every_s=PART_S),))
    for name, model, head in (
        ("head", "signature", Head(rate_hz=4, cells=14)),
        ("probe", "vectrino", Head(rate_hz=25)),
    ):
        virtual = VirtualInstrument(model, head, flow)
        yield (
            name,
            [
                virtual.preamble() * (not second) + virtual.pings(int(head.rate_hz))
                for second in range(PARTS * PART_S)
            ],
        )


def archived_bytes(folder, name):
    return sum(
        path.stat().st_size
        for path in (folder / "eddywatch-data/raw" / name).glob("*")
        if path.suffix != ".times"
    )


def test_every_window_and_alert_arrives_whatever_is_killed(tmp_path):
    rng, packets = np.random.default_rng(int(os.environ.get("CHAOS_SEED", 1))), dict(streams())
    ports = {name: free_port() for name in packets}
    for name, each in packets.items():
        (tmp_path / name).write_bytes(b"".join(each))
    (tmp_path / "calm.toml").write_text(SITE + "".join(INSTRUMENT.format(name, name) for name in ports))
    (tmp_path / "site.toml").write_text(
        SITE + "".join(INSTRUMENT.format(n, f"tcp-listen://127.0.0.1:{p}") for n, p in ports.items())
    )
    calm = replay_site(tmp_path / "calm.toml", ("stats", "alert"))

    with Mosquitto(tmp_path) as broker, InfluxDb(tmp_path) as database, Subscriber(broker.port) as subscriber:
        command = ("run", "site.toml", "--jsonl", "--mqtt", broker.url, "--influx", f"{database.url}/db")
        troubles = [
            (database.kill, database.start),
            (broker.freeze, broker.thaw),
            (database.freeze, database.thaw),
            (broker.kill, broker.start),
        ]
        for part, (begin, end) in enumerate(troubles):
            (tmp_path / "stdout").unlink(missing_ok=True)
            with running(*command, cwd=tmp_path) as monitor:
                wait_until(lambda: printed(tmp_path)["status"], 120)
                links = {name: socket.create_connection(("127.0.0.1", port)) for name, port in ports.items()}
                trouble_at = rng.integers(5, 25)
                for second in range(PART_S):
                    if second == trouble_at:
                        begin()
                    for name, link in links.items():
                        link.sendall(packets[name][part * PART_S + second])
                    # Flow up to the gust's end must have been judged; the windows may be anywhere.
                    if second in (1, 37):
                        wait_until(
                            lambda n=4 * second: (
                                sum(m["instrument"] == "head" for m in printed(tmp_path)["flow"]) >= n
                            ),
                            120,
                        )
                    time.sleep(0.01)
                for name in links:
                    sent = sum(map(len, packets[name][: (part + 1) * PART_S]))
                    wait_until(lambda name=name, sent=sent: archived_bytes(tmp_path, name) >= sent)
                time.sleep(rng.uniform(0, 0.05))
                monitor.send_signal(signal.SIGKILL)
                monitor.wait()
            end()
            wait_until(subscriber.subscribed.is_set)
            for link in links.values():
                link.close()

        def stored():
            rows = database.query("db", "SELECT speed, uu_raw, instrument FROM profile WHERE cell = '0'")
            return {(row["instrument"], row["time"] // 10**9): (row["speed"], row["uu_raw"]) for row in rows}

        def heard():
            return {each["id"] for each in subscriber.of_kind("alert") if each["name"] == "overspeed"}

        expected = {
            (each["instrument"], int(datetime.fromisoformat(each["time"]).timestamp())): (
                each["cells"]["speed"][0],
                each["cells"]["uu_raw"][0],
            )
            for each in calm["stats"]
        }
        alerts = {each["id"] for each in calm["alert"] if each["name"] == "overspeed"}
        assert len(alerts) == 2 * PARTS
        with running(*command, cwd=tmp_path):
            wait_until(lambda: stored().keys() == expected.keys() and heard() >= alerts, 60)
            refused = eddywatch(*command, cwd=tmp_path)
        found = stored()
    assert [found[key] for key in expected] == [
        pytest.approx(values, rel=1e-5) for values in expected.values()
    ]
    assert heard() == alerts
    assert (refused.returncode, "another monitor" in refused.stderr) == (2, True)


async def test_systemd_hears_that_the_loop_is_alive(monkeypatch):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(f"\0eddywatch-{os.getpid()}")
        monkeypatch.setenv("NOTIFY_SOCKET", f"@eddywatch-{os.getpid()}")
        monkeypatch.setenv("WATCHDOG_USEC", "30000")
        async with notifying():
            heard = [await asyncio.to_thread(systemd.recv, 64) for _ in range(3)]
    assert heard == [b"READY=1", b"WATCHDOG=1", b"WATCHDOG=1"]
