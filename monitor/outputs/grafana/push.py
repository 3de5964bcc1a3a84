"""Sends the data source, dashboards, contact points and rules through Grafana's HTTP API."""

import json
import os
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any
from urllib.parse import SplitResult, urlsplit

from monitor.errors import InputError
from monitor.outputs.grafana.connections import data_source, receivers, secret_variables
from monitor.outputs.grafana.dashboards import dashboards
from monitor.outputs.grafana.files import FOLDER
from monitor.outputs.grafana.plan import Plan
from monitor.outputs.grafana.queries import Json
from monitor.outputs.grafana.rules import CONTACT, EVERY_S, group_name, rules

TOKEN_VARIABLE = "EDDYWATCH_GRAFANA_TOKEN"
_FOLDER_UID = "eddywatch"


def push_all(plan: Plan, url: str) -> Iterator[str]:
    """Yields the name of each thing once Grafana has it. What an earlier push made is replaced."""
    parts = _split(url)
    try:
        from grafana_client import GrafanaApi  # type: ignore[import-untyped,unused-ignore]
        from grafana_client.client import GrafanaException  # type: ignore[import-untyped,unused-ignore]
    except ImportError:
        raise InputError("a push needs grafana-client: pip install 'eddywatch[grafana]'") from None
    secrets = {name: os.environ.get(name, "").strip() for name in (TOKEN_VARIABLE, *secret_variables(plan))}
    if unset := [name for name, value in secrets.items() if not value]:
        raise InputError(f"a push takes its secrets from the environment: set {', '.join(unset)}")
    if not (secrets[TOKEN_VARIABLE].isascii() and secrets[TOKEN_VARIABLE].isprintable()):
        raise InputError(f"{TOKEN_VARIABLE} holds characters that no token has: copy it again")
    api = GrafanaApi(
        secrets[TOKEN_VARIABLE],
        protocol=parts.scheme,
        host=parts.netloc,
        url_path_prefix=f"{parts.path.strip('/')}/".lstrip("/"),
        timeout=30,
    )
    for what, send in _steps(api, plan, secrets):
        try:
            send()
        except GrafanaException as error:
            reason = str(error)
            for secret in secrets.values():
                reason = reason.replace(secret, "***")
            is_denied = error.status_code in (401, 403)
            hint = f": {TOKEN_VARIABLE} must be a token with the Admin role" if is_denied else ""
            raise InputError(f"Grafana refused {what} ({reason[:300]}){hint}") from None
        except (OSError, ValueError) as error:
            cause = type(error).__name__
            raise InputError(
                f"no answer from a Grafana at {url} for {what} ({cause}): check the URL"
            ) from None
        yield what


def _split(url: str) -> SplitResult:
    try:
        parts = urlsplit(url)
        if parts.scheme in ("http", "https") and parts.hostname and parts.port != 0 and not {*"@?#"} & {*url}:
            return parts
    except ValueError:
        pass
    raise InputError(f"write Grafana's URL as http://HOST:3000, and put its token in {TOKEN_VARIABLE}")


def _steps(api: Any, plan: Plan, secrets: dict[str, str]) -> Iterator[tuple[str, Callable[[], object]]]:
    alerting, folder_uid = api.alertingprovisioning, _FOLDER_UID

    def with_secrets(body: Json) -> Any:
        return json.loads(json.dumps(body, default=lambda each: each.prefix + secrets[each.variable]))

    def fetch_list(fetch: Callable[[], Any]) -> list[Json]:
        known = fetch()
        if not isinstance(known, list):
            raise ValueError("a page that is not Grafana's API, such as a proxy's login")
        return known

    def put(body: Json, fetch: Callable[[], Any], create: Any, update: Any) -> None:
        if any(each.get("uid") == body["uid"] for each in fetch_list(fetch)):
            update(body["uid"], with_secrets(body))
        else:
            create(with_secrets(body))

    def put_folder() -> None:
        nonlocal folder_uid
        # Reuse a folder made by provisioning files, which has our title but a uid of Grafana's choosing.
        uids = {each["uid"]: each.get("title") for each in fetch_list(api.folder.get_all_folders)}
        if folder_uid not in uids:
            folder_uid = next((uid for uid, title in uids.items() if title == FOLDER), folder_uid)
        if folder_uid not in uids:
            api.folder.create_folder(uid=folder_uid, title=FOLDER)

    def put_rules() -> None:
        place = {"folderUID": folder_uid, "ruleGroup": group_name(plan), "orgID": 1}
        calls = (alerting.get_alertrules_all, alerting.create_alertrule, alerting.update_alertrule)
        for rule in rules(plan):
            put(rule | place, *calls)
        # Shorten the group's interval: the default of one minute would miss gusts.
        group = alerting.get_rule_group(folder_uid, group_name(plan))
        alerting.update_rule_group(folder_uid, group_name(plan), group | {"interval": EVERY_S})

    yield "the folder", put_folder
    sources = api.datasource
    calls = (sources.list_datasources, sources.create_datasource, sources.update_datasource_by_uid)
    yield "the data source", partial(put, data_source(plan), *calls)
    for dashboard in dashboards(plan):
        body = {"dashboard": dashboard, "folderUid": folder_uid, "overwrite": True}
        yield f"the dashboard {dashboard['title']}", partial(api.dashboard.update_dashboard, body)
    calls = (alerting.get_contactpoints, alerting.create_contactpoint, alerting.update_contactpoint)
    for receiver in receivers(plan):
        yield f"the {receiver['type']} contact point", partial(put, receiver | {"name": CONTACT}, *calls)
    yield "the alert rules", put_rules
