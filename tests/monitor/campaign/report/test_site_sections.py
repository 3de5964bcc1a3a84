import numpy as np
import pytest

from benchmarks.validation.report import blocks, read_report, table
from drivers import Head
from monitor.archive.settings import write_settings
from monitor.campaign.report.numbers import Duration, cell_text, quantity_text, scaled_cells
from monitor.campaign.report.site import history
from streaming import Journal
from tests.monitor.campaign.report.test_report import make, store
from tests.support.browser import browser
from tests.support.known_flow import earth_beams, stream
from tests.support.running import one_instrument, process

HEIGHT_M = np.array([5.0, 15.0, 25.0])
SPEED_M_S = np.array([1.0, 2.0, 3.0])
# Windows 11 to 14 are an outage. Even windows run at half the speed, and the last five have waves.
NUMBERS = [n for n in range(1, 25) if not 11 <= n <= 14]


def window(n):
    speed = SPEED_M_S * (1 if n % 2 else 0.5)
    alike = {"ti_u": 0.1, "uu": 0.06, "vv": 0.04, "ww": 0.02, "tke": 0.06, "uv": -0.003, "north": 0.0}
    cells = {key: [value] * 3 for key, value in alike.items()}
    cells |= {"speed": speed, "east": speed, "dissipation": 1e-3 / HEIGHT_M, "speed_max": speed + n / 100}
    return {
        "window_s": 300,
        "pings": 600,
        "coverage": 1,
        "depth": 30 + n / 10,
        "flags": [],
        "cells": cells | {"height": HEIGHT_M, "range": HEIGHT_M, "flags": [[]] * 3},
        "waves": {"present": n > 19, "hm0": None if n < 3 else 2.1 if n > 19 else 0.1},
        "tide": {"state": "flood", "flood_direction": 90, "source": "configured"},
    }


def event(state, name="gust"):
    return {"name": name, "state": state, "severity": "warning", "reason": "<b>fast</b>"}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    store(folder, "stats", {300 * n: window(n) for n in NUMBERS})
    states = {
        600: "firing",
        700: "firing",
        900: "resolved",
        1000: "resolved",
        2000: "firing",
        2100: "unknown",
    }
    store(folder, "alert", {s: event(state) for s, state in states.items()} | {7000: event("firing", "tilt")})
    write_settings(one_instrument({"data": str(folder), "density": 1000.0}), qc=True)
    return folder


@pytest.fixture(scope="module")
def chapter(folder):
    return make(folder, folder)


def test_a_picture_has_each_window_and_leaves_an_outage_blank(chapter):
    picture = blocks(chapter)["speed_depth_time"]["series"][0]
    assert picture["y"] == [5, 15, 25]
    assert (picture["x"][0], picture["x"][-1]) == ("2025-01-01 00:02:30", "2025-01-01 01:57:30")
    assert picture["z"][2] == [(3 if n % 2 else 1.5) if n in NUMBERS else None for n in range(1, 25)]


def test_a_long_picture_is_pooled_and_the_level_keeps_its_extremes(folder, tmp_path, monkeypatch):
    monkeypatch.setattr(history, "_MOST_COLUMNS", 12)
    monkeypatch.setattr(history, "_MOST_ROWS", 2)
    found = blocks(make(tmp_path, folder))
    picture = found["speed_depth_time"]["series"][0]
    assert picture["y"] == [10, 25]
    assert picture["z"][1] == [2.25] * 5 + [None] * 2 + [2.25] * 5
    highest, lowest = found["water_level"]["series"]
    assert highest["y"][-1] - lowest["y"][0] == pytest.approx(2.3)


def test_power_density_is_the_mean_cube_at_the_sites_density(chapter):
    # The cells' mean cube is 12 m³/s³, and an eighth of that in every other window.
    (row,) = table(chapter, "power_density")
    assert (row["Mean (W/m²)"], row["Highest (W/m²)"]) == pytest.approx((500 * 6.75, 500 * 12))
    assert chapter["summary"]["Mean power density"] == "3.38 kW/m²"
    assert blocks(chapter)["power_density_by_tide"]["series"][0]["x"] == pytest.approx(
        500 * 0.5625 * SPEED_M_S**3, rel=1e-5
    )


def test_profiles_of_total_intensity_anisotropy_stress_and_dissipation(chapter):
    # Of the 15 calm windows, 8 are fast. √(2·TKE/3) is 0.2 m/s.
    expected = {
        "ti_total": 100 * 0.2 / SPEED_M_S * (8 + 2 * 7) / 15,
        "anisotropy": [0.2] * 3,
        "uv": [-0.003] * 3,
        "dissipation": 1e-3 / HEIGHT_M,
    }
    for key, values in expected.items():
        assert blocks(chapter)[f"{key}_by_tide"]["series"][0]["x"] == pytest.approx(values, rel=1e-5)


