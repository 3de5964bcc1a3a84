"""Reversed flow must not look like forward flow, wherever a velocimeter's results are shown."""

import csv
import re

import pytest
from click.testing import CliRunner
from playwright.sync_api import expect

from benchmarks.validation.report import table
from monitor.campaign.results import open_results
from monitor.cli.export import export
from monitor.outputs.terminal.summary import Outcome, summary
from monitor.outputs.terminal.tables import live_table
from monitor.pipeline.group import Screened
from monitor.pipeline.instrument import InstrumentPipeline
from monitor.pipeline.window import Window
from monitor.runtime.points.record import Label, Record
from monitor.stats.window import window_messages
from tests.monitor.campaign.report.test_report import make, store
from tests.support.browser import PHONE, browser
from tests.support.needs import case
from tests.support.running import one_instrument, running
from tests.support.servers import free_port, wait_until

# By NumPy on the maker's export of steep_flow.vno.
MEANS_M_S, XZ_M2_S2 = (-0.0546, -0.0230, 0.0996), -4.6e-4
expect.set_options(timeout=60_000)


def assert_steep(means_m_s, xz):
    assert [float(each) for each in means_m_s] == pytest.approx(MEANS_M_S, abs=0.002)
    assert float(xz) == pytest.approx(XZ_M2_S2, rel=0.15)


def test_the_terminal_shows_the_signs():
    processor = InstrumentPipeline(one_instrument(hop=60), "one", kinds=("stats",))
    processor.is_tapped, record, outcome = True, Record(Label("one")), Outcome()
    outputs = processor.feed(case("steep_flow.vno").read_bytes()) + processor.cut()
    for block in (each for each in outputs if isinstance(each, Screened)):
        record.add(block)
    outcome.note(record.snapshot("stopped").message())
    lines = summary(
        {"one": outcome}, {"one": {"model": "", "counters": vars(processor.counters)}}
    ).splitlines()
    row = lines[lines.index("  In the probe's own axes:") + 3].split()
    assert_steep(row[1:4], row[8])
    (stats,) = window_messages(next(each for each in outputs if isinstance(each, Window)))
    (toward,) = (
        each for each in live_table({"one": {"stats": stats}}, {}, 80).columns if each.header == "toward"
    )
    assert_steep(str(*toward.cells).split()[1::2], XZ_M2_S2)


def test_the_report_and_the_export_show_the_signs(tmp_path):
    chapter = make(tmp_path, case("steep_flow.vno"))
    (row,) = table(chapter, "axes")
    assert_steep([row[f"Mean (m/s): {axis}"] for axis in "XYZ"], row["Stress (m²/s²): xz"])
    assert table(chapter, "points")[0]["Mean (m/s): X"] == row["Mean (m/s): X"]
    assert any("far off the probe's XY plane" in note for note in chapter["notes"])
    CliRunner().invoke(export, [str(case("steep_flow.vno")), "-o", str(tmp_path / "out.csv")])
    with (tmp_path / "out_points.csv").open(encoding="utf-8-sig") as file:
        (point,) = csv.DictReader(file)
    assert_steep([point[f"cells_mean_{axis} (m s-1)"] for axis in "xyz"], point["cells_xz (m2 s-2)"])


def test_the_report_says_that_a_peak_is_left_in(tmp_path):
    (row,) = table(make(tmp_path, case("blade_passing.dat")), "peaks")
    assert (row["Strongest (Hz)"], row["Taken out"]) == (pytest.approx(4.77, abs=0.1), "no")
    # The peak was added to a record whose own TKE is about 1.1e-3.
    assert row["TKE (m²/s²): Without peaks"] == pytest.approx(1.1e-3, rel=0.25)
    assert row["TKE (m²/s²): As reported"] == pytest.approx(4.1e-3, rel=0.1)


def test_the_page_shows_the_signs(tmp_path):
    address = f"127.0.0.1:{free_port()}"
    # A finished point for the page to list.
    with open_results([str(case("steep_flow.vno"))]) as results:
        store(tmp_path, "point", {60: results.newest("point", "steep_flow")}, "steep_flow")
    paced = (
        "replay",
        case("steep_flow.vno"),
        "--data",
        tmp_path,
        "--http",
        address,
        "--hop",
        2,
        "--speed",
        3,
    )
    with browser(PHONE) as tab, running(*paced, cwd=tmp_path):
        wait_until(lambda: address in (tmp_path / "stderr").read_text(), 120)
        tab.page.goto(f"http://{address}/")
        expect(tab.page.locator("#tile-axes")).to_contain_text(
            re.compile(r"X-0\.0\d\dm/sY -0\.0\d\d, Z \+0\.")
        )
        expect(tab.page.locator("#series")).to_contain_text("Shear stresses in the probe's axes")
        expect(tab.page.locator("#point-list td").first).to_have_text("steep_flow")
        heads, cells = (tab.page.locator(f"#point-list {tag}").all_inner_texts() for tag in ("th", "td"))
        row = dict(zip(heads, cells, strict=True))
        assert_steep([row[f"Mean {axis} (m/s)"] for axis in "XYZ"], row["xz (m²/s²)"])
        assert tab.page.evaluate("document.documentElement.scrollWidth") <= PHONE["width"]
        assert tab.errors == []
