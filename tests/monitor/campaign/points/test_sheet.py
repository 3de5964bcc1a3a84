import csv
from datetime import datetime
from pathlib import Path

import numpy as np
import pytest

from drivers import Head
from monitor.campaign.points.plan import point_plan, sources_with_sheet
from monitor.campaign.points.quality import point_quality
from monitor.campaign.points.sheet import read_point_sheet
from monitor.campaign.results import open_results
from monitor.config.load import site_from_sources
from monitor.config.options import Options
from monitor.errors import InputError
from tests.support import known_flow
from tests.support.needs import case
from tests.support.running import printed_by


def sheet_of(folder, text, encoding="utf-8"):
    (folder / "sheet.csv").write_bytes(text.encode(encoding))
    return folder / "sheet.csv"


def write_steps(path, speeds_m_s):
    """Ten seconds at each speed, at 25 Hz."""
    values = np.random.default_rng(2).normal(0, 0.01, (250 * len(speeds_m_s), 4, 1))
    values[:, 0, 0] += np.repeat(speeds_m_s, 250)
    path.write_bytes(known_flow.stream("vectrino", Head(rate_hz=25), values))


def traverse(folder, *arguments):
    printed_by("export", *arguments, "-o", "out.csv", cwd=folder)
    with (folder / "out_traverse.csv").open(encoding="utf-8-sig") as file:
        return {row["name"]: row for row in csv.DictReader(file)}


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("file,name,x,z,start,end\na.vno,Düse,-1.5,0.35,,90\n", "utf-8-sig"),
        (
            "File list\r\n\r\nEnd [min];Z (mm);NAME;X;File name;Notes\r\n1,5;350;Düse;−1,5;a.vno;ok\r\n",
            "utf-16",
        ),
        ('sep=;\nPoint;file;x_cm;z/m;end;notes\nDüse;a.vno;-150;0,35;90;"two\nlines"\n;;;;;\n', "cp1252"),
        ("name\tfile\tx\tz\tend\n\t\tm\tmm\ts\n# first day\nDüse\ta.vno\t-1.5\t350\t90\n", "utf-16-le"),
        ('file,name,x,z,end\na.vno,Düse,"-1,5","0,35",90\n', "utf-8"),
        ("file  name  x  z (m)  end\na.vno Düse -1.5 0.35 90", "utf-8"),
    ],
)
def test_a_sheet_is_read_however_it_was_saved(tmp_path, text, encoding):
    (row,) = read_point_sheet(sheet_of(tmp_path, text, encoding))
    label = row.label
    assert (row.file, label.name, label.x, label.y, label.z) == ("a.vno", "Düse", -1.5, None, 0.35)
    assert (row.start_s, row.end_s) == (None, 90)


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("name,x\nA,1\n", "line 1: no row names the column file"),
        ("file,x\n", "line 1: there is no row"),
        ("file,x,X (mm)\na,1,2\n", "line 1: both 'x' and 'X .mm.'"),
        ("file,x (D)\na,1\n", "line 1: the x cannot be in 'd'"),
        ("file;z (mm)\na;1.250\n", "line 2: the z '1.250' is ambiguous"),
        ("file,x\na,1,5\n", "line 2: 3 values under 2 headings"),
        ("file,x\na,1\n,2\n", "line 3: the file is missing"),
        ("file,start\na,1:30\n", "line 2: the start '1:30' is not a number"),
        ("file,start\na,-1\n", "line 2: the start or the end is out of range"),
        ("file,start,end\na,20,10\n", "line 2: the end, 10 s, is not after"),
        ('file,name\na,"A\nb,B\n', "line 2: a quotation mark"),
    ],
)
def test_a_mistake_in_a_sheet_is_refused_with_its_line(tmp_path, text, complaint):
    with pytest.raises(InputError, match=complaint):
        read_point_sheet(sheet_of(tmp_path, text))