def test_hm0_and_speed_are_counted_together(chapter):
    figure = blocks(chapter)["hm0_and_speed"]
    (series,) = figure["series"]
    windows = np.nan_to_num(np.array(series["z"], float)) * 18 / 100
    found = {(series["y"][i], round(series["x"][j])): round(windows[i, j]) for i, j in np.argwhere(windows)}
    assert found == {(0.125, 1): 6, (0.125, 2): 7, (2.125, 1): 3, (2.125, 2): 2}
    assert "2 windows without" in figure["caption"]


def test_the_highest_pings_are_of_the_disk_if_there_is_one(chapter, folder, tmp_path):
    first = table(chapter, "highest_pings")[0]
    assert list(first.values()) == ["2025-01-01 01:55:00", "flood", 3.23, 3, 25, 2.1]
    in_disk = make(tmp_path, folder, "--hub-height", 15, "--diameter", 8)
    assert table(in_disk, "highest_pings")[0]["Ping (m/s)"] == 2.23


def test_a_window_gives_its_highest_ping_without_spikes():
    head = Head(rate_hz=4.0, cells=4, heading_deg=90.0)
    east = 1.5 + 0.3 * np.sin(2 * np.pi * np.arange(480) / 80)
    beams = east[:, None, None] * earth_beams("signature", head)[:, :1]
    beams = beams + np.random.default_rng(0).normal(0, 0.002, (480, 4, 4))
    beams[180, 0, 1] += 1.5
    stats = process(stream("signature", head, beams), window=120, hop=120)["stats"][-1]
    assert stats["cells"]["speed_max"] == pytest.approx([1.8] * 4, abs=0.02)


def test_alerts_become_episodes_even_if_they_fired_before_the_period(chapter, folder, tmp_path):
    def episodes(chapter):
        return [(row["Rule"], row["Lasted (s)"], row["Ending"]) for row in table(chapter, "alert_episodes")]

    assert episodes(chapter) == [
        ("gust", 300, "resolved"),
        ("gust", 100, "unknown"),
        ("tilt", 200, "still firing"),
    ]
    assert [(row["Episodes"], row["Firing (s)"]) for row in table(chapter, "alerts")] == [(2, 400), (1, 200)]
    later = make(tmp_path, folder, "--start", "2025-01-01T00:14:00", "--end", "2025-01-01T00:30:00")
    assert episodes(later) == [("gust", 60, "resolved")]


def test_each_window_is_read_once(folder, tmp_path, monkeypatch):
    kinds, scan = [], Journal.scan

    def counting(journal, kind, *arguments):
        for message in scan(journal, kind, *arguments):
            kinds.append(kind)
            yield message

    monkeypatch.setattr(Journal, "scan", counting)
    make(tmp_path, folder)
    # Finding the instruments, and the first window of each run of them, takes a few more.
    assert len(NUMBERS) <= kinds.count("stats") < 2 * len(NUMBERS)


def test_the_page_draws_pictures_in_readable_units_and_names_the_part_behind_a_headline(chapter, folder):
    assert read_report(folder / "report.html")["instruments"][0]["summary"]["TI, flood"] == "10.0 %"
    with browser() as tab:
        tab.page.goto((folder / "report.html").as_uri())
        tab.page.wait_for_selector("body[data-drawn]")
        tiles = tab.page.locator("dt").all_inner_texts()
        assert "TI (papers' estimate), flood (15 of its 20 windows, without waves)" in tiles
        assert "Highest Hm0 (18 of 20 windows have a wave height)" in tiles
        assert "Mean speed, all tides" in tiles
        assert tab.page.locator("[data-key=speed_depth_time] .hm image").count() == 1
        power = tab.page.locator("[data-key=power_density_by_tide]")
        assert power.locator(".xtitle").text_content() == "Power density (kW/m²)"
        assert power.evaluate("chart => chart.data[0].x[0]") == pytest.approx(0.28125)
        assert tab.page.get_by_text("<b>fast</b>").count() == 3
        assert tab.errors == []


def test_numbers_are_written_for_a_reader():
    assert [quantity_text(*each) for each in ((221_800, "N"), (-999_700, "N m"), (22_180, "kN"))] == [
        "222 kN",
        "-1 MN m",
        "22,200 kN",
    ]
    cells = ((221_800.0, ",.4g"), (2.5e-7, ".3g"), (1.4e6, ".2e"), (Duration(7200), "g"), (np.nan, ".1f"))
    assert [cell_text(*each) for each in cells] == ["221,800", "2.5×10⁻⁷", "1.40×10⁶", "2.0 h", "–"]
    unit, (value,) = scaled_cells("N", [221_800.0])
    assert (unit, value) == ("N", 221_800)
    assert (cell_text(unit, ""), cell_text(value, ",.3g")) == ("kN", "222")
