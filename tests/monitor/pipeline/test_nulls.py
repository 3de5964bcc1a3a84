"""Results that are all null are explained, and the advice works."""

import csv
import json
import re

import pytest
from click.testing import CliRunner
from msgspec.structs import fields

from monitor.catalogue import FLAGS
from monitor.catalogue.remedies import NON_NULLING_FLAGS, REMEDIES, SHORTAGES
from monitor.cli.export import export
from monitor.cli.inspect import inspect
from monitor.cli.report import report
from monitor.config.qc import Qc
from monitor.config.site import Instrument
from monitor.pipeline.nulls import Nulls
from tests.support.needs import case, recording
from tests.support.running import eddywatch, printed_by, process


@pytest.fixture(autouse=True)
def numba_is_left_as_it_is(monkeypatch):
    monkeypatch.setattr("monitor.runtime.process.compiling.load_kernels_without_the_compiler", lambda: None)


def said(command, *arguments):
    result = CliRunner().invoke(command, [*map(str, arguments)], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.output


def stats(*cell_flags, speed=None, uu=None, ti_u=None, **more):
    cells = {
        key: [value] * len(cell_flags) for key, value in {"speed": speed, "uu": uu, "ti_u": ti_u}.items()
    }
    return {"flags": [], "pings": 600, "cells": cells | {"flags": cell_flags}} | more


def test_every_command_names_the_keys_for_a_head_on_its_side_and_they_mend_it(tmp_path):
    source = case("on_its_side.ad2cp")
    replayed = eddywatch("replay", source, "--jsonl", "--only", "stats")
    for text in (
        said(inspect, source),
        said(export, source, "-o", tmp_path / "out.csv"),
        said(report, source, "-o", tmp_path / "out.html"),
        (tmp_path / "out.html").read_text("utf-8").partition("<script")[0],
        replayed.stderr,
    ):
        assert all(words in text for words in ("No window has a velocity", "`pitch`", "`roll`", "`heading`"))
    assert {json.loads(line)["kind"] for line in replayed.stdout.splitlines()} == {"stats"}
    assert not Nulls(process(source.read_bytes(), pitch=0, roll=0, heading=90)["stats"]).explain()


@pytest.mark.parametrize(
    ("key", "spoiling"),
    [
        ("slack_speed", {"slack_speed": 50}),
        ("qc.max_motion", {"qc": Qc(max_motion=0.01)}),
        ("qc.min_amplitude", {"qc": Qc(min_amplitude=190)}),
    ],
)
def test_the_key_that_made_results_null_is_named(key, spoiling):
    lines = Nulls(process(recording("Sig_SkippedPings01.ad2cp").read_bytes(), **spoiling)["stats"]).explain()
    assert f"`{key}`" in lines[1]


def test_every_key_in_a_remedy_exists():
    keys = {each.name for each in fields(Instrument)} | {f"qc.{each.name}" for each in fields(Qc)}
    named = re.findall(r"`([\w.]+)(?: = \w+)?`", " ".join(r.action for r in (REMEDIES | SHORTAGES).values()))
    assert set(named) <= keys


def test_every_flag_with_a_remedy_exists():
    assert REMEDIES.keys() | NON_NULLING_FLAGS <= FLAGS.keys()


def test_a_flag_without_a_remedy_is_told_by_its_meaning(monkeypatch):
    monkeypatch.setitem(FLAGS, "frozen", "The head is in ice.")
    assert Nulls([stats(["frozen", "no_compass"])]).explain() == [
        "No window has a velocity.",
        "The flag frozen is set. The head is in ice.",
    ]


def test_only_the_cells_that_got_furthest_are_asked_why():
    blind, swung = stats(["no_echo"], ["no_echo"]), stats(["moving", "slack"], speed=1.0)
    lost, cause, _ = Nulls([blind, swung, blind]).explain()
    assert "means, but no window has turbulence" in lost
    assert "(moving)" in cause
    assert Nulls([blind, stats([], speed=1.0, uu=0.01, ti_u=0.1), blind]).explain() == []


def test_low_coverage_is_traced_to_the_test_that_rejected_the_samples():
    window = stats(["low_coverage"], rejected={"speed": 0.7, "correlation": 0.1, "spike": None})
    assert "`qc.max_speed`" in Nulls([window]).explain()[1]


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("dead_receiver.mat", ["receiver 4 is dead"]),
        ("riverpro.PD0", ["changes its own cells", "273 at", "11 to 24 cells", "the vessel makes"]),
        ("ship_underway.ENR", ["Compass      not used", "the head makes 5.2"]),
        ("on_its_side.ad2cp", ["Offset       0 dbar"]),
    ],
)
def test_inspect_tells(name, words):
    text = said(inspect, case(name))
    assert [each for each in words if each not in text] == []
    assert text.count("is dead") == (name == "dead_receiver.mat")


def test_a_velocimeters_replay_ends_with_the_whole_record_as_exported(tmp_path):
    source = recording("dowel.ntk")
    said(export, source, "-o", tmp_path / "out.csv")
    with (tmp_path / "out_points.csv").open(encoding="utf-8-sig") as file:
        (point,) = csv.DictReader(file)
    text = printed_by("replay", source, "--window", 60, "--hop", 60)
    assert "Whole record: 603 pings" in text
    assert "Last window" not in text
    row = next(line for line in text.splitlines() if "the point's cell" in line).split()
    assert (row[1], row[4]) == (f"{float(point['speed (m s-1)']):.3f}", f"{100 * float(point['ti_u']):.1f}")
