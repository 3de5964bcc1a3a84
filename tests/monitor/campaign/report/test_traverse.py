import copy
import dataclasses
import shutil
from itertools import product

import pytest

from benchmarks.validation.report import blocks, read_report, table
from drivers import Head
from monitor.archive.names import JOURNAL_FILE
from monitor.campaign.report.document import make_report
from monitor.campaign.report.record import Choices
from monitor.campaign.report.tank.traverse.arrangement import Lines, arrange
from monitor.campaign.report.tank.traverse.readings import Reading
from monitor.campaign.results import Results, open_results
from monitor.simulator import Flow, Stresses, VirtualInstrument
from streaming import Journal, Message
from tests.support.browser import PHONE, browser
from tests.support.needs import recording
from tests.support.running import printed_by

NAME = '</script><b id="made">A & "B"</b>'
START_NS = 1_735_689_600 * 10**9


@pytest.fixture(scope="module")
def measured(tmp_path_factory):
    """A real window and a real point, whose values the tests replace with known ones."""
    path = tmp_path_factory.mktemp("traverse") / "probe.vec"
    flow = Flow(depth_m=2, speed_m_s=0.8, stresses=Stresses.typical(0.8, 0.07), length_scale_m=0.2)
    VirtualInstrument("vector", Head(rate_hz=32), flow, height_m=1, noise_m_s=0.03).write_recording(
        path, seconds=65
    )
    with open_results([str(path)]) as results:
        return next(results.messages("stats", "probe")), results.points("probe")[0]


@pytest.fixture
def point(measured):
    def make(name, x=None, y=None, z=None, u=0.5, **changes):
        made = copy.deepcopy(measured[1]) | {"name": name, "x": x, "y": y, "z": z, "flags": []}
        made |= {"mean_x": u, "mean_y": 0.0, "speed": abs(u), "mean_error": 0.01}
        made |= {"ti_u_full": 0.08, "ti_u_full_se": 0.005, "ti_u": 0.07, "variance_error": 0.1}
        return made | {"mean_converged": True, "variance_converged": True} | changes

    return make


@pytest.fixture
def report(tmp_path, measured):
    """Takes the points of each instrument, and returns the data block."""

    def make(**points):
        class Given(Results):
            def points(self, instrument, with_old=False):
                return [p for p in points[instrument] if with_old or p.get("status", "current") == "current"]

        envelope = ("schema", "kind", "site", "instrument", "time")
        body = {key: value for key, value in measured[0].items() if key not in envelope}
        with Journal(tmp_path / JOURNAL_FILE) as journal:
            journal.append([Message("stats", "local", name, START_NS, body) for name in points])
        with open_results([str(tmp_path)]) as results:
            given = Given(*(getattr(results, each.name) for each in dataclasses.fields(results)))
            page, _ = make_report(given, list(points), Choices(), [str(tmp_path)])
        (tmp_path / "report.html").write_text(page, encoding="utf-8")
        return read_report(tmp_path / "report.html")

    return make


