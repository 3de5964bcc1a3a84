"""The full values beside the papers' estimate, and the two flags, on windows whose values are set by the test."""

import pytest

from benchmarks.validation.report import blocks, table
from tests.monitor.campaign.report.test_report import make, store, window

# Eight windows of one tide, none of them slack.
TIMES_S = range(7800, 10000, 300)
DISK = ("--hub-height", 14, "--diameter", 10)


def windows(ti_u_full=0.15):
    """The papers' TI is 10 %. The cells are 2, 6, … 26 m up, so the disk holds the third to the fifth."""
    bodies = {time_s: window(time_s) for time_s in TIMES_S}
    for body in bodies.values():
        body["cells"] |= {"ti_u": [0.1] * 7, "uw_no_waves": [-0.01] * 7, "flags": [[] for _ in range(7)]}
        if ti_u_full:
            body["cells"] |= {"ti_u_full": [ti_u_full] * 7, "uu_full": [0.04] * 7}
    return list(bodies.values())


def report_of(folder, bodies, *options):
    store(folder, "stats", dict(zip(TIMES_S, bodies, strict=True)))
    return make(folder, folder, *options)


def test_the_full_values_lead_and_nothing_stands_in_for_them(tmp_path):
    bodies = windows()
    bodies[0]["cells"] |= {"ti_u_full": [None] * 7, "ti_u": [0.18] * 7}
    bodies[1]["cells"]["ti_u_full"] = [0.9, *[None] * 6]
    del bodies[2]["cells"]["ti_u_full"]
    chapter = report_of(tmp_path, bodies)
    (tide,) = table(chapter, "tides")
    assert (tide["Full: TI (%)"], tide["Full: Windows"], tide["TI (%)"]) == pytest.approx((15, 5, 11))
    assert [value for name, value in chapter["summary"].items() if "TI" in name] == [
        "15.0 % in 5 of 8 windows",
        "11.0 %",
    ]
    assert table(chapter, "ti_full_bands_ebb")[0]["not slack: Mean (%)"] == pytest.approx(15)
    figures = blocks(chapter)
    for key, value in (("ti_u_full_by_tide", 15), ("ti_u_by_tide", 11)):
        assert figures[key]["series"][0]["x"][3] == pytest.approx(value)
    assert list(figures).index("ti_full_ebb") + 1 == list(figures).index("ti_ebb")
    assert any("In 3 windows" in note and "stored 1 window without" in note for note in chapter["notes"])


def test_windows_of_an_earlier_version_show_the_papers_estimate_and_say_so(tmp_path):
    chapter = report_of(tmp_path, windows(None))
    assert chapter["summary"]["TI, ebb"] == "10.0 %"
    assert not [key for key in blocks(chapter) if "full" in key]
    assert "full" not in str(chapter["left_out"])
    assert any("all the papers' estimate" in note and "earlier version" in note for note in chapter["notes"])
    assert "<dt>TI (papers&#x27; estimate), ebb</dt>" in (tmp_path / "report.html").read_text("utf-8")


def test_a_wake_is_left_out_and_a_misfit_is_counted(tmp_path):
    bodies = windows()
    # A wake in the disk, then over it, which the monitor saw with no rotor set.
    for body, cell in zip(bodies, (3, 6), strict=False):
        body["cells"]["flags"][cell], body["cells"]["ti_u"][cell] = ["beams_differ"], 0.9
    for body, cell in zip(bodies[2:], (3, 3, 0), strict=False):
        body["cells"]["flags"][cell] = ["model_misfit"]
    bodies[2]["flags"] = ["model_misfit"]
    chapter = report_of(tmp_path, bodies, *DISK)
    fates = {row["Windows"]: row["Number"] for row in table(chapter, "windows")}
    assert fates == {"used": 7, "left out: beams_differ": 1}
    profile = blocks(chapter)["ti_u_by_tide"]["series"][0]
    assert (profile["x"], profile["windows"]) == (pytest.approx([10] * 7), [7] * 6 + [6])
    assert [row[:3] for row in blocks(chapter)["doubts"]["rows"]] == [
        ["model_misfit", 2, 3],
        ["beams_differ", 1, 2],
    ]
    assert any("model_misfit in 3 of 8 windows" in note for note in chapter["notes"])


def test_a_record_of_waves_shows_the_shear_stress_without_them(tmp_path):
    bodies = [body | {"flags": ["waves"]} for body in windows()]
    assert blocks(report_of(tmp_path, bodies))["uw_no_waves_by_tide"]["series"][0]["x"] == [-0.01] * 7
