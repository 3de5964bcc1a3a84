"""Gauges have a raw archive, a refill and a clock, and a site of gauges alone is reported and exported."""

import csv
import json
import shutil

import numpy as np
import pytest
import rainflow
import xarray

from benchmarks.gauge_kills import NAMES, RATE_HZ, run_with_kills, steps_back
from benchmarks.validation.report import read_report
from monitor.archive.gauges import gauge_configuration
from monitor.archive.segments import Arrival, Event
from monitor.archive.state import StateStore
from monitor.archive.writer import Archive
from monitor.config.loads import Load
from monitor.signals.gauge import GaugePipeline
from tests.support.running import json_lines, printed_by

START_S = 1_735_689_600
LOADS = np.random.default_rng(5).normal(50, 9, 600).round(2).tolist()
TOPIC = Load(topic="gauges/tower", field="kn", time_field="t", unit="kN", window=10, hop=5)
SITE = """
data = "data"
mqtt.url = "mqtt://127.0.0.1:1"
loads.tower = { topic = "gauges/tower", field = "kn", time_field = "t", unit = "kN", scale = 2, window = 10 }
"""


def equivalent(loads, m):
    return (sum(count * size**m for size, count in rainflow.count_cycles(loads)) / (len(loads) / 10)) ** (
        1 / m
    )


@pytest.fixture
def site(tmp_path):
    """A folder with a site file, and the archive of a minute of its topic at 10 Hz."""
    with Archive(tmp_path / "data", ["tower"], 10**9) as archive:
        archive.writers["tower"].configuration = gauge_configuration(TOPIC)
        for n, load in enumerate(LOADS):
            line = json.dumps({"t": START_S + n / 10, "kn": load}).encode() + b"\n"
            archive.writers["tower"].add(Arrival(START_S * 10**9 + n * 10**8, line))
        # The monitor was killed in the middle of a write.
        archive.writers["tower"].add(Arrival((START_S + 60) * 10**9, line[:-3]))
    (tmp_path / "site.toml").write_text(SITE)
    return tmp_path


def test_totals_after_kills_are_those_of_a_replay(tmp_path):
    live, replayed = run_with_kills(tmp_path, [1.3, 0.7], seed=1)
    for name in NAMES:
        assert steps_back(live[name]) == 0
        last, expected = live[name][-1], replayed[name][-1]
        assert last["total_cycles"] == expected["total_cycles"] > 10, name
        assert last["total_damage"] == pytest.approx(expected["total_damage"], rel=1e-9)
        # The sample at a kill may be taken twice, which adds its time but no cycle.
        assert last["total_observed_s"] == pytest.approx(expected["total_observed_s"], abs=3 / RATE_HZ)


@pytest.mark.parametrize(
    ("arguments", "scale"),
    [(["data"], 1), (["--config", "site.toml"], 2), (["--config", "site.toml", "data"], 2)],
)
def test_a_replay_takes_the_archives_settings_or_the_site_files(site, arguments, scale):
    last = json_lines(printed_by("replay", *arguments, "--jsonl", cwd=site))["load"][-1]
    assert (last["instrument"], last["unit"]) == ("tower", "kN")
    assert last["total_del"] == pytest.approx(scale * equivalent(LOADS, 10))


def test_a_live_gauge_without_an_archive_is_left_out_beside_another_source(site, capsys):
    shutil.rmtree(site / "data")
    (site / "g.txt").write_text("1\n2\n3\n")
    (site / "site.toml").write_text(f"{SITE}loads.file = {{ source = 'g.txt', rate = 1 }}")
    messages = json_lines(printed_by("replay", "--config", "site.toml", "--jsonl", cwd=site))["load"]
    assert {each["instrument"] for each in messages} == {"file"}
    assert "not archived: tower" in capsys.readouterr().err


def test_gauges_alone_are_exported(site):
    assert printed_by("export", "data", "-o", "out.csv", "--window", 20, cwd=site).split() == [
        "out_loads.csv"
    ]
    with (site / "out_loads.csv").open(encoding="utf-8-sig") as file:
        means = [float(row["mean"]) for row in csv.DictReader(file)]
    assert means == pytest.approx(np.reshape(LOADS, (3, 200)).mean(axis=1))
    (name,) = printed_by("export", "--config", "site.toml", "-o", "out.nc", cwd=site).split()
    with xarray.open_dataset(site / name) as found:
        np.testing.assert_allclose(found["max"], 2 * np.reshape(LOADS, (6, 100)).max(axis=1), rtol=1e-6)


def test_gauges_alone_are_reported(site):
    printed_by("report", "data", "-o", "report.html", cwd=site)
    (chapter,) = read_report(site / "report.html")["instruments"]
    windows = np.reshape(LOADS, (6, 100))
    mean, highest, ranges = (each["y"] for each in chapter["sections"]["Load over time"][0]["series"])
    assert mean == pytest.approx(windows.mean(axis=1), rel=1e-4)
    assert highest == pytest.approx(windows.max(axis=1), rel=1e-4)
    assert ranges == pytest.approx([equivalent(each, 10) for each in windows], rel=1e-4)
    (totals,) = chapter["sections"]["Through-life load and damage"][0]["rows"]
    assert totals[3] == pytest.approx(equivalent(LOADS, 10), rel=1e-4)


@pytest.mark.parametrize(("clock", "behind_s"), [("auto", 0), ("instrument", 3600)])
def test_a_gauges_clock_is_corrected_as_an_instruments_is(clock, behind_s):
    gauge = GaugePipeline("site", "g", Load(source="x", column=2, time_column=1, clock=clock), StateStore())
    for n, load in enumerate(LOADS):
        gauge.feed(f"{START_S - 3600 + n / 10:.1f},{load}\n".encode(), START_S * 10**9 + n * 10**8)
    now_s = START_S + 59.9
    assert gauge.clock_offset_s == pytest.approx(-3600)
    assert (now_s - gauge.last_ns / 1e9, gauge.newest_due_ns / 1e9) == pytest.approx(
        (behind_s, now_s), abs=0.01
    )


def test_a_backlog_is_late_and_moves_no_time():
    gauge = GaugePipeline("site", "g", Load(source="x", column=2, time_column=1), StateStore())
    for n, load in enumerate(LOADS[:200]):
        arrival_s = START_S + n / 10 + 30 * (n >= 100)
        gauge.feed(f"{START_S + n / 10:.1f},{load}\n".encode(), round(arrival_s * 10) * 10**8)
    assert (gauge.last_ns / 1e9, gauge.newest_due_ns / 1e9) == pytest.approx((START_S + 19.9,) * 2, abs=0.2)


def test_no_part_of_a_number_is_counted_on_either_side_of_a_cut():
    gauge, windows = GaugePipeline("site", "g", Load(source="x", rate=10), StateStore()), []
    for n, data in enumerate([b"00\n500\n501\n5", None, b"02\n503\n50"]):
        windows += gauge.take(
            Arrival(START_S * 10**9 + n * 10**8, data or b"", Event.DATA if data else Event.CUT)
        )
    assert gauge.cut(is_end=True)[0].loads.tolist() == [500, 501, 503]