@pytest.mark.parametrize(
    ("places", "views", "unplaced"),
    [
        ([(1, 0, z) for z in (3, 1, 2)], ["1 along z"], 0),
        ([(x, None, None) for x in (1, 2)], ["1 along x"], 0),
        ([(1 + z % 2 / 1000, 0, z) for z in range(4)], ["1 along z"], 0),
        ([(0, 0, z / 1000) for z in range(3)], ["1 along z"], 0),
        (list(product((1, 3), (0,), range(5))), ["2 along z"], 0),
        ([(0, y, 0) for y in (-1, 0, 1)] + [(0, 0, z) for z in (-1, 1)], ["1 along z", "1 along y"], 0),
        (list(product((1,), range(5), range(6))), ["yz"], 0),
        ([(i, i, 0) for i in range(3)], ["xy"], 0),
        (list(product((1, 2), range(3), range(3))), ["yz x = 1 m", "yz x = 2 m"], 0),
        ([(0, 0, 1), (0, 0, 2), (0, 0, None)], ["1 along z"], 1),
        ([(0, 0, 1), (0, 0, 2), (5, 0, None)], ["1 along z"], 1),
        ([(i, i * i, i**3) for i in range(13)], [], 13),
        ([(0.3, 0, 0), (0.1 + 0.2, 0, 0)], [], 2),
        ([(None, None, None)] * 3, [], 3),
    ],
)
def test_positions_decide_between_profiles_maps_and_figures_by_point(places, views, unplaced):
    made = arrange(
        [Reading(i, "one", "", dict(zip("xyz", at, strict=True)), True) for i, at in enumerate(places)]
    )
    assert [
        f"{len(v.lines)} along {v.along}" if isinstance(v, Lines) else f"{v.across}{v.up} {v.name}".strip()
        for v in made.views
    ] == views
    assert len(made.unplaced) == unplaced


def test_a_profile_keeps_signs_repeats_gaps_and_errors(report, point):
    points = [
        point("top", z=0.4, u=0.6, variance_converged=False),
        point("bed", z=0.1, u=-0.2),
        point("first", z=0.2, u=0.3),
        point("again", z=0.2, u=0.5),
        point("dry", z=0.3, u=9.0, flags=["out_of_water"]),
        point("old", z=0.1, u=7.0, status="redone"),
        point("bad", z=0.5, u=8.0, status="excluded"),
    ]
    traverse = report(one=points)["traverse"]
    (series,) = blocks(traverse)["mean_x_along_z"]["series"]
    assert (series["x"], series["y"]) == ([-0.2, 0.3, 0.5, None, 0.6], [0.1, 0.2, 0.2, 0.3, 0.4])
    assert series["line"] == {"x": [-0.2, 0.4, None, 0.6], "y": [0.1, 0.2, 0.3, 0.4]}
    assert series["error"] == [0.002, 0.003, 0.005, None, 0.006]
    assert series["marks"] == ["good", "good", "good", "doubtful", "unconverged"]
    first = {key: figure["series"][0] for key, figure in blocks(traverse).items() if "series" in figure}
    assert [first[f"{key}_along_z"]["error"][0] for key in ("ti_u_full", "ti_u", "mean_y")] == [
        0.5,
        0.35,
        None,
    ]
    rows = table(traverse, "traverse")
    assert [row["Point"] for row in rows] == ["top", "bed", "first", "again", "dry"]
    assert rows[-1]["Quality"] == "Doubtful: out of the water (not drawn)"
    assert [(row["Point"], row["Status"]) for row in table(traverse, "withdrawn")] == [
        ("old", "Redone"),
        ("bad", "Excluded"),
    ]
    assert traverse["summary"]["Mean along X, at 4 of 5 points"] == "-0.200 to 0.600 m/s"
    assert any("toward −X, at bed" in note for note in traverse["notes"])


def test_planes_share_their_colours_and_average_repeats(report, point):
    points = [point("p", x, y, z, u=x + y / 10 + z / 100) for x, y, z in product((1, 2), repeat=3)]
    found = blocks(report(one=[*points, point("again", 1, 1, 1, u=1.01, flags=["spiky"])])["traverse"])
    near, far = (found[f"mean_x_map_{n}"]["series"][0] for n in (1, 2))
    assert (near["x"], near["y"], near["z"]) == ([1, 1, 2, 2], [1, 2, 1, 2], [1.06, 1.12, 1.21, 1.22])
    assert near["marks"][:2] == ["doubtful", "good"]
    assert near["z_range"] == far["z_range"] == [1.06, 2.22]


def test_probes_that_ran_together_get_a_line_each(report, point):
    points = {name: [point(f"z{z}", z=z, u=u) for z in (1, 2)] for name, u in (("port", 0.4), ("stern", 0.6))}
    series = blocks(report(**points)["traverse"])["mean_x_along_z"]["series"]
    assert [(each["name"], each["x"]) for each in series] == [("port", [0.4, 0.4]), ("stern", [0.6, 0.6])]


