"""A floating head's cells must be the right way up wherever they are drawn."""

from dataclasses import replace

import pytest
from playwright.sync_api import expect

from benchmarks.validation.report import read_report
from monitor.simulator import Flow, Platform
from tests.support.afloat import SIGNATURE, WORKHORSE, afloat, platform_of
from tests.support.browser import browser
from tests.support.running import json_lines, printed_by, running
from tests.support.servers import free_port, wait_until

SITE = (
    "[instruments.bow]\nsource = 'bow'\nmoored = true\nwindow = 60\n[rotor]\ndiameter = 10\nhub_depth = 14\n"
)


def test_the_page_draws_depth_downward_with_the_rotor_at_its_own(tmp_path):
    head = replace(SIGNATURE, rate_hz=2, cells=12, cell_size_m=2.0)
    afloat("signature", head, Flow(), platform_of(0.3, 3)).write_recording(tmp_path / "bow", 900)
    (tmp_path / "site.toml").write_text(SITE)
    address = f"127.0.0.1:{free_port()}"
    paced = "replay", "--config", "site.toml", "--data", tmp_path / "data", "--http", address, "--speed", 30
    with browser() as tab, running(*paced, cwd=tmp_path):
        wait_until(lambda: address in (tmp_path / "stderr").read_text(), 120)
        tab.page.goto(f"http://{address}/")
        expect(tab.page.locator("#series")).to_contain_text("Head motion, rms", timeout=60_000)
        for part in ("#maps", "#profiles"):
            tab.page.locator(part).scroll_into_view_if_needed()
            plot = tab.page.locator(f"{part} .js-plotly-plot").first
            expect(plot).to_contain_text("Depth below surface (m)", timeout=60_000)
            layout = plot.evaluate("each => each.layout")
            bottom, top = layout["yaxis"]["range"]
            assert bottom > 25 > 5 > top
            edges = {round(shape[end]) for shape in layout["shapes"] for end in ("y0", "y1")}
            assert edges == {9, 19}
        assert tab.errors == []


def test_a_report_keeps_the_mean_flow_of_doubted_windows_and_not_their_turbulence(tmp_path):
    head = replace(WORKHORSE, cells=12, cell_size_m=2.0)
    afloat("workhorse", head, Flow(), Platform(surge_m=0.4, true_tilt=True)).write_recording(
        tmp_path / "bow", 1200
    )

    def report(*options):
        given = "--set", "moored=true", "--window", 300, "-o", tmp_path / "r.html", "--overwrite"
        printed_by("report", tmp_path / "bow", *given, *options)
        (instrument,) = read_report(tmp_path / "r.html")["instruments"]
        return instrument["notes"], " ".join(instrument["summary"])

    notes, headlines = report()
    assert any("own motion may be left in 4 windows" in note for note in notes)
    assert ("Mean speed" in headlines, "TI" in headlines, "TI" in report("--no-qc")[1]) == (True, False, True)


@pytest.mark.parametrize("height_m", [38.0, 39.9])
def test_a_floating_hub_is_found_where_the_bed_is_out_of_reach(tmp_path, height_m):
    head = replace(SIGNATURE, rate_hz=2, cells=12, cell_size_m=2.0)
    afloat("signature", head, Flow(), None, height_m=height_m).write_recording(tmp_path / "bow", 120)
    (tmp_path / "site.toml").write_text(SITE)
    assert "surface" not in printed_by("check", tmp_path / "site.toml")
    found = json_lines(printed_by("replay", "--config", tmp_path / "site.toml", "--jsonl", "--hop", 60))
    speeds = found["stats"][-1]["rotor"]["hub_speed"], found["flow"][-1]["rotor"]["speed"]
    assert speeds == pytest.approx([Flow().speed_at(40 - 14)] * 2, rel=0.25)
