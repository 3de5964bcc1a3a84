import subprocess
import sys

import pytest

from streaming import InfluxSettings, MqttSettings, Outbox


def test_a_login_moves_out_of_the_url():
    mqtt = MqttSettings("mqtt://ann:s3%2Fcret@[::1]:1884/")
    assert (mqtt.url, mqtt.username, mqtt.password) == ("mqtt://[::1]:1884", "ann", "s3/cret")
    influx = InfluxSettings("http://ann:old@db/proxy/", "b", token="t0ken\n", password="s3cret")
    assert (influx.url, influx.token, influx.password) == ("http://db/proxy", "t0ken", "s3cret")
    assert not any(secret in repr((mqtt, influx)) for secret in ("cret", "old", "t0ken"))


@pytest.mark.parametrize(
    "url",
    ["", "h:1883", "ftp://a:s3cret@h", "S://", "S://a:s3cret", "S://a:1/s3cret@h", "S://h?p=s3cret", "S://["],
)
def test_a_bad_url_gets_a_remedy_and_is_not_echoed(url):
    for make, scheme in ((MqttSettings, "mqtt"), (lambda url: InfluxSettings(url, "b"), "http")):
        with pytest.raises(ValueError, match=f"write it as {scheme}://") as caught:
            make(url.replace("S", scheme))
        assert "s3cret" not in str(caught.value)


def test_bad_names_are_refused():
    with pytest.raises(ValueError, match="bucket is empty"):
        InfluxSettings("http://h", "")
    with pytest.raises(ValueError, match="auto, v1 or v2"):
        InfluxSettings("http://h", "b", route="v3")
    with pytest.raises(ValueError, match="part of a topic"):
        Outbox("bay", ["a/#"])


def test_importing_the_package_leaves_the_heavy_libraries_out():
    code = (
        "import streaming, sys; print({'aiomqtt', 'aiohttp', 'influxdb_client', 'amqtt'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
