"""Every query, on a real InfluxDB. Macros, reductions and thresholds are applied as Grafana documents them."""

import re
import time
import urllib.request
from dataclasses import replace

import pytest

from monitor.outputs.grafana.dashboards import dashboards
from monitor.outputs.grafana.plan import Limit, Plan
from monitor.outputs.grafana.rules import rules
from streaming import Message
from streaming.influx.lines import to_lines
from tests.support.running import eddywatch
from tests.support.servers import InfluxDb

PLAN = Plan()
ROTOR = replace(PLAN, ti=Limit("stats.rotor.ti_u", 0.2), speed=Limit("flow.rotor.speed", 3.0))


@pytest.fixture(scope="module")
def influx(tmp_path_factory):
    with InfluxDb(tmp_path_factory.mktemp("grafana")) as server:
        server.query("", "CREATE DATABASE db")
        yield server


def store(influx, site, kind, time_s, body, instrument="one"):
    message = Message(kind, site, instrument, int(time_s * 1e9), body)
    lines = "\n".join(to_lines(message.payload, message.time_ns)).encode()
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    opener.open(f"{influx.url}/write?db=db", lines, 30).close()


def ask(influx, query, now_s, span_s=600, **variables):
    now_ms = int(now_s * 1000)
    query = query.replace("$timeFilter", f"time >= {now_ms - span_s * 1000}ms and time <= {now_ms}ms")
    query = query.replace("$__interval", "5s").replace("now()", f"{now_ms}ms")
    query = re.sub(r"\$\{(\w+):regex\}", lambda found: re.escape(variables[found[1]]), query)
    return influx.query("db", query)


def filled(rows):
    return {name for row in rows for name, value in row.items() if value is not None}


def test_every_query_returns_values_from_the_demo(influx):
    result = eddywatch("demo", "--seconds", 2.5, "--influx", f"{influx.url}/db", "--jsonl")
    assert result.returncode == 0, result.stderr
    [last] = influx.query("db", """SELECT last("link") FROM "status" WHERE "site" = 'demo'""")
    now_s = last["time"] / 1e9
    for instrument in ("turbine", "tank"):
        for ago_s, state in enumerate(("resolved", "unknown", "firing"), 1):
            event = {"name": "gust", "state": state, "severity": "info", "reason": "why", "replayed": False}
            store(influx, "demo", "alert", now_s - ago_s, event, instrument)

    empty = []
    for dashboard in dashboards(PLAN):
        chosen = {each["name"]: each["current"]["value"] for each in dashboard["templating"]["list"]}
        for selector in dashboard["templating"]["list"]:
            rows = ask(influx, selector["query"], now_s, **chosen)
            assert chosen[selector["name"]] in {row["value"] for row in rows}
        targets = [each["target"] for each in dashboard["annotations"]["list"]]
        for target in targets + [each for panel in dashboard["panels"] for each in panel["targets"]]:
            rows = ask(influx, target["query"], now_s, **chosen)
            # A sound instrument has no error.
            if not rows or set(rows[0]) - filled(rows) - {"error"}:
                empty.append((target["query"], rows[-1:]))
            for tag in re.findall(r"\$tag_(\w+)", target["alias"]):
                assert all(float(row[tag]) > 0 for row in rows)
    for rule in rules(replace(PLAN, site="demo")) + rules(replace(ROTOR, site="demo")):
        if not verdicts(influx, rule, now_s):
            empty.append(rule["title"])
    assert not empty

    rows = influx.query(
        "db", """SELECT last("range") FROM profile WHERE instrument = 'turbine' GROUP BY distance"""
    )
    assert len(rows) == 42
    assert [float(row["distance"]) for row in rows] == pytest.approx(
        sorted(row["last"] for row in rows), abs=1e-3
    )


def test_a_tile_shows_neither_an_old_value_nor_one_from_before_a_null(influx):
    [tile] = [panel for panel in dashboards(PLAN)[0]["panels"] if panel["title"] == "Inflow TI, full"]
    start_s = time.time() - 1000

    def shown(after_s):
        rows = ask(influx, tile["targets"][0]["query"], start_s + after_s, site="tile", instrument="one")
        return [row["value"] for row in rows]

    store(influx, "tile", "stats", start_s, {"window_s": 300, "rotor": {"ti_u_full": 0.1}})
    assert (shown(4), shown(40)) == ([0.1], [])
    store(influx, "tile", "stats", start_s + 5, {"window_s": 300, "rotor": {"ti_u_full": None, "ti_u": 0.2}})
    assert shown(6) == [None]