@pytest.fixture
def folder(tmp_path):
    for name in ("day1/run.vno", "day2/run.vno", "a.dat", "a.hdr", "b.vno", "b.png", "c.vno", "c.vec"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text("1 2 3\n")
    return tmp_path


def test_a_sheets_files_are_found_as_people_write_them(folder):
    sheet = sheet_of(folder, "file\nA.HDR\na\nb\nDay1\\run\nD:\\tank\\day2\\run.vno\n")
    found = [Path(each).relative_to(folder).as_posix() for each in sources_with_sheet([], str(sheet))]
    assert found == ["a.dat", "b.vno", "day1/run.vno", "day2/run.vno"]
    for file, complaint in (("c", "'c' could be"), ("bb.vno", "did you mean 'b.vno'"), ("day3/b", "no file")):
        with pytest.raises(InputError, match=f"line 2: .*{complaint}"):
            sources_with_sheet([], str(sheet_of(folder, f"file\n{file}\n")))


def test_rows_and_recordings_without_a_partner_are_named(folder, caplog):
    site = site_from_sources([str(folder / name) for name in ("day1/run.vno", "a.dat", "b.vno")])
    sheet = sheet_of(folder, "file,name,depth\nday2/run.vno,other day,1\nday1/run,R,2\na.hdr,,3\n")
    plan = point_plan(site, str(sheet))
    assert {name: [each.label.name for each in own] for name, own in plan.points.items()} == {
        "run": ["R"],
        "a": ["a"],
    }
    assert "line 2: 'day2/run.vno' is not among the recordings" in caplog.text
    assert f"no position: {folder / 'b.vno'}" in caplog.text
    assert "not read: 'depth'" in caplog.text
    for rows, complaint in (
        ("b\nb.vno", "line 3: this row has the same pings of 'b.vno' as line 2"),
        ("X:/one/b.vno\nX:/two/b.vno", "could be"),
        ("c.vno", "nor any other row's file"),
    ):
        with pytest.raises(InputError, match=complaint):
            point_plan(site, str(sheet_of(folder, f"file\n{rows}\n")))


def test_each_row_is_a_point_of_its_own_pings(tmp_path, caplog):
    write_steps(tmp_path / "run.vno", [0.2, -0.4, 0.6])
    rows = "run,=A,100,,10\nrun,back,200,10,20\nrun,,300,20,\nrun,same end,400,25,99\nrun,late,500,40,\n"
    points = traverse(tmp_path, "--points", sheet_of(tmp_path, f"file,name,z (mm),start,end\n{rows}"))
    keys = ("z (m)", "duration_s (s)", "mean_x (m s-1)")
    assert {name: [float(row[key]) for key in keys] for name, row in points.items()} == {
        "'=A": pytest.approx([0.1, 10, 0.2], abs=0.003),
        "back": pytest.approx([0.2, 10, -0.4], abs=0.003),
        "run from 20 s": pytest.approx([0.3, 10, 0.6], abs=0.003),
        "same end": pytest.approx([0.4, 5, 0.6], abs=0.003),
    }
    assert "line 5: the point 'same end' is cut short, as run ends at 30.0 s" in caplog.text
    assert "line 6: the point 'late' has no pings" in caplog.text


def test_start_and_end_trim_a_point(tmp_path):
    write_steps(tmp_path / "run.vno", [0.2, 0.4, 0.6])
    with open_results([str(tmp_path / "run.vno")]) as results:
        (whole,) = results.points("run")
    first_ns = round(datetime.fromisoformat(whole["start"]).timestamp() * 1e6) * 1000
    period = {"start_ns": first_ns + 10 * 10**9, "end_ns": first_ns + 20 * 10**9}
    with open_results([str(tmp_path / "run.vno")], **period) as results:
        (point,) = results.points("run")
    assert (point["pings"], point["speed"]) == (250, pytest.approx(0.4, abs=0.003))


def test_a_trimmed_tow_has_the_speed_of_its_rows(tmp_path):
    tow_run = case("tow_run.dat")
    sheet = sheet_of(tmp_path, "file,start,end\ntow_run.hdr,20,100\n")
    with open_results([str(tow_run)], options=Options(points=str(sheet), no_qc=True)) as results:
        (point,) = results.points("tow_run")
    speed_m_s = np.hypot(*np.loadtxt(tow_run)[1000:5000, 2:4].mean(axis=0))
    assert point["speed"] == pytest.approx(speed_m_s, abs=1e-4)
    assert round(point["speed"], 3) == 0.531


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"flags": ["no_compass"]}, "Good"),
        ({"variance_converged": False}, "Not converged: too short for the variance"),
        ({"flags": ["spiky"], "mean_converged": None}, "Doubtful: many spikes, too short for the mean"),
        ({"ti_u": None, "flags": ["low_coverage", "low_correlation"]}, "Mean only: low correlation"),
        ({"ti_u": None, "flags": ["slack"], "stats": {"cells": {"uu": [1e-6]}}}, "No intensity: still water"),
        ({"speed": None, "flags": ["low_coverage", "no_echo"]}, "No velocity: no echo"),
        ({"status": "excluded"}, "Excluded"),
    ],
)
def test_quality_names_the_worst_loss_and_its_cause(keys, words):
    sound = {"speed": 0.5, "ti_u": 0.1, "mean_converged": True, "variance_converged": True, "cell": 0}
    assert point_quality(sound | keys) == words