def test_points_without_signed_or_full_values_are_drawn_by_what_they_have(report, point):
    older = point("older", z=2, mean_x=None, ti_u_full=None)
    figures = report(one=[point("newer", z=1), older])["traverse"]["sections"]["Figures"]
    leading = {each["key"]: each["series"][0]["x"] for each in figures}
    assert (leading["mean_x_along_z"], leading["speed_along_z"]) == ([0.5, None], [0.5, 0.5])
    assert (leading["ti_u_full_along_z"], leading["ti_u_along_z"]) == ([8, None], [7, 7])


def test_one_point_is_no_traverse(report, point):
    assert report(one=[point("only", z=1)])["traverse"] is None


def test_points_that_are_all_excluded_are_still_listed(report, point):
    data = report(one=[point("only", z=1, status="excluded")])
    assert list(data["traverse"]["sections"]) == ["Excluded and redone"]
    assert "excluded" in data["instruments"][0]["left_out"]["Test points"]


def test_real_recordings_make_one_traverse_and_keep_their_chapters(tmp_path):
    for name, copied in (("dowel.ntk", "run10.ntk"), ("air.vno", "run2.vno")):
        shutil.copy(recording(name), tmp_path / copied)
    printed_by("report", "run10.ntk", "run2.vno", "-o", "report.html", cwd=tmp_path)
    data = read_report(tmp_path / "report.html")
    assert {each["name"] for each in data["instruments"]} == {"run2", "run10"}
    air, dowel = table(data["traverse"], "traverse")
    assert (air["Point"], dowel["Point"], dowel["Probe"]) == ("run2", "run10", "Vectrino Profiler")
    assert air["Quality"].startswith("No velocity")
    assert 40 < dowel["Cell's range (mm)"] < 75
    assert {"mean_x_by_point", "mean_x_by_cell"} <= set(blocks(data["traverse"]))


def test_details_are_drawn_when_opened_and_for_print(tmp_path, report, point):
    report(a=[point(NAME, z=1)], b=[point("b", z=2)], c=[point("c", z=3, status="excluded")])
    with browser(PHONE) as tab:
        page = tab.page
        page.goto((tmp_path / "report.html").as_uri())
        page.wait_for_selector("body[data-drawn]")
        assert page.locator(".chart:has(.trace)").count() == page.locator(".traverse .chart").count() == 6
        assert page.locator("[data-key=mean_x_along_z] .xerror").count() == 2
        assert not page.locator("#c2 .chart, #made").count()
        hover = """() => {
            const chart = document.querySelector('[data-key=mean_x_along_z]');
            Plotly.Fx.hover(chart, [{curveNumber: 1, pointNumber: 0}]);
            return chart.querySelector('.hovertext')?.textContent;
        }"""
        assert page.wait_for_function(hover).json_value() == f"1. {NAME}0.5 ± 0.005Good"
        # Leave one chart in each fold, since drawing them all would take seconds.
        page.evaluate(
            "charts.splice(0, charts.length, ...folds.flatMap((f) => f.querySelector('.chart') ?? []))"
        )
        page.evaluate("document.querySelectorAll('.chart').forEach((c) => charts.includes(c) || c.remove())")
        page.click("a[href='#c0']")
        page.wait_for_selector("#c0 .trace", state="attached")
        assert not page.locator("#c1 .trace").count()
        assert page.evaluate("document.documentElement.scrollWidth") <= PHONE["width"]
        page.evaluate("dispatchEvent(new Event('beforeprint'))")
        assert page.locator("#c1[open] .trace").count()
        page.evaluate("dispatchEvent(new Event('afterprint'))")
        assert page.locator("details[open]").evaluate_all("(all) => all.map((each) => each.id)") == ["c0"]
        assert tab.errors == []
