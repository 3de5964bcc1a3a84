"""The through-life weighting, against sums written out by hand."""

import csv
from collections import defaultdict

import numpy as np
import pytest

from benchmarks.validation.report import blocks, table
from monitor.archive.state import STATE_FOLDER, StateStore
from monitor.campaign.export import export_results
from monitor.campaign.results import open_results
from monitor.config.fatigue import Fatigue
from monitor.stats.fatigue import account
from tests.monitor.campaign.report.test_report import make, store, window

LIFE_S = 5 * 365.25 * 86400


def fatigue(size, seconds):
    known = {"mean": 10 * size, "del_m4": size, "del_m7": 2 * size, "damage": seconds * size**4 * 1e-20}
    totals = {"total_del": 9.0, "total_damage": 1e-6, "total_observed_s": 7200, "total_unobserved_s": 60}
    since = {"since": "2025-01-01T00:00:00.000000Z", "observed_s": seconds}
    return (known if seconds else dict.fromkeys(known)) | totals | since


def test_each_bin_counts_by_how_often_it_occurred_not_by_how_much_load_was_seen(tmp_path):
    bodies, gauge, bins = {}, {}, defaultdict(list)
    for number, time_s in enumerate(range(2400, 24001, 300)):
        body = bodies[time_s] = window(time_s)
        east = body["cells"]["east"][0]
        size = 100 * east**2 + number
        # The load is mostly unknown in fast flow, and always near 1.2 m/s.
        seconds = 0 if 1.2 <= abs(east) < 1.3 else 30 + number if abs(east) > 1.5 else 300
        body["rotor"] = {"thrust_fatigue": fatigue(size, seconds)}
        bins["slack" if abs(east) < 0.3 else east > 0, int(abs(east) / 0.1)].append((size, seconds))
        for end_s in range(time_s - 200, time_s + 1, 100):
            gauge[end_s] = fatigue(3 * size, seconds / 3) | {"unit": "kN", "window_s": 100, "flags": []}
    store(tmp_path, "stats", bodies)
    store(tmp_path, "load", gauge)

    seen = [each for each in bins.values() if each[0][1]]
    count = sum(map(len, seen))
    rate = sum(len(b) / count * sum(size**4 * s for size, s in b) / sum(s for _, s in b) for b in seen)
    chapter = make(tmp_path, tmp_path, "--years", 5)
    thrust, steeper, measured, _ = table(chapter, "through_life")
    assert thrust["Range at 1 Hz"] == pytest.approx(rate**0.25, rel=1e-4)
    assert thrust["Range for 10⁷ cycles"] == pytest.approx((rate * LIFE_S / 1e7) ** 0.25, rel=1e-4)
    assert thrust["Damage in 5 years"] == pytest.approx(rate * LIFE_S * 1e-20, rel=1e-4)
    assert thrust["Occurrence covered (%)"] == pytest.approx(100 * count / len(bodies), rel=1e-4)
    assert count < len(bodies)
    assert (steeper["m"], steeper["Damage in 5 years"]) == (7, None)
    assert measured["Range at 1 Hz"] == pytest.approx(3 * rate**0.25, rel=1e-4)
    assert table(chapter, "fatigue_totals")[0]["Damage in 5 years"] == pytest.approx(
        1e-6 * LIFE_S / 7200, rel=1e-4
    )
    assert {"flood", "ebb"} <= {each["name"] for each in blocks(chapter)["thrust_del"]["series"]}


def test_cycles_of_two_methods_are_never_pooled(tmp_path):
    bodies = {time_s: window(time_s) for time_s in range(2400, 9601, 300)}
    for time_s, body in bodies.items():
        is_new = time_s > 5100
        counted = fatigue(50, 300) | {"method": 2, "total_del": 4.0} if is_new else fatigue(100, 300)
        body["rotor"] = {"thrust_fatigue": counted}
    store(tmp_path, "stats", bodies)
    state, time_ns = StateStore(tmp_path / STATE_FOLDER / "one"), np.arange(21) * 10**9
    for start_ns, model, swings in ((0, {}, 21), (30 * 10**9, {"method": 2}, 7)):
        load = np.arange(swings) % 2 * 5.0
        samples = start_ns + time_ns[:swings], load, start_ns, start_ns + 21 * 10**9
        account(state, "thrust", Fatigue(), *samples, model=model, save=True)

    chapter = make(tmp_path, tmp_path)
    for key, ranges in (("through_life", [50, 100]), ("fatigue_totals", [4, 9])):
        found = {row["Load"]: row["Range at 1 Hz"] for row in table(chapter, key) if row["m"] == 4}
        assert found == pytest.approx(dict(zip(("Thrust", "Thrust, method 1"), ranges, strict=True)))
    figures = blocks(chapter)
    for key, size, cycles in (("thrust", 50, 3), ("thrust_method_1", 100, 10)):
        assert {y for each in figures[f"{key}_del"]["series"] for y in each["y"]} == {size}
        assert figures[f"{key}_cycles"]["count"] == cycles
    assert "by method 1 in 10 windows and by method 2 in 15 windows" in chapter["notes"][-1]


def test_measured_loads_are_exported_with_their_own_exponents_and_unit(tmp_path):
    xarray = pytest.importorskip("xarray")
    store(tmp_path, "stats", {300: window(300) | {"beams": {"variance": [[0.1] * 7]}}})
    store(
        tmp_path,
        "load",
        {s: fatigue(s, 60) | {"unit": "kN", "window_s": 60, "flags": []} for s in (60, 90, 120)},
    )
    with open_results([str(tmp_path)]) as results:
        *_, rows = export_results(results, tmp_path / "out.csv", separate=True)
        *_, netcdf = export_results(results, tmp_path / "out.nc")
    found = list(csv.DictReader(rows.read_text(encoding="utf-8-sig").splitlines()))
    assert [(row["del_m7"], row["unit"]) for row in found] == [("120", "kN"), ("240", "kN")]
    assert "del_m5" not in found[0]
    with xarray.open_dataset(netcdf) as data:
        assert (data.del_m4.values.tolist(), data.del_m4.units) == ([60, 90, 120], "kN")