def verdicts(influx, rule, now_s):
    """Whether the condition is true, by instrument."""
    query, reduce, threshold = rule["data"]
    series = {}
    for row in ask(influx, query["model"]["query"], now_s, query["relativeTimeRange"]["from"]):
        [value] = [row[name] for name in row.keys() - {"time", "site", "instrument"}]
        series.setdefault(row["instrument"], []).extend([] if value is None else [value])
    reducer = {"last": lambda values: values[-1], "max": max}[reduce["model"]["reducer"]]
    test = threshold["model"]["conditions"][0]["evaluator"]
    compare = {"gt": float.__gt__, "lt": float.__lt__}[test["type"]]
    return {name: compare(float(reducer(values)), test["params"][0]) for name, values in series.items()}


@pytest.mark.parametrize(
    ("plan", "title", "kind", "calm", "event", "ago_s"),
    [
        (PLAN, "High turbulence", "flow", {"ti_u": 0.19}, {"ti_u": 0.21}, 1),
        (ROTOR, "High turbulence", "stats", {"rotor": {"ti_u": 0.19}}, {"rotor": {"ti_u": 0.21}}, 1),
        (PLAN, "High waves", "stats", {"waves": {"hm0": 0.7}}, {"waves": {"hm0": 0.9}}, 1),
        (PLAN, "Overspeed", "flow", {"speed": 2.9}, {"speed": 3.1}, 7),
        (ROTOR, "Overspeed", "flow", {"rotor": {"speed": 2.9}}, {"rotor": {"speed": 3.1}}, 7),
        (PLAN, "No data", "status", {"data_age_s": 29}, {"data_age_s": 31}, 1),
    ],
)
def test_a_rule_is_true_only_on_its_event(influx, plan, title, kind, calm, event, ago_s):
    site, now_s = f"site-{time.time_ns()}", time.time()
    [rule] = [each for each in rules(replace(plan, site=site)) if each["title"] == f"{title} at {site}"]
    for each_s in (13, 7, 1):
        store(influx, site, kind, now_s - each_s, calm, "calm")
        store(influx, site, kind, now_s - each_s, event if each_s == ago_s else calm, "hit")
    store(influx, site, kind, now_s - 100, event, "calm")
    store(influx, "elsewhere", kind, now_s - 1, event, "calm")
    assert verdicts(influx, rule, now_s) == {"calm": False, "hit": True}


def test_an_instrument_that_never_started_and_a_dead_monitor_are_noticed(influx):
    now_s = time.time()
    for name, ago_s, pings in (("well", 5, 9), ("unplugged", 5, 0), ("dead", 70, 9)):
        store(influx, "quiet", "status", now_s - ago_s, {"uptime_s": 99, "counters": {"pings": pings}}, name)
    *_, no_data, no_start, no_status = rules(replace(PLAN, site="quiet"))
    assert (verdicts(influx, no_data, now_s), no_data["noDataState"]) == ({}, "Alerting")
    assert verdicts(influx, no_start, now_s) == {"well": False, "unplugged": True}
    assert verdicts(influx, no_status, now_s) == {"well": False, "unplugged": False, "dead": True}


def test_a_map_has_the_cells_of_a_head_that_looks_down_below_it(influx):
    [query] = next(each for each in dashboards(PLAN)[1]["panels"] if each["type"] == "heatmap")["targets"]
    now_s = time.time()
    for instrument, heights_m, expected in (("bed", [2, 3], {1: 5, 2: 6}), ("bow", [37, 36], {-1: 5, -2: 6})):
        cells = {"range": [1, 2], "height": heights_m, "speed": [5, 6]}
        store(influx, "raft", "stats", now_s - 10, {"window_s": 300, "cells": cells}, instrument)
        rows = ask(influx, query["query"], now_s, site="raft", instrument=instrument)
        # Grafana names each series by its tags, and orders the rows by those numbers.
        names = (
            re.sub(r"\[\[tag_(\w+)]]|\$tag_(\w+)", lambda tag, row=row: row[tag[1] or tag[2]], query["alias"])
            for row in rows
        )
        assert {
            float(name): row["mean"] for name, row in zip(names, rows, strict=True) if row["mean"]
        } == expected
