"""Results keep the settings that made them, across a restart with another `height`."""

import asyncio
import json
import shutil

import numpy as np
import pytest

import eddywatch
from benchmarks.validation.report import read_report, table
from drivers import Head
from monitor import Monitor
from monitor.archive.history import HISTORY_FILE
from monitor.config.site import Instrument, Rotor, Site
from monitor.pipeline.instrument import InstrumentPipeline
from monitor.simulator import Flow, VirtualInstrument
from tests.support.running import json_lines, printed_by, tcp_source

START_NS = 1_700_000_040 * 10**9
HEAD = Head(rate_hz=2, cells=8, cell_size_m=2.0)
SECOND_RUN = "2023-11-14T23:00"


async def run(folder, hour, height):
    virtual = VirtualInstrument("signature", HEAD, Flow(), seed=hour, start_ns=START_NS + hour * 3600 * 10**9)
    with tcp_source(virtual.preamble() + virtual.pings(240)) as source:
        config = Instrument(source=source, height=height, window=60, hop=60, clock="instrument")
        rotor = Rotor(diameter=6.0, hub_height=9.0)
        monitor = Monitor(Site(data=str(folder), instruments={"one": config}, rotor=rotor), kinds=["stats"])
        running = asyncio.create_task(monitor.run())
        async with asyncio.timeout(100):
            while monitor.status().get("one", {}).get("counters", {}).get("pings") != 240:
                await asyncio.sleep(0.01)
        monitor.stop()
        await running


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    folder = tmp_path_factory.mktemp("periods") / "data"
    for hour, height in enumerate((0.5, 2.0, 2.0)):
        asyncio.run(run(folder, hour, height))
    return folder


def report_of(folder, *options):
    printed_by("report", folder, "-o", folder.parent / "r.html", "--overwrite", *options)
    return read_report(folder.parent / "r.html")


def heights(windows):
    return (windows.cells_height - windows.cells_range).isel(cell=0).round(3).values.tolist()


def test_a_report_gives_each_period_its_own_settings_and_none_to_both(data):
    report = report_of(data)
    assert "height" not in report["settings"]["instruments"]["one"]
    assert report["settings_by_period"] == {
        "one.height": "0.5 from 2023-11-14 22:15:00; 2 from 2023-11-14 23:15:00"
    }
    assert any("height from 0.5 to 2" in note for note in report["instruments"][0]["notes"])
    earlier = report_of(data, "--end", SECOND_RUN)
    assert (earlier["settings"]["instruments"]["one"]["height"], earlier["settings_by_period"]) == (0.5, {})
    stated = {row["Setting"]: row["Value"] for row in table(earlier["instruments"][0], "set_up")}
    assert (stated["Cells"], stated["Despiking"], stated["Slack under (m/s)"]) == ("8", "median", "0.3")


def test_an_export_lists_the_periods(data):
    periods = json.loads(eddywatch.analyse(data).eddywatch_periods)
    assert [(each["height"], each["setup.rate_hz"], each["version"]) for each in periods] == [
        (height, 2, periods[0]["version"]) for height in (0.5, 2)
    ]


def test_a_replay_takes_each_periods_settings_unless_told_otherwise(data):
    stored, again = eddywatch.analyse(data), eddywatch.analyse(data, window=60)
    assert heights(again) == heights(stored) == [0.5] * 2 + [2.0] * 4
    np.testing.assert_allclose(again.rotor_speed, stored.rotor_speed, rtol=1e-6)
    assert heights(eddywatch.analyse(data, height=1)) == [1.0] * 6
    assert len(json_lines(printed_by("replay", data, "--jsonl", "--only", "stats"))["stats"]) == 6


def test_a_folder_from_before_the_history_keeps_its_settings_through_an_interrupted_upgrade(
    tmp_path, data, caplog
):
    folder = shutil.copytree(data, tmp_path / "data")
    # The first line of the history was cut short by a kill, before `settings.json` was replaced.
    (folder / HISTORY_FILE).write_text('{"record":"run","format":1,"star')
    caplog.set_level("INFO")
    asyncio.run(run(folder, 3, 4.0))
    assert "now keeps the settings of each run" in caplog.text
    assert report_of(folder)["settings_by_period"] == {
        "one.height": "2 from the start; 4 from 2023-11-15 01:15:00"
    }
    assert heights(eddywatch.analyse(folder, window=60)) == [2.0] * 6 + [4.0] * 2


def test_status_never_counts_the_last_runs_pings_while_the_windows_are_refilled(tmp_path, data, monkeypatch):
    folder, seen = shutil.copytree(data, tmp_path / "data"), []
    with tcp_source(b"") as source:
        config = Instrument(source=source, window=60, hop=60, clock="instrument")
        monitor = Monitor(Site(data=str(folder), instruments={"one": config}), kinds=["stats"])
        resume = InstrumentPipeline.resume

        def watched(pipeline, *arguments, **keywords):
            yield from resume(pipeline, *arguments, **keywords)
            seen.append((pipeline.counters.pings > 0, monitor.status()["one"]["counters"]["pings"]))

        monkeypatch.setattr(InstrumentPipeline, "resume", watched)
        # A monitor that is already stopped still refills.
        monitor.stop()
        asyncio.run(monitor.run())
    assert seen == [(True, 0)]
