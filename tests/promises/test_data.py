"""Data stored by a release opens whole. Never make `released/0.1.0.zip` again: it stands for users' disks.

It holds the folders of an edge box and of its shore monitor, as that release left them. A simulated Signature gave
80 pings at 2 Hz from `START_S`, and ten more while the broker was away. A gauge gave `LOADS`, one a second.
"""

import asyncio
import csv
import json
import sqlite3
import zlib
from contextlib import closing
from pathlib import Path
from zipfile import ZipFile

import numpy as np
import pytest
import rainflow

from benchmarks.validation.report import read_report, table
from drivers import Head, Pings, StreamDecoder
from monitor import Monitor, load_site
from monitor.archive.reader import archived, arrivals
from monitor.archive.settings import read_settings
from monitor.archive.state import StateStore
from monitor.cli import eddywatch
from monitor.config.loads import Load
from monitor.signals.gauge import GaugePipeline
from monitor.simulator import Flow, VirtualInstrument
from monitor.stats.fatigue import read_histogram
from monitor.stats.load import load_messages
from streaming import Journal, rfc3339
from streaming.relay.store import Store

START_S = 1_750_000_020
LOADS = [-2, 1, -3, 5, -1, 3, -4, 4, -2]
SITE = """
site = "bay"
data = "data"
rotor = {{ hub_height = 7, diameter = 6, thrust_coefficient = 0.8 }}
instruments.up = {{ source = "tcp://127.0.0.1:{port}", window = 20, hop = 20, clock = "instrument" }}
alerts = [{{ name = "moving", metric = "flow.speed", above = 0.1, stale = 3600 }}]
"""


@pytest.fixture
def data(tmp_path):
    with ZipFile(Path(__file__).with_name("released") / "0.1.0.zip") as folders:
        folders.extractall(tmp_path)
    return tmp_path / "data"


@pytest.fixture
def written(data):
    """The journal's messages, read without the product, before it opens the file."""
    with closing(sqlite3.connect(data / "journal.sqlite")) as db:
        return [json.loads(zlib.decompress(row[0])) for row in db.execute("SELECT zlib_json FROM messages")]


def ping_times_s(chunks):
    decoder = StreamDecoder()
    events = [event for chunk in chunks for event in decoder.feed(chunk)] + decoder.finish()
    assert all(isinstance(each, Pings) for each in events)
    return (np.concatenate([each.time_ns for each in events]) - START_S * 10**9) / 1e9


@pytest.mark.parametrize("read_only", [True, False])
def test_the_journal_gives_every_message(data, written, read_only):
    assert [each["kind"] for each in written] == ["alert", "stats", "spectra", "point", "load"]
    with Journal(data / "journal.sqlite", read_only=read_only) as journal:
        for each in written:
            assert journal.history(each["kind"]) == [each]
            assert list(journal.scan(each["kind"], each["instrument"])) == [each]
        assert journal.alert_states() == written[:1]


def test_its_results_are_exported(data, written, tmp_path):
    assert read_settings(data)["site"]["rotor"]["diameter"] == 6
    assert not eddywatch.main(["export", str(data), "-o", str(tmp_path / "old.csv")], standalone_mode=False)
    with (tmp_path / "old_cells.csv").open(encoding="utf-8-sig", newline="") as file:
        speeds = [float(row["cells_speed (m s-1)"]) for row in csv.DictReader(file)]
    assert speeds == pytest.approx(written[1]["cells"]["speed"], rel=1e-4)


def test_the_archive_and_the_edges_store_give_every_ping(data):
    ashore = [(each.time_ns, each.data) for each in arrivals(archived(str(data / "raw" / "up"))) if each.data]
    assert ping_times_s(chunk for _, chunk in ashore) == pytest.approx(np.arange(80) / 2)
    with closing(Store(data.parent / "edge" / "forward.sqlite", 10**6)) as store:
        progress, kept = store.progress("up"), store.read("up", 0).chunks
        assert store.number_after("up", ashore[-1][0]) == (progress.sent, True)
        assert store.openings("up", 1) == (b"".join(each.data for each in kept),)
    assert len(kept) == progress.end
    assert [(each.time_ns, each.data) for each in kept[: progress.sent]] == ashore
    assert ping_times_s(each.data for each in kept) == pytest.approx(np.arange(90) / 2)


