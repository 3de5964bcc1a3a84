"""deploy/: validated with each file's own checker, and the broker's settings run for real."""

import getpass
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from monitor import load_site
from monitor.catalogue import KINDS
from tests.support.needs import ROOT, program
from tests.support.servers import Server

DEPLOY = ROOT / "deploy"
SECRETS = re.findall(r"^(\w+)=$", (DEPLOY / "env.example").read_text(), re.MULTILINE)
SERVICES = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]


def run(*command, **options):
    return subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=60, **options)


def test_the_compose_file_is_valid_and_needs_its_passwords():
    command = [program("docker-compose"), "-f", DEPLOY / "compose.yaml", "--env-file", DEPLOY / "env.example"]
    command += ["--profile", "demo", "config", "-q"]
    path = {"PATH": os.environ["PATH"]}
    filled = run(*command, env=path | dict.fromkeys(SECRETS, "x"))
    assert (filled.returncode, filled.stderr) == (0, "")
    assert "set it in .env" in run(*command, env=path).stderr
    schema = ["--builtin-schema", "vendor.compose-spec"]
    checked = run(sys.executable, "-m", "check_jsonschema", *schema, DEPLOY / "compose.yaml")
    assert checked.returncode == 0, checked.stdout


def test_services_are_pinned_checked_and_closed():
    for service in SERVICES.values():
        if "image" in service:
            assert re.search(r":\d+\.\d+\.\d+$", service["image"])
            assert service["healthcheck"]["test"]
        assert all(port.startswith("${BIND_ADDRESS:-127.0.0.1}:") for port in service["ports"])
        for name, value in service["environment"].items():
            if name in ("MQTT_OPERATOR_PASSWORD", "MQTT_GAUGE_PASSWORD"):
                assert value == f"${{{name}:-}}"
            elif name.endswith(("PASSWORD", "TOKEN")):
                assert re.fullmatch(r"\$\{(\w+):\?.*\}", value)[1] in SECRETS


def test_grafana_is_given_each_variable_that_its_files_name():
    files = (ROOT / "grafana").rglob("*.yaml")
    named = {name for path in files for name in re.findall(r"\$([A-Z_]+)", path.read_text(encoding="utf-8"))}
    assert named == {name for name in SERVICES["grafana"]["environment"] if not name.startswith("GF_")}


def test_the_unit_is_valid(tmp_path):
    unit = tmp_path / "eddywatch.service"
    # The checker wants the program to exist.
    unit.write_text((DEPLOY / unit.name).read_text().replace("/opt/eddywatch/bin/eddywatch", sys.executable))
    result = run(program("systemd-analyze"), "verify", "--recursive-errors=no", unit)
    assert result.returncode == 0, result.stderr


@pytest.mark.parametrize("name", ["turbine", "floating", "coupled-frame", "tank"])
def test_an_example_site_loads(name):
    assert load_site(DEPLOY / "sites" / f"{name}.toml").instruments


def test_a_shore_monitor_may_publish_every_kind():
    allowed = (DEPLOY / "farm/shore.acl").read_text().partition("user shore")[2].splitlines()
    assert [kind for kind in KINDS if f"topic write eddywatch/+/+/{kind}" not in allowed] == []


class DeployedBroker(Server):
    users = ("monitor", "grafana", "reader")

    def _command(self):
        (self.folder / "data").mkdir(exist_ok=True)
        config = shutil.copytree(DEPLOY / "mosquitto", self.folder / "config", dirs_exist_ok=True)
        listener = f"user {getpass.getuser()}\nlistener {self.port} 127.0.0.1"
        for path in config.iterdir():
            text = path.read_text().replace("/mosquitto/", f"{self.folder}/")
            path.write_text(text.replace("listener 1883", listener))
        passwords = [f"MQTT_{user.upper()}_PASSWORD={user} $ecret" for user in self.users]
        search = f"PATH={Path(program('mosquitto')).parent}:{os.environ['PATH']}"
        return ["env", search, *passwords, "sh", config / "start.sh"]

    def client(self, tool, user, *arguments):
        login = ["-u", user, "-P", f"{user} $ecret"] if user else []
        return run(program(f"mosquitto_{tool}"), "-h", "127.0.0.1", "-p", self.port, *login, *arguments)


def test_the_broker_admits_each_user_to_its_own_topics_and_keeps_messages(tmp_path):
    with DeployedBroker(tmp_path) as broker:
        assert "$ecret" not in (broker.folder / "data/passwords").read_text()
        for stranger in (None, "nobody", "gauge", "operator"):
            assert "not authorised" in broker.client("pub", stranger, "-t", "eddywatch/x", "-n").stderr
        check = SERVICES["mosquitto"]["healthcheck"]["test"][1].replace("$$", "$") + f" -p {broker.port}"
        for password, is_well in (("reader $ecret", True), ("wrong", False)):
            result = run("sh", "-c", check, env=os.environ | {"MQTT_READER_PASSWORD": password})
            assert (result.returncode == 0) == is_well

        session = ["-c", "-i", "controller", "-q", "1", "-t", "eddywatch/#", "-t", "grafana/eddywatch/#"]
        broker.client("sub", "reader", *session, "-E")
        for user in ("reader", "grafana", "monitor"):
            for topic in ("eddywatch/a/b/alert", "grafana/eddywatch/alerts"):
                broker.client("pub", user, "-q", "1", "-t", topic, "-m", user)
        broker.stop()
        broker.start()
        got = broker.client("sub", "reader", *session, "-v", "-C", "2", "-W", "30").stdout.splitlines()
        assert got == ["grafana/eddywatch/alerts grafana", "eddywatch/a/b/alert monitor"]


class BrokerWithEveryUser(DeployedBroker):
    users = (*DeployedBroker.users, "gauge", "operator")


def test_the_monitor_hears_gauges_and_operators_on_their_own_topics_only(tmp_path):
    with BrokerWithEveryUser(tmp_path) as broker:
        session = ["-c", "-i", "monitor", "-q", "1", "-t", "eddywatch/#", "-t", "gauges/#"]
        broker.client("sub", "monitor", *session, "-E")
        for user in ("reader", "gauge", "operator"):
            for topic in ("eddywatch/a/b/alert", "gauges/tower", "eddywatch/a/b/command"):
                broker.client("pub", user, "-q", "1", "-t", topic, "-m", user)
        got = broker.client("sub", "monitor", *session, "-v", "-C", "2", "-W", "30").stdout.splitlines()
        assert got == ["gauges/tower gauge", "eddywatch/a/b/command operator"]
