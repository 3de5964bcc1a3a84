"""`eddywatch grafana push`, against a stub that keeps state and refuses duplicates."""

import json
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest
from click.testing import CliRunner

from monitor.cli.grafana import grafana
from monitor.errors import InputError
from tests.support.servers import free_port

DUPLICATE = {"folders": 409, "datasources": 409, "contact-points": 400, "alert-rules": 409, "dashboards": 412}


class Api(BaseHTTPRequestHandler):
    def answer(self):
        body = json.loads(self.rfile.read(int(self.headers.get("Content-Length", 0))) or "{}")
        is_known = self.headers["Authorization"] == "Bearer glsa_good"
        status, reply = self.route(body) if is_known else (401, {"message": "Invalid API key"})
        self.send_response(status)
        self.send_header("Content-Type", "application/json")
        self.end_headers()
        self.wfile.write(json.dumps(reply).encode())

    do_GET = do_POST = do_PUT = answer

    def route(self, body):
        state = self.server.state
        kind, _, uid = self.path.removeprefix("/grafana/api/").removeprefix("v1/provisioning/").partition("/")
        if kind == "folder":
            if self.command == "PUT":
                self.server.interval_s = body["interval"]
                state["alert-rules"] = {rule["uid"]: rule for rule in body["rules"]}
            return 200, {"interval": self.server.interval_s, "rules": list(state["alert-rules"].values())}
        if kind not in state:
            return 404, {"message": "Not found"}
        if self.command == "GET":
            return 200, list(state[kind].values())
        folder = body.get("folderUid") or body.get("folderUID")
        receiver = body.get("notification_settings", {}).get("receiver")
        contacts = {each["name"] for each in state["contact-points"].values()}
        if (folder and folder not in state["folders"]) or (receiver and receiver not in contacts):
            return 400, {"message": "no such folder or receiver"}
        thing = body.get("dashboard", body)
        if self.command == "PUT" and uid.removeprefix("uid/") not in state[kind]:
            return 404, {"message": "Not found"}
        if self.command == "POST" and thing["uid"] in state[kind] and not body.get("overwrite"):
            return DUPLICATE[kind], {"message": "already exists"}
        state[kind][thing["uid"]] = thing
        return 200, thing

    def log_message(self, *_):
        pass


@pytest.fixture
def stub():
    with HTTPServer(("127.0.0.1", 0), Api) as server:
        server.state, server.interval_s = {kind: {} for kind in DUPLICATE}, 60
        server.url = f"http://127.0.0.1:{server.server_port}/grafana"
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield server
        server.shutdown()


def push(url, *options, **secrets):
    env = {f"EDDYWATCH_{name}": value for name, value in ({"GRAFANA_TOKEN": "glsa_good"} | secrets).items()}
    env["no_proxy"] = "127.0.0.1"
    return CliRunner().invoke(grafana, ["push", url, *options], env=env, catch_exceptions=False)


def test_a_second_push_replaces_the_first(stub):
    options = ["--influx-version", "2", "--mqtt", "mqtt://broker", "--webhook"]
    for token in ("first", "$econd"):
        result = push(stub.url, *options, INFLUX_TOKEN=token, GRAFANA_WEBHOOK_URL="http://hook.invalid/key")
        assert result.exit_code == 0
        assert [len(each) for each in stub.state.values()] == [1, 1, 2, 6, 4]
        [source] = stub.state["datasources"].values()
        assert source["secureJsonData"] == {"httpHeaderValue1": f"Token {token}"}
    assert stub.interval_s == 10


def test_a_push_uses_the_folder_that_provisioning_made(stub):
    stub.state["folders"]["f3k9"] = {"uid": "f3k9", "title": "Eddywatch"}
    assert push(stub.url).exit_code == 0
    assert list(stub.state["folders"]) == ["f3k9"]
    assert {rule["folderUID"] for rule in stub.state["alert-rules"].values()} == {"f3k9"}


def test_failures_name_their_cause_and_no_secret(stub):
    for url, options, token, cause in (
        (stub.url, [], "hunter2", "Admin role"),
        (stub.url, [], None, "set EDDYWATCH_GRAFANA_TOKEN"),
        (stub.url, ["--webhook"], "glsa_good", "set EDDYWATCH_GRAFANA_WEBHOOK_URL"),
        (stub.url.replace("//", "//admin:hunter2@"), [], "glsa_good", "write Grafana's URL"),
        (f"http://127.0.0.1:{free_port()}", [], "hunter2", "no answer"),
    ):
        with pytest.raises(InputError, match=cause) as raised:
            push(url, *options, GRAFANA_TOKEN=token)
        assert "hunter2" not in str(raised.value)
    assert not any(stub.state.values())