def test_a_gauges_totals_go_on(data):
    cycles, bins = rainflow.count_cycles(LOADS), read_histogram(data, "tower", "load")
    assert [count for _, _, count in bins] == [count for _, count in cycles]
    assert all(low <= size < high for (low, high, _), (size, _) in zip(bins, cycles, strict=True))
    config = Load(source="x", column=2, time_column=1, unit="kN")
    gauge, more = GaugePipeline("bay", "tower", config, StateStore(data / "state" / "tower")), [7, -6, 0]
    gauge.feed("".join(f"{START_S + n},{each}\n" for n, each in enumerate(more, len(LOADS))).encode(), None)
    total = sum(count * size**10 for size, count in rainflow.count_cycles(LOADS + more))
    assert load_messages(gauge.flush()[0])[0].body["total_del"] == pytest.approx((total / 12) ** 0.1)


def test_its_report_says_how_the_cycles_were_counted_and_the_remedy_works(data, tmp_path):
    page, site = tmp_path / "old.html", tmp_path / "site.toml"
    site.write_text(SITE.format(port=1))
    for options, is_old in (([], True), (["--config", str(site)], False)):
        command = ["report", str(data), "-o", str(page), "--overwrite", *options]
        assert not eddywatch.main(command, standalone_mode=False)
        chapter = read_report(page)["instruments"][0]
        assert table(chapter, "through_life")[0]["Load"] == "Thrust"
        assert any("by method 1 in 1 window" in note for note in chapter["notes"]) == is_old
        assert ("<td>Thrust, method 1</td>" in page.read_text("utf-8")) == is_old


async def test_a_live_run_goes_on_in_the_folder(data, written, caplog):
    old = json.loads((data / "state" / "up" / "fatigue-thrust.json").read_text())
    old_histogram = read_histogram(data, "up", "thrust")
    head = Head(rate_hz=2, cells=3, cell_size_m=4.0, vertical_beam=True)
    later = VirtualInstrument("signature", head, Flow(), start_ns=(START_S + 700) * 10**9)
    end_ns, writers, windows = (START_S + 720) * 10**9, [], []

    def send(_, writer):
        writers.append(writer)
        writer.write(later.preamble() + later.pings(41))

    def note(message):
        if message.kind == "stats" and message.time_ns == end_ns:
            windows.append(message.body)
            monitor.stop()

    async with await asyncio.start_server(send, "127.0.0.1", 0) as server:
        (data.parent / "site.toml").write_text(SITE.format(port=server.sockets[0].getsockname()[1]))
        monitor = Monitor(load_site(data.parent / "site.toml"), note)
        await monitor.run()
        for writer in writers:
            writer.close()

    thrust = windows[-1]["rotor"]["thrust_fatigue"]
    # The rotor's totals were of another method. They are set aside, and the new ones start where they ended.
    assert (thrust["method"], thrust["since"]) == (2, rfc3339((START_S + 20) * 10**9))
    assert thrust["total_observed_s"] == pytest.approx(40, abs=1)
    name = f"thrust@{old['last_ns']}"
    assert json.loads((data / "state" / "up" / f"fatigue-{name}.json").read_text()) == old
    assert read_histogram(data, "up", name) == read_histogram(data, "up", "thrust", method=1) == old_histogram
    # The three open turning points are two half cycles.
    assert sum(count for _, _, count in old_histogram) == sum(old["bins"].values()) + 1
    assert (
        read_histogram(data, "up", "thrust", method=2)
        == read_histogram(data, "up", "thrust")
        != old_histogram
    )
    assert "by method 2, and they cannot be added to those of method 1, so" in caplog.text
    # A trend needs ten minutes, so it stands on the old record.
    assert np.isfinite(windows[-1]["tide"]["acceleration"])
    with Journal(data / "journal.sqlite", read_only=True) as journal:
        assert journal.history("stats")[0] == written[1]
        assert [each for each in journal.history("alert") if each["name"] == "moving"] == written[:1]
