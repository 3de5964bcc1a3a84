"""Real servers on free loopback ports, and a subscriber to watch a broker with."""

import getpass
import json
import signal
import socket
import subprocess
import threading
import time
import urllib.parse
import urllib.request

import paho.mqtt.client as paho

from tests.support.needs import program

_http = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_until(predicate, timeout_s=30.0):
    """Return the predicate's first true value. It blocks: from a coroutine, use `asyncio.to_thread`."""
    deadline = time.monotonic() + timeout_s
    while not (value := predicate()):
        assert time.monotonic() < deadline, f"still false after {timeout_s} s: {predicate}"
        time.sleep(0.02)
    return value


class Server:
    """Keeps its port and its data from one `start` to the next. `with` starts it and kills it."""

    scheme = "http"

    def __init__(self, tmp_path):
        self.port = free_port()
        self.url = f"{self.scheme}://127.0.0.1:{self.port}"
        self.folder = tmp_path / f"{type(self).__name__.lower()}-{self.port}"
        self.folder.mkdir(parents=True)
        self.log = self.folder / "log.txt"
        self._process = None

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.kill()

    def start(self):
        with self.log.open("ab") as log:
            self._process = subprocess.Popen(self._command(), stdout=log, stderr=log)
        try:
            wait_until(self._started)
        except BaseException:
            self.kill()
            raise
        return self

    def stop(self):
        if self._process:
            self.thaw()
            self._process.terminate()
            self._process.wait(30)
            self._process = None

    def kill(self):
        if self._process:
            self._process.kill()
            self._process.wait(30)
            self._process = None

    def freeze(self):
        """Connections stay open, and nothing answers."""
        self._process.send_signal(signal.SIGSTOP)

    def thaw(self):
        if hasattr(signal, "SIGCONT"):
            self._process.send_signal(signal.SIGCONT)

    def _started(self):
        assert self._process.poll() is None, f"the server ended:\n{self.log.read_text()}"
        try:
            self._probe()
        except OSError:
            return False
        return True

    def _probe(self):
        socket.create_connection(("127.0.0.1", self.port), 1).close()

    def _command(self):
        raise NotImplementedError


class Mosquitto(Server):
    scheme = "mqtt"

    def __init__(self, tmp_path, settings="allow_anonymous true"):
        super().__init__(tmp_path)
        self.settings = settings

    def _command(self):
        config = self.folder / "mosquitto.conf"
        # Started by root, mosquitto would become a user who cannot read the test's folder.
        config.write_text(
            f"user {getpass.getuser()}\nlistener {self.port} 127.0.0.1\nset_tcp_nodelay true\n"
            f"max_queued_messages 0\n{self.settings}\n"
        )
        return [program("mosquitto"), "-c", config]


class InfluxDb(Server):
    """`http_settings` are further lines for the [http] section."""

    def __init__(self, tmp_path, http_settings=""):
        super().__init__(tmp_path)
        self.http_settings = http_settings

    def query(self, db, influxql, **parameters):
        """Rows with their tags, `time` in nanoseconds. Empty while the database does not exist."""
        form = urllib.parse.urlencode({"db": db, "q": influxql, "epoch": "ns"} | parameters)
        with _http.open(f"{self.url}/query?{form}", b"", 30) as reply:
            result = json.load(reply)["results"][0]
        assert "error" not in result or "database not found" in result["error"], result["error"]
        return [
            series.get("tags", {}) | dict(zip(series["columns"], row, strict=True))
            for series in result.get("series", [])
            for row in series.get("values", [])
        ]

    def _probe(self):
        _http.open(f"{self.url}/ping", timeout=5).close()

    def _command(self):
        config = self.folder / "influxdb.conf"
        config.write_text(
            f"reporting-enabled = false\nreporting-disabled = true\n"
            f"bind-address = '127.0.0.1:{free_port()}'\n"
            f"[meta]\ndir = '{self.folder}/meta'\n"
            f"[data]\ndir = '{self.folder}/data'\nwal-dir = '{self.folder}/wal'\nquery-log-enabled = false\n"
            f"[monitor]\nstore-enabled = false\n"
            f"[http]\nbind-address = '127.0.0.1:{self.port}'\nlog-enabled = false\n{self.http_settings}\n"
        )
        return [program("influxd"), "run", "-config", config]


