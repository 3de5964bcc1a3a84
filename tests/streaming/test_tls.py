"""Each wrong setting, against real servers: named in the log, in `status` and by `check`, with data kept."""

import ssl
import subprocess
from pathlib import Path

import aiomqtt
import pytest

from monitor.config.delivery import Influx, Mqtt
from monitor.config.destinations import influx_settings, mqtt_settings
from streaming import InfluxSettings, MqttSettings, Outbox
from streaming.connection_check import check_connection
from tests.streaming.samples import eventually, message, warnings
from tests.support.needs import program
from tests.support.servers import Certificates, InfluxDb, Mosquitto, TlsInfluxDb, TlsProxy, free_port


@pytest.fixture
def files(tmp_path):
    return Certificates(tmp_path / "tls")


async def refused_then_delivered(tmp_path, caplog, name, wrong, right):
    for n, (settings, cause) in enumerate(wrong):
        caplog.clear()
        async with Outbox("bay", ["up"], tmp_path / "j", **{name: settings}) as outbox:
            outbox.post(message("stats", n))
            reports = [
                await eventually(lambda: outbox.health()[name]["error"]),
                await check_connection(settings),
            ]
        for report in (*reports, warnings(caplog)[0]):
            assert cause in report, (settings, report)
        assert "s3cret" not in caplog.text + str(reports)
    assert await check_connection(right) is None
    async with Outbox("bay", ["up"], tmp_path / "j", **{name: right}) as outbox:
        assert outbox.health()[name]["backlog"] == len(wrong)
        outbox.post(message("stats", 99, padding="x" * 300_000))
        assert await outbox.drain(20), outbox.health()
        assert outbox.health()[name]["dropped"] == 0


async def test_mosquitto(tmp_path, files, caplog):
    subprocess.run([program("mosquitto_passwd"), "-c", "-b", tmp_path / "users", "ann", "s3cret"], check=True)
    port = free_port()
    listener = files.mosquitto_listener(port, require_certificate=True)
    good = {"username": "ann", "password": "s3cret"}
    tls = {"ca_file": files.ca, "cert_file": files.cert, "key_file": files.key}

    def secure(url=f"mqtts://127.0.0.1:{port}", **changes):
        return MqttSettings(url, **good | tls | changes)

    with Mosquitto(tmp_path, f"password_file {tmp_path}/users\n{listener}") as broker:
        wrong = [
            (secure(password="s3cret2"), "username and password"),
            (secure(username="bob"), "username and password"),
            (secure(ca_file=files.other_ca), "set ca_file"),
            (secure(f"mqtts://localhost:{port}"), "host name"),
            (secure(cert_file=None, key_file=None), "client certificate"),
            (secure(key_file=files.server), "matching pair"),
            (secure(key_file=str(tmp_path)), "cannot read the key_file"),
            (secure(f"mqtts://127.0.0.1:{broker.port}"), "use mqtt://"),
            (MqttSettings(f"mqtt://127.0.0.1:{port}", **good), "use mqtts://"),
        ]
        await refused_then_delivered(tmp_path, caplog, "mqtt", wrong, secure())
        async with aiomqtt.Client(**secure().client_arguments()) as client:
            await client.subscribe("eddywatch/bay/up/status")
            assert b"offline" in (await anext(client.messages)).payload


async def test_influxdb(tmp_path, files, caplog):
    with (
        TlsInfluxDb(tmp_path, files) as secure,
        InfluxDb(tmp_path, "auth-enabled = true") as plain,
        TlsProxy(tmp_path, files, plain.port) as proxy,
    ):
        plain.query("", "CREATE USER ann WITH PASSWORD 's3cret' WITH ALL PRIVILEGES")
        tls = {"ca_file": files.ca, "cert_file": files.cert, "key_file": files.key}

        def to(url, **changes):
            return InfluxSettings(url, "sea", **{"username": "ann", "password": "s3cret"} | changes)

        wrong = [
            (to(proxy.url, **tls, password="s3cret2"), "username and password"),
            (to(proxy.url, **tls, username="bob"), "username and password"),
            (to(proxy.url, **tls, token="s3cret3"), "token"),
            (to(proxy.url, ca_file=files.ca), "client certificate"),
            (to(secure.url, ca_file=files.other_ca), "set ca_file"),
            (to(secure.url, ca_file=files.key), "holds no certificate"),
            (to(secure.url, ca_file=files.ca + "x"), "cannot read the ca_file"),
            (to(f"https://localhost:{secure.port}", **tls), "host name"),
            (to(f"https://127.0.0.1:{plain.port}", **tls), "use http://"),
            (to(f"http://127.0.0.1:{secure.port}"), "use https://"),
        ]
        await refused_then_delivered(tmp_path, caplog, "influx", wrong, to(proxy.url, **tls))
        assert len(plain.query("sea", 'SELECT * FROM "stats"', u="ann", p="s3cret")) == len(wrong) + 1
        assert await check_connection(to(secure.url, ca_file=files.ca)) is None


def test_a_ca_file_is_read_however_it_was_saved(files):
    path = Path(files.ca)
    text = path.read_text()
    der = ssl.PEM_cert_to_DER_cert(text)
    windows = f"Ærø CA\n{text}".replace("\n", " \r\n")
    for data in (der, windows.encode("utf-8-sig"), windows.encode("utf-16"), text.strip().encode()):
        path.write_bytes(data)
        context = MqttSettings("mqtts://h", ca_file=files.ca).tls_context()
        assert context.get_ca_certs(binary_form=True) == [der]
    path.write_bytes(b"")
    with pytest.raises(OSError, match="holds no certificate"):
        MqttSettings("mqtts://h", ca_file=files.ca).tls_context()


def test_the_environment_fills_in_what_is_left_open(monkeypatch, files):
    for service in ("MQTT", "INFLUX"):
        monkeypatch.setenv(f"EDDYWATCH_{service}_CA_FILE", files.ca)
        monkeypatch.setenv(f"EDDYWATCH_{service}_USERNAME", "ann")
    mqtt, influx = mqtt_settings(Mqtt(url="mqtts://h")), influx_settings(Influx(url="https://bob@h"))
    assert (mqtt.username, mqtt.ca_file, mqtt.client_arguments()["port"]) == ("ann", files.ca, 8883)
    assert (influx.username, influx.ca_file) == ("bob", files.ca)
    assert mqtt_settings(Mqtt(url="mqtt://h")).ca_file is None
    with pytest.raises(ValueError, match="use mqtts://"):
        MqttSettings("mqtt://h", ca_file=files.ca)
