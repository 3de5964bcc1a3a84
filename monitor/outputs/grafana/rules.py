"""Grafana's alert rules. They tell people; a controller is told by the monitor's own rules."""

from zlib import crc32

from monitor.catalogue import METRICS
from monitor.outputs.grafana.plan import Limit, Plan
from monitor.outputs.grafana.queries import SOURCE, Json, stored, target

CONTACT = "eddywatch"
EVERY_S = 10
_EXPRESSIONS = {"type": "__expr__", "uid": "__expr__"}


def group_name(plan: Plan) -> str:
    return f"eddywatch-{plan.site}" if plan.site else "eddywatch"


def rules(plan: Plan) -> list[Json]:
    def above(key: str, title: str, limit: Limit, step_s: int, reducer: str, hold_s: int) -> Json:
        metric = METRICS[limit.metric]
        unit = "" if metric.unit == "1" else f" {metric.unit}"
        summary = f"{metric.name} is above {limit.above:g}{unit}"
        query = _query(plan, limit.metric, "mean({})", step_s)
        span_s = max(plan.fresh_s(metric.kind), 2 * EVERY_S)
        return _rule(plan, key, title, summary, query, span_s, ("gt", limit.above), reducer, hold_s)

    # A dead monitor writes nothing, so count `status` over a long span, in which silence shows as zeros.
    heard = _query(plan, "status.uptime_s", "moving_average(count({}), 3)", 20, fill="0")
    pings = _query(plan, "status.counters.pings", "max({})", 10)
    data_age = Limit("status.data_age_s", plan.data_age_s)
    return [
        above("ti", "High turbulence", plan.ti, plan.hop_s, "last", 60),
        above("waves", "High waves", plan.waves, plan.hop_s, "last", 60),
        # Take the highest mean since before the last evaluation, so that no gust falls between two.
        above("overspeed", "Overspeed", plan.speed, 2, "max", 0),
        above("no-data", "No data", data_age, 2, "last", 0) | {"noDataState": "Alerting"},
        _rule(
            plan,
            "no-start",
            "No data yet",
            "no ping since the monitor started",
            pings,
            30,
            ("lt", 1),
            hold_s=60,
        ),
        _rule(plan, "no-status", "Monitor silent", "its monitor sends no status", heard, 3600, ("lt", 0.1)),
    ]


def _query(plan: Plan, metric: str, selection: str, step_s: int, fill: str = "none") -> str:
    measurement, field = stored(metric)
    # The name needs no escaping: the site file's check allows no quote or backslash in it.
    of_site = f"\"site\" = '{plan.site}' AND " if plan.site else ""
    return (
        f"SELECT {selection.format(field)} FROM {measurement} WHERE {of_site}$timeFilter"
        f' GROUP BY time({step_s}s), "site", "instrument" fill({fill})'
    )


def _rule(
    plan: Plan,
    key: str,
    title: str,
    summary: str,
    query: str,
    span_s: int,
    test: tuple[str, float],
    reducer: str = "last",
    hold_s: int = 0,
) -> Json:
    condition = {"evaluator": {"type": test[0], "params": [test[1]]}}
    expressions: dict[str, Json] = {
        "B": {"type": "reduce", "expression": "A", "reducer": reducer, "settings": {"mode": "dropNN"}},
        "C": {"type": "threshold", "expression": "B", "conditions": [condition]},
    }
    models: list[Json] = [target(query) | {"intervalMs": 1000}]
    models += [{"refId": ref, "datasource": _EXPRESSIONS, **each} for ref, each in expressions.items()]
    rule: Json = {
        # Hash the site's name, which may have 64 characters, to fit the 40 of a uid.
        "uid": f"eddywatch-{key}" + (f"-{crc32(plan.site.encode()):08x}" if plan.site else ""),
        "title": f"{title} at {plan.site}" if plan.site else title,
        "condition": "C",
        "data": [
            {
                "refId": model["refId"],
                "datasourceUid": model["datasource"]["uid"],
                "relativeTimeRange": {"from": span_s if model["datasource"] == SOURCE else 0, "to": 0},
                "model": model,
            }
            for model in models
        ],
        "for": f"{hold_s}s",
        # Missing data are normal: slack water has no TI, and a tank no waves. Other rules detect silence.
        "noDataState": "OK",
        "execErrState": "Error",
        "labels": {"severity": "warning" if key in ("ti", "waves") else "critical"},
        "annotations": {"summary": "{{ $labels.site }}/{{ $labels.instrument }}: " + summary},
    }
    if plan.mqtt_url or plan.has_webhook:
        rule["notification_settings"] = {"receiver": CONTACT, "group_wait": "1s", "group_interval": "10s"}
    return rule