class VictoriaMetrics(Server):
    """Takes InfluxDB's v2 write route."""

    def export(self, name):
        """The series called `name` (measurement_field), each with `metric`, `values`, `timestamps` in ms."""
        _http.open(f"{self.url}/internal/force_flush", timeout=30).close()
        form = urllib.parse.urlencode({"match[]": name})
        with _http.open(f"{self.url}/api/v1/export?{form}", timeout=30) as reply:
            return [json.loads(line) for line in reply]

    def _probe(self):
        _http.open(f"{self.url}/health", timeout=5).close()

    def _command(self):
        return [
            program("victoria-metrics"),
            f"-httpListenAddr=127.0.0.1:{self.port}",
            f"-storageDataPath={self.folder}/data",
            "-retentionPeriod=100y",
        ]


class Subscriber:
    """Subscribed once constructed, and again after a broker's restart. `close` it, or use `with`."""

    def __init__(self, port, topic="eddywatch/#"):
        self.messages = []
        self.subscribed = threading.Event()
        self._client = client = paho.Client(paho.CallbackAPIVersion.VERSION2)
        client.on_connect = lambda *_: client.subscribe(topic, qos=1)
        client.on_subscribe = lambda *_: self.subscribed.set()
        client.on_disconnect = lambda *_: self.subscribed.clear()
        client.on_message = lambda _, __, got: self.messages.append(
            (got.topic, json.loads(got.payload or "null"))
        )
        client.reconnect_delay_set(0.05, 0.2)
        client.connect("127.0.0.1", port)
        client.loop_start()
        assert self.subscribed.wait(30), "the broker did not confirm the subscription"

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()

    def of_kind(self, kind):
        return [body for topic, body in list(self.messages) if topic.endswith(f"/{kind}")]

    def close(self):
        self._client.disconnect()
        self._client.loop_stop()


class Certificates:
    """Files in `folder`: `ca`, an unrelated `other_ca`, and `server` (127.0.0.1), `cert` and `key`."""

    def __init__(self, folder):
        import trustme

        folder.mkdir(parents=True, exist_ok=True)
        authority = trustme.CA()
        client = authority.issue_cert("client.test")
        for name, blob in {
            "ca": authority.cert_pem,
            "other_ca": trustme.CA().cert_pem,
            "server": authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem,
            "cert": client.cert_chain_pems[0],
            "key": client.private_key_pem,
        }.items():
            setattr(self, name, str(folder / f"{name}.pem"))
            blob.write_to_path(getattr(self, name))

    def mosquitto_listener(self, port, require_certificate=False):
        """Lines for `Mosquitto`'s settings."""
        return (
            f"listener {port} 127.0.0.1\ncafile {self.ca}\ncertfile {self.server}\nkeyfile {self.server}\n"
            f"require_certificate {str(require_certificate).lower()}\n"
        )


class TlsInfluxDb(InfluxDb):
    """Serves HTTPS itself, so `query` does not work."""

    scheme = "https"
    _probe = Server._probe

    def __init__(self, tmp_path, certificates):
        super().__init__(tmp_path, f"https-enabled = true\nhttps-certificate = '{certificates.server}'")


class TlsProxy(Server):
    """socat before a plain port, demanding a client certificate, which InfluxDB 1.6 cannot."""

    scheme = "https"

    def __init__(self, tmp_path, certificates, to_port):
        super().__init__(tmp_path)
        self._options = f"bind=127.0.0.1,reuseaddr,fork,cert={certificates.server},cafile={certificates.ca}"
        self._to_port = to_port

    def _command(self):
        listen = f"OPENSSL-LISTEN:{self.port},{self._options}"
        return [program("socat"), listen, f"TCP:127.0.0.1:{self._to_port}"]
