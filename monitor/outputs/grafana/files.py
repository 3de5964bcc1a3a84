"""Grafana's provisioning files. They are written as JSON, which is also YAML."""

import json
from pathlib import Path
from typing import Any

from monitor.errors import InputError
from monitor.outputs.grafana.connections import Secret, data_source, receivers
from monitor.outputs.grafana.dashboards import dashboards
from monitor.outputs.grafana.plan import Plan
from monitor.outputs.grafana.rules import CONTACT, EVERY_S, group_name, rules

FOLDER = "Eddywatch"


def write_files(plan: Plan, folder: Path, seen_as: str) -> int:
    """`seen_as` is the folder's path for Grafana. Returns how many files there are."""
    provider = {
        "name": "eddywatch",
        "orgId": 1,
        # Name the folder by title alone, as the rules do. They load first, so a uid would make a second one.
        "folder": FOLDER,
        "type": "file",
        "allowUiUpdates": False,
        "options": {"path": seen_as.rstrip("/\\") + "/dashboards"},
    }
    group = {"orgId": 1, "name": group_name(plan), "folder": FOLDER, "interval": f"{EVERY_S}s"}
    contacts = [{"orgId": 1, "name": CONTACT, "receivers": receivers(plan)}] if receivers(plan) else []
    provisioning = {
        "datasources/eddywatch": {"datasources": _with_references([data_source(plan)])},
        "dashboards/eddywatch": {"providers": _with_references([provider])},
        "alerting/eddywatch-contacts": {"contactPoints": _with_references(contacts)},
        # The rules are not escaped, because Grafana expands no variables in their queries and annotations.
        "alerting/eddywatch-rules": {"groups": [group | {"rules": rules(plan)}]},
    }
    files = {f"provisioning/{name}.yaml": {"apiVersion": 1, **body} for name, body in provisioning.items()}
    files |= {f"dashboards/{each['uid']}.json": each for each in dashboards(plan)}
    for name, body in files.items():
        path = folder / name
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(json.dumps(body, indent=1, ensure_ascii=False).encode() + b"\n")
        except OSError as error:
            raise InputError(f"cannot write {path} ({error.strerror}): choose another folder") from None
    return len(files)


def _with_references(value: Any) -> Any:
    """Write each secret as $NAME, which Grafana takes from its environment, and escape other dollars."""
    match value:
        case Secret():
            return f"{value.prefix}${value.variable}"
        case str():
            return value.replace("$", "$$")
        case list():
            return [_with_references(each) for each in value]
        case dict():
            return {key: _with_references(each) for key, each in value.items()}
    return value
