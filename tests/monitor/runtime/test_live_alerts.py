"""Alerts of the running monitor, at a broker, a webhook and a Modbus client."""

import socket
import threading
import time
from contextlib import contextmanager, suppress

import numpy as np
from pymodbus.client import ModbusTcpClient

from drivers import Head
from tests.support import known_flow
from tests.support.running import printed, running
from tests.support.servers import InfluxDb, Mosquitto, Subscriber, free_port, wait_until
from tests.support.webhook import WebhookReceiver

HEAD = Head(rate_hz=8, cells=16, heading_deg=90)
SITE = """
[instruments.one]
source = "tcp://127.0.0.1:{port}"
[rotor]
diameter = 12
hub_height = 9
[[alerts]]
name = "overspeed"
metric = "flow.rotor.speed"
above = 3.0
clear = 2.8
"""


@contextmanager
def steady_flow(port, speed_m_s):
    """Serves pings at the host's time until the block ends, to one client after another."""
    done, rng = threading.Event(), np.random.default_rng(1)
    beams = known_flow.earth_beams("signature", HEAD)

    def serve():
        while not done.is_set():
            with suppress(OSError), listener.accept()[0] as client:
                while not done.wait(-time.time() % 0.125):
                    velocity = speed_m_s * beams[:, :1] + rng.normal(0, 0.01, (1, 4, HEAD.cells))
                    time_ns = np.array([round(time.time() * 8) * 125_000_000])
                    client.sendall(known_flow.stream("signature", HEAD, velocity, time_ns=time_ns))

    with socket.create_server(("127.0.0.1", port)) as listener:
        listener.settimeout(0.2)
        sender = threading.Thread(target=serve)
        sender.start()
        try:
            yield
        finally:
            done.set()
            sender.join()


def states(events, name="overspeed"):
    return [each["state"] for each in events if each["name"] == name]


def test_an_alert_reaches_every_hook_survives_a_restart_and_goes_unknown_when_the_link_is_cut(tmp_path):
    port = free_port()
    with Mosquitto(tmp_path) as broker, InfluxDb(tmp_path) as database, WebhookReceiver() as hook:
        (tmp_path / "site.toml").write_text(SITE.format(port=port) + f'[[hooks]]\nwebhook = "{hook.url}"\n')
        command = ("run", "site.toml", "--jsonl", "--mqtt", broker.url, "--influx", f"{database.url}/db")
        with Subscriber(broker.port) as subscriber:
            link = steady_flow(port, 3.5)
            link.__enter__()
            with running(*command, cwd=tmp_path):
                wait_until(
                    lambda: states(hook.events) == states(subscriber.of_kind("alert")) == ["firing"], 120
                )
            before = len(printed(tmp_path)["flow"])
            with running(*command, cwd=tmp_path):
                wait_until(lambda: len(printed(tmp_path)["flow"]) > before + 8, 120)
                with Subscriber(broker.port, "eddywatch/+/one/state/overspeed") as latecomer:
                    wait_until(lambda: latecomer.messages and latecomer.messages[-1][1]["state"] == "firing")
                link.__exit__(None, None, None)
                wait_until(lambda: states(hook.events)[-1] == "unknown" and states(hook.events, "link_down"))
                with steady_flow(port, 2.0):
                    wait_until(
                        lambda: states(hook.events, "link_down")[-1] == states(hook.events)[-1] == "resolved"
                    )
            wait_until(lambda: states(subscriber.of_kind("alert")) == ["firing", "unknown", "resolved"])
        assert states(hook.events) == ["firing", "unknown", "resolved"]
        assert states(database.query("db", "SELECT * FROM alert")) == ["firing", "unknown", "resolved"]


def test_a_modbus_client_reads_what_mqtt_carries_until_the_link_is_cut(tmp_path):
    port, modbus_port = free_port(), free_port()
    (tmp_path / "site.toml").write_text(
        SITE.format(port=port) + f'[modbus]\nlisten = "127.0.0.1:{modbus_port}"\n'
    )
    with (
        Mosquitto(tmp_path) as broker,
        Subscriber(broker.port) as subscriber,
        running("run", "site.toml", "--mqtt", broker.url, cwd=tmp_path),
    ):
        with steady_flow(port, 3.5):
            wait_until(lambda: states(subscriber.of_kind("alert")), 120)
            client = ModbusTcpClient("127.0.0.1", port=modbus_port, timeout=30)

            def block():
                return client.read_input_registers(0, count=100).registers

            valid = wait_until(lambda: (got := block())[4] & 0b10 and got)
            speed = np.float32(client.convert_from_registers(valid[32:34], client.DATATYPE.FLOAT32))
            wait_until(
                lambda: speed in [np.float32(each["rotor"]["speed"]) for each in subscriber.of_kind("flow")]
            )
        # Seven built-in rules come before the site's.
        assert valid[70] >> 7 == 1
        cut = wait_until(lambda: (got := block())[80] >> 7 and got)
        client.close()
    assert (cut[3] & 1, cut[4] & 0b10, cut[11]) == (0, 0, 65535)
    assert cut[2] != valid[2]
