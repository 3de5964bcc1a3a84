"""Reports and exports count each burst once, from a recording and from a live run's data folder."""

import csv

import pytest

from monitor.archive.names import JOURNAL_FILE
from monitor.campaign.export import export_results
from monitor.campaign.report.record import Choices, Record
from monitor.campaign.report.rotors import rotors_of
from monitor.campaign.results import open_results
from monitor.config.options import Options
from monitor.pipeline.instrument import InstrumentPipeline
from monitor.stats.window import window_messages
from streaming import Journal
from tests.support.bursts import bursts_of, pinging, recorded, schedule, span_s
from tests.support.running import one_instrument, printed, running, tcp_source
from tests.support.servers import wait_until


def run_live(folder, stretches, hop=5, **stream):
    """Journal what a live run publishes, with its link idle after each stretch."""
    config = one_instrument(window=60, hop=hop, spectra_every=20)
    processor = InstrumentPipeline(config, "one", kinds=("stats", "spectra"))
    with Journal(folder / JOURNAL_FILE) as journal:
        for _, frames in pinging(stretches, **stream):
            windows = processor.feed(b"".join(frames)) + processor.flush()
            journal.append([message for window in windows for message in window_messages(window)])


def used_s(results):
    record = Record(results, "one", Choices(), rotors_of(results, "one")[0])
    return record.values["window_s"][record.used].tolist()


@pytest.mark.parametrize("hop", [10, 60])
@pytest.mark.parametrize("is_stated", [True, False])
@pytest.mark.parametrize(("burst_s", "every_s"), [(60, 180), (60, 65), (40, 50), (35, 207)])
def test_a_data_folder_gives_each_burst_once(tmp_path, hop, is_stated, burst_s, every_s):
    stretches = schedule(4, burst_s, every_s)
    run_live(tmp_path, stretches, hop, stated=(burst_s, every_s) if is_stated else None)
    with open_results([str(tmp_path)]) as results:
        assert [span_s(each) for each in results.separate_windows("one")] == stretches
        assert [span_s(each) for each in results.separate_spectra("one")] == stretches
        assert used_s(results) == [burst_s] * 4


def test_outages_that_repeat_are_left_out_of_a_continuous_record(tmp_path):
    run_live(tmp_path, [(0, 240), *schedule(3, 20, 100, 300), (600, 840)], hop=20)
    with open_results([str(tmp_path)]) as results:
        windows = list(results.separate_windows("one"))
        assert [each["pings"] for each in windows] == [120] * 4 + [40] * 3 + [120] * 4
        assert used_s(results) == [60] * 8


def test_a_recording_gives_each_burst_once(tmp_path):
    (tmp_path / "one.000").write_bytes(recorded(schedule(3, 60, 180), "workhorse"))
    with open_results([str(tmp_path / "one.000")], options=Options(window=60)) as results:
        assert used_s(results) == [60] * 3
        path = export_results(results, tmp_path / "out.csv")[0]
    with path.open(encoding="utf-8-sig") as file:
        assert [row["pings"] for row in csv.DictReader(file)] == ["120"] * 3


def test_a_restart_within_a_burst_keeps_it_whole(tmp_path):
    stretches = schedule(4, 40, 200)
    frames = [frame for _, each in pinging(stretches, "workhorse") for frame in each]
    # The second run begins half way through the third burst.
    for part, last_s in ((frames[:200], 465), (frames[200:], 683)):
        with tcp_source(b"".join(part)) as source:
            site = f'[instruments.one]\nsource = "{source}"\nwindow = 60\nclock = "instrument"\n'
            (tmp_path / "site.toml").write_text(f'data = "kept"\n{site}')
            with running("run", "site.toml", "--jsonl", "--only", "stats", cwd=tmp_path):
                wait_until(lambda at=last_s: at in [span_s(m)[1] for m in printed(tmp_path)["stats"]], 120)
    assert [span_s(each) for each in bursts_of(printed(tmp_path)["stats"])] == stretches
    with open_results([str(tmp_path / "kept")]) as results:
        windows = list(results.separate_windows("one"))
    assert [(span_s(each), each["pings"]) for each in windows] == [(each, 80) for each in stretches]
