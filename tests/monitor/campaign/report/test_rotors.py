"""Sites with more than one rotor."""

import numpy as np
import pytest

from benchmarks.validation.report import blocks, read_report, table
from monitor.archive.settings import write_settings
from monitor.archive.state import STATE_FOLDER, StateStore
from monitor.config.fatigue import Fatigue
from monitor.config.site import Rotor
from monitor.stats.fatigue import account
from tests.monitor.campaign.report.test_fatigue_report import fatigue
from tests.monitor.campaign.report.test_report import make, store, window
from tests.support.running import one_instrument

# Each covers two of the cells, which are 4 m apart. A name may hold a dot.
HUBS_M = {"low": 8.0, "t.2": 20.0}
TIMES_S = range(2400, 12001, 300)


@pytest.fixture
def folder(tmp_path):
    """TI and the load's range, in per cent and N, equal the hub's height."""
    rotors = {
        name: {"hub_height": hub_m, "diameter": 8.0, "thrust_fatigue": fatigue(hub_m, 300)}
        for name, hub_m in HUBS_M.items()
    }
    bodies = {time_s: window(time_s) | {"rotor": rotors["low"], "rotors": rotors} for time_s in TIMES_S}
    for body in bodies.values():
        body["cells"]["ti_u"] = [0.08] * 4 + [0.2] * 3
    store(tmp_path, "stats", bodies)
    site = {
        "data": str(tmp_path),
        # Another instrument's rotor comes first, and has a coverage that these could be held to by mistake.
        "rotor": Rotor(diameter=8.0, hub_height=9.0, instruments=("other",), min_coverage=1.0),
        "rotors": {name: Rotor(diameter=8.0, hub_height=hub_m) for name, hub_m in HUBS_M.items()},
    }
    write_settings(one_instrument(site), qc=True)
    return tmp_path


def chapters(folder, *options):
    make(folder, folder, "--overwrite", *options)
    return read_report(folder / "report.html")["instruments"]


def test_each_rotor_has_a_chapter_with_its_own_disk_loads_and_cycles(folder):
    state = StateStore(folder / STATE_FOLDER / "one")
    time_ns = np.arange(21) * 10**9
    account(state, "thrust-t.2", Fatigue(), time_ns, np.arange(21) % 2 * 5.0, 0, 21 * 10**9, save=True)
    low, high = chapters(folder)
    assert [(each["name"], each["rotor"]) for each in (low, high)] == [("one", "low"), ("one", "t.2")]
    for chapter, hub_m in zip((low, high), HUBS_M.values(), strict=True):
        assert table(chapter, "tides")[0]["TI (%)"] == pytest.approx(hub_m)
        assert table(chapter, "through_life")[0]["Range at 1 Hz"] == pytest.approx(hub_m)
    assert "thrust_cycles" not in blocks(low)
    assert blocks(high)["thrust_cycles"]["count"] == 10
    assert "<h1>one, rotor t.2</h1>" in (folder / "report.html").read_text("utf-8")


def test_a_disk_on_the_command_line_has_only_the_loads_that_are_its_own(folder):
    gauge = fatigue(3, 300) | {"unit": "kN", "window_s": 300, "flags": []}
    store(folder, "load", dict.fromkeys(TIMES_S, gauge))
    for hub_m, ranges in ((20, [20, 3]), (14, [3])):
        (chapter,) = chapters(folder, "--hub-height", hub_m, "--diameter", 8)
        found = [row["Range at 1 Hz"] for row in table(chapter, "through_life") if row["m"] == 4]
        assert found == pytest.approx(ranges)
        assert any("another rotor" in note for note in chapter["notes"]) == (hub_m == 14)
