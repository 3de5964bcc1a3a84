"""The generated files: current, true to Grafana's schemas, and free of secrets."""

import json
import re

import pytest
import yaml
from click.testing import CliRunner
from jsonschema import Draft7Validator

from monitor.cli.grafana import grafana
from monitor.errors import InputError
from tests.support.needs import ROOT, SHARED, lacking


def write(folder, *options):
    CliRunner().invoke(grafana, ["write", str(folder), *map(str, options)], catch_exceptions=False)
    return texts(folder)


def texts(folder):
    return {p.relative_to(folder).as_posix(): p.read_text(encoding="utf-8") for p in folder.rglob("*.*")}


def provisioned(files, name):
    return yaml.safe_load(files[f"provisioning/{name}.yaml"])


def check(value, file, definition):
    def mend(node):
        # The schemas give "any value" the type object.
        if node.get("additionalProperties") == {} and "properties" not in node:
            node.pop("type", None)
        return node

    path = SHARED / "grafana-schemas" / f"{file}.jsonschema.json"
    if not path.exists():
        lacking("Grafana's schemas are not in ../shared/grafana-schemas")
    definitions = json.loads(path.read_bytes(), object_hook=mend)["definitions"]
    Draft7Validator({"definitions": definitions, "$ref": f"#/definitions/{definition}"}).validate(value)


def test_the_default_set_is_what_the_manuals_command_writes(tmp_path):
    manual = (ROOT / "docs/grafana.md").read_text(encoding="utf-8")
    command = re.search(r"^eddywatch grafana write grafana (.*)", manual, re.MULTILINE)
    is_current = write(tmp_path, *command[1].split()) == texts(ROOT / "grafana")
    assert is_current, f"grafana/ is out of date: run {command[0]}"


@pytest.mark.parametrize("name", ["turbine", "column", "tank", "health"])
def test_a_dashboard_passes_the_schemas(name):
    dashboard = json.loads((ROOT / f"grafana/dashboards/eddywatch-{name}.json").read_bytes())
    check(dashboard, "dashboard", "Dashboard")
    for panel in dashboard["panels"]:
        schema = panel["type"].replace("-", "")
        check(panel["options"], schema, "Options")
        if schema in ("timeseries", "xychart"):
            check(panel["fieldConfig"]["defaults"]["custom"], schema, "FieldConfig")
        if "ti_u" in panel["targets"][0]["query"]:
            assert panel["fieldConfig"]["defaults"]["unit"] == "percentunit"


def test_rules_and_contacts_pass_the_schemas_and_refer_to_what_exists():
    files = texts(ROOT / "grafana")
    [source] = provisioned(files, "datasources/eddywatch")["datasources"]
    [contact] = provisioned(files, "alerting/eddywatch-contacts")["contactPoints"]
    [group] = provisioned(files, "alerting/eddywatch-rules")["groups"]
    webhook, mqtt = contact["receivers"]
    check(webhook, "alerting", "ContactPoint")
    assert (mqtt["type"], mqtt["settings"]["brokerUrl"]) == ("mqtt", "tcp://mosquitto:1883")
    for rule in group["rules"]:
        check(rule | {"folderUID": "f", "ruleGroup": "g", "orgID": 1}, "alerting", "Rule")
        query, reduce, threshold = rule["data"]
        check(reduce["model"], "expr", "TypeReduce")
        check(threshold["model"], "expr", "TypeThreshold")
        assert query["datasourceUid"] == source["uid"]
        assert rule["notification_settings"]["receiver"] == contact["name"]
        chain = [reduce["model"]["expression"], threshold["model"]["expression"], rule["condition"]]
        assert chain == [each["refId"] for each in rule["data"]]


@pytest.mark.parametrize(
    ("version", "secret"),
    [
        (1, {"password": "$EDDYWATCH_INFLUX_PASSWORD"}),
        (2, {"httpHeaderValue1": "Token $EDDYWATCH_INFLUX_TOKEN"}),
        (3, {"password": "$EDDYWATCH_INFLUX_TOKEN"}),
    ],
)
def test_secrets_are_references_and_a_dollar_stays_text(tmp_path, version, secret):
    servers = ["--influx", "http://me:hunter2@db:8086/a$b", "--mqtt", "mqtt://me:hunter2@broker"]
    files = write(tmp_path, *servers, "--influx-version", version)
    [source] = provisioned(files, "datasources/eddywatch")["datasources"]
    assert (source["url"], source["jsonData"]["dbName"]) == ("http://db:8086", "a$$b")
    assert source["secureJsonData"] == secret
    assert "hunter2" not in "".join(files.values())


def test_a_site_file_gives_limits_and_options_win(tmp_path):
    files = write(tmp_path, "--config", ROOT / "deploy/sites/turbine.toml", "--waves-above", 3)
    ti, waves, speed, *_ = provisioned(files, "alerting/eddywatch-rules")["groups"][0]["rules"]
    limits = [r["data"][2]["model"]["conditions"][0]["evaluator"]["params"][0] for r in (ti, waves, speed)]
    assert limits == [0.2, 3, 3.2]
    assert '("rotor_speed") FROM "flow" WHERE "site" = \'sound\'' in speed["data"][0]["model"]["query"]


@pytest.mark.parametrize(
    ("options", "cause"), [(["--ti-above", 15], "fraction"), (["--influx", "db"], "URL")]
)
def test_bad_options_are_named(tmp_path, options, cause):
    with pytest.raises(InputError, match=cause):
        write(tmp_path, *options)


def test_a_site_of_loads_alone_gets_the_usual_limits(tmp_path):
    (tmp_path / "site.toml").write_text('[instruments]\n[loads.gauge]\nsource = "gauge.txt"\n')
    files = write(tmp_path / "out", "--config", tmp_path / "site.toml")
    assert "stats.waves.hm0 is above 0.8 m" in files["provisioning/alerting/eddywatch-rules.yaml"]


def test_dashboards_and_rules_share_a_folder_and_selectors_follow_the_time_range(tmp_path):
    files = {name: json.loads(text) for name, text in write(tmp_path).items()}
    (provider,) = files["provisioning/dashboards/eddywatch.yaml"]["providers"]
    (group,) = files["provisioning/alerting/eddywatch-rules.yaml"]["groups"]
    assert (provider["folder"], provider.get("folderUid")) == (group["folder"], None)
    for selector in files["dashboards/eddywatch-tank.json"]["templating"]["list"]:
        assert (selector["query"].endswith("$timeFilter"), selector["refresh"]) == (True, 2)
