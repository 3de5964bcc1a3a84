import copy
import json
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

from benchmarks.validation.report import OPTIONS, blocks, errors, read_report, record, table, two_tides
from drivers import Head
from monitor.archive.names import JOURNAL_FILE
from monitor.archive.settings import write_settings
from monitor.campaign.results import open_results
from monitor.cli.report import report
from monitor.config.qc import Qc
from monitor.errors import InputError
from monitor.simulator import Eddies, Flow, Stresses, VirtualInstrument
from streaming import Journal, Message
from tests.support.browser import PHONE, browser
from tests.support.needs import recording
from tests.support.running import one_instrument, process

START_S = 1_735_689_600
NAME = '</script><b id="made">A & "B"</b>'


def make(folder, *arguments):
    page = folder / "report.html"
    result = CliRunner().invoke(report, [*map(str, arguments), "-o", str(page)], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return read_report(page)["instruments"][0]


def store(folder, kind, bodies, name="one"):
    """`bodies` are by seconds from the start."""
    envelope = ("schema", "kind", "site", "instrument", "time")
    with Journal(folder / JOURNAL_FILE) as journal:
        journal.append(
            [
                Message(kind, "local", name, (START_S + s) * 10**9, {k: b[k] for k in b if k not in envelope})
                for s, b in bodies.items()
            ]
        )


def test_each_tide_is_recovered_from_a_recording(tmp_path):
    flow = two_tides(period_s=10800, eddies=Eddies(length_m=3, distortion=1.5))
    record(tmp_path / "tides.ad2cp", flow, 10800, noise_m_s=0.02)
    chapter = make(tmp_path, tmp_path / "tides.ad2cp", *OPTIONS)
    found = errors(chapter, flow)
    assert list(found) == [(what, tide) for tide in ("flood", "ebb") for what in ("disk TI", "shear")]
    assert list(found.values()) == pytest.approx([0] * 4, abs=0.05)
    assert [row["Toward (°)"] for row in table(chapter, "alignment")] == pytest.approx([60, 240], abs=1)
    assert {"spectrum_u_flood", "coherence_ebb", "ti_bands_ebb", "length_u_by_tide"} <= blocks(chapter).keys()
    assert "with waves" in chapter["left_out"]["Profiles with and without waves"]


def window(time_s):
    """Two-hour tides. TI is 10 % while the flow speeds up, 20 % while it slows, and 50 % in the third tide's waves."""
    phase = 2 * np.pi * (time_s - 150) / 7200
    east, height_m, wavy = 2 * np.sin(phase), np.arange(2.0, 30, 4), 14400 < time_s <= 21600
    ti_u = 0.5 if wavy else 0.1 if np.sin(2 * phase) > 0 else 0.2
    cells = {
        "speed": abs(east),
        "east": east,
        "north": 0.0,
        "ti_u": ti_u,
        "ti_u_raw": 2 * ti_u,
        "beam_spread": 1,
    }
    learnt = time_s > 7200
    return {
        "window_s": 300,
        "pings": 600,
        "coverage": 0.5 if time_s == 1800 else 1,
        "depth": 30,
        "flags": ["moving"] * (time_s == 2100),
        "cells": {key: [float(value)] * 7 for key, value in cells.items()}
        | {"height": height_m, "range": height_m, "flags": [[]] * 7},
        "waves": {"present": wavy, "hm0": 2.0 if wavy else 0.2},
        # The monitor's first guess was the wrong way round.
        "tide": {
            "state": "slack" if abs(east) < 0.3 else None,
            "flood_direction": 270 if learnt else 90,
            "source": "learnt" if learnt else "assumed",
        },
    }


def test_windows_are_counted_once_and_sorted_over_the_whole_record(tmp_path):
    store(tmp_path, "stats", {time_s: window(time_s) for time_s in range(300, 21601, 100)})
    chapter = make(tmp_path, tmp_path)
    fates = {row["Windows"]: row["Number"] for row in table(chapter, "windows")}
    assert fates == {"used": 70, "left out: short": 1, "left out: moving": 1}
    # Of 12 windows each way, 2 are slack. The two that were left out ran east, which is the ebb.
    flood, ebb = table(chapter, "tides")
    assert (flood["Windows"], ebb["Windows"]) == (20, 18)
    assert (flood["TI (%)"], flood["TI, noise in (%)"]) == pytest.approx((15, 30))
    fastest = table(chapter, "ti_bands_flood")[0]
    assert (fastest["over 1.1 m/s: Windows"], fastest["over 1.9 m/s: Windows"]) == (16, 4)
    means = {
        each["name"].split(", ")[1]: each["x"][0]
        for each in blocks(chapter)["ti_u_by_acceleration"]["series"]
    }
    assert means == pytest.approx({"speeding up": 10, "slowing down": 20})
    means = {each["name"].split(", ")[1]: each["x"][0] for each in blocks(chapter)["ti_u_by_waves"]["series"]}
    assert means == pytest.approx({"without waves": 15, "with waves": 50})
    assert sum(sum(each["y"]) for each in blocks(chapter)["occurrence"]["series"]) == pytest.approx(100, 1e-4)
    assert any("No rotor" in note for note in chapter["notes"])

    options = ("--overwrite", "--flood-direction", 90, "--hub-height", 14, "--diameter", 10)
    chapter = make(tmp_path, tmp_path, *options)
    assert [row["Windows"] for row in table(chapter, "tides")] == [18, 20]
    assert table(chapter, "ti_bands_ebb")[0]["Band"] == "rotor, 9.0–19.0 m"


@pytest.fixture
def probe(tmp_path):
    flow = Flow(depth_m=2, speed_m_s=0.8, stresses=Stresses.typical(0.8, 0.07), length_scale_m=0.2)
    instrument = VirtualInstrument("vector", Head(rate_hz=32), flow, height_m=1, noise_m_s=0.03)
    instrument.write_recording(tmp_path / "probe.vec", seconds=130)
    return tmp_path / "probe.vec"


def test_a_tank_report_scales_to_a_site_and_draws_names_as_text(tmp_path, probe):
    with open_results([str(probe)]) as results:
        stats, (point,) = (list(results.messages(kind, "probe")) for kind in ("stats", "point"))
    store(tmp_path, "stats", {60 * (i + 1): body for i, body in enumerate(stats)})
    points = {200 + z: copy.deepcopy(point) | {"name": f"{NAME}{z}", "x": 0, "y": 0, "z": z} for z in (1, 2)}
    store(tmp_path, "point", points | {100: point | {"state": "running"}})
    chapter = make(tmp_path, tmp_path, "--site-depth", 50, "--tank-depth", 2)
    first, _ = table(chapter, "scaling")
    assert first["Point"] == f"{NAME}1"
    assert [first[key] for key in ("Site speed (m/s)", "Fr", "Re, tank", "Re, site")] == pytest.approx(
        [4.0, 0.8 / np.sqrt(9.81 * 2), 0.8 * 2 / 1.14e-6, 4.0 * 50 / 1.19e-6], rel=0.02
    )
    assert (first["Full: TI (%)"], first["TI (%)"]) == pytest.approx((7, 7), rel=0.1)
    assert table(chapter, "points")[0]["Full: TI u (%)"] == first["Full: TI (%)"]
    assert blocks(chapter)["speed_along_z"]["series"][0]["y"] == [1, 2]
    # This folder was made without a record of its settings.
    assert set(chapter["left_out"]) <= {"Instrument and set-up"}

    with browser(PHONE) as tab:
        url = (tmp_path / "report.html").as_uri()
        tab.page.goto(url)
        tab.page.wait_for_selector("body[data-drawn]")
        tab.page.click("#c0 > summary")
        tab.page.wait_for_selector("#c0 .chart:not(:has(.trace))", state="detached")
        assert (
            tab.page.locator("#c0 .chart:has(.trace)").count() == tab.page.locator("#c0 .chart").count() > 8
        )
        assert tab.page.locator("td").first.inner_text() == f"{NAME}1"
        assert not tab.page.locator("#made").count()
        hover = """() => {
            const chart = document.querySelector('article [data-key=convergence_mean]');
            Plotly.Fx.hover(chart, [{curveNumber: 0, pointNumber: 5}]);
            return chart.querySelector('.hovertext .name')?.textContent;
        }"""
        assert tab.page.wait_for_function(hover).json_value() == f"{NAME}1"
        assert tab.page.evaluate("document.documentElement.scrollWidth") <= PHONE["width"]
        assert (tab.errors, tab.requests_outside(url)) == ([], [])


def test_a_probe_without_points_is_reported_from_its_windows(tmp_path, probe):
    messages = process(probe.read_bytes(), hop=20, spectra_every=20)
    for kind in ("stats", "spectra"):
        store(tmp_path, kind, {20 * (i + 1): body for i, body in enumerate(messages[kind])})
    chapter = make(tmp_path, tmp_path, "--scale", 25)
    assert chapter["kind"] == "tank"
    assert "No test point" in chapter["left_out"]["Test points"]
    assert table(chapter, "scaling")[0]["Site speed (m/s)"] == pytest.approx(4, rel=0.02)
    assert blocks(chapter)["spectrum_u"]["count"] == 2


def test_the_water_over_a_probe_is_not_taken_for_the_tanks_depth(tmp_path, probe):
    assert "--tank-depth" in make(tmp_path, probe, "--site-depth", 50)["left_out"]["Scaling to a site"]
    chapter = make(tmp_path, probe, "--site-depth", 50, "--height", 1, "--overwrite")
    assert table(chapter, "scaling")[0]["Site speed (m/s)"] == pytest.approx(4, rel=0.03)


@pytest.mark.parametrize("name", ["one", "one-average"])
def test_an_instrument_whose_own_quality_control_was_off_says_so(tmp_path, name):
    store(tmp_path, "stats", {time_s: window(time_s) for time_s in (1500, 2100)}, name)
    write_settings(one_instrument({"data": str(tmp_path)}, qc=Qc(enabled=False)), qc=True)
    assert any("Quality control was off" in note for note in make(tmp_path, tmp_path)["notes"])


def test_several_recordings_share_one_table_of_points(tmp_path, probe):
    again = tmp_path / "again.vec"
    again.write_bytes(probe.read_bytes())
    make(tmp_path, probe, again)
    overview = (tmp_path / "report.html").read_text("utf-8").partition("<article>")[0]
    assert "<td>probe</td>" in overview
    assert "<td>again</td>" in overview


def test_a_real_profiler_in_slack_water_says_what_is_left_out(tmp_path):
    source = recording("03160000.000")
    chapter = make(tmp_path, source, "--end", "2015-09-05T02:00")
    assert chapter["kind"] == "site"
    assert "slack" in chapter["left_out"]["TI against speed"]
    assert blocks(chapter)["speed_by_tide"]["series"][0]["name"] == "slack"
    assert json.dumps(str(Path(source).parent))[1:-1] not in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--diameter 18", "together"),
        ("--diameter 18 --hub-height 5", "into the bed"),
        ("--scale 2 --site-depth 40", "not both"),
        ("--height 1", "bare recordings"),
        ("--flood-direction nan", "degrees"),
        ("--start yesterday", "not a time"),
    ],
)
def test_bad_options_name_their_cause(tmp_path, options, cause):
    result = CliRunner().invoke(report, [str(tmp_path), *options.split()])
    assert result.exit_code == 2
    assert cause in result.output


def test_a_file_is_not_replaced_unasked(tmp_path):
    (tmp_path / "report.html").write_text("mine")
    with pytest.raises(InputError, match="--overwrite"):
        make(tmp_path, tmp_path)
    assert (tmp_path / "report.html").read_text() == "mine"
