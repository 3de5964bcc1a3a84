"""Thinning the journal changes nothing that a report or an export picks."""

import random
from functools import partial

import pytest

from monitor.archive.retention import keep_separate_windows
from monitor.archive.separate import separate_spectra, separate_windows, time_ns_of
from monitor.campaign.stored_journal import missing_notes
from monitor.pipeline.instrument import InstrumentPipeline
from monitor.stats.window import window_messages
from streaming import Journal, Message
from tests.streaming.samples import SECOND_NS, START_NS, event, message
from tests.support.bursts import pinging, schedule
from tests.support.running import one_instrument


def window(end_s, kind="stats", name="up", size=0, flags=(), window_s=60, **more):
    noise = random.Random(end_s).randbytes(size).hex()
    return message(kind, end_s, name, window_s=window_s, flags=list(flags), noise=noise, **more)


def picks(journal):
    found = {
        (kind, name): list(separate_windows(partial(journal.scan, kind, name)))
        for kind in ("stats", "load")
        for name in journal.instruments(kind)
    }
    spectra = journal.instruments("spectra")
    return found | {name: list(separate_spectra(journal.scan("spectra", name))) for name in spectra}


def ends_s(journal, kind="stats"):
    return [(time_ns_of(each) - START_NS) // SECOND_NS for each in journal.history(kind)]


def thinned_and_whole(folder, messages, spare_bytes):
    """Check the picks, and return how many windows are left, and how many of them are picked."""
    retention = keep_separate_windows(spare_bytes)
    with Journal(folder / "thin", retention=retention) as thin, Journal(folder / "whole") as whole:
        thin._db.execute("PRAGMA synchronous = OFF")
        whole.append(messages)
        for at in range(0, len(messages), 25):
            thin.append(messages[at : at + 25])
        assert picks(thin) == picks(whole)
        picked = sum(len(each) for key, each in picks(thin).items() if key[0] == "stats")
        return len(thin.history("stats")), picked


def troubled_run(rng):
    """Windows of pings at 2 Hz, with outages, restarts that change the window, a gauge and a further series."""
    start_s = 0
    for _ in range(6):
        start_s += rng.choice([0, 7, 30, 200])
        window_s, stop_s = rng.choice([60, 60, 30]), start_s + rng.choice([20, 50, 130, 300])
        for end_s in range(start_s // 5 * 5 + 5, stop_s, 5):
            shared = {"flags": ["filling"] * (end_s - start_s < window_s), "window_s": window_s}
            yield window(end_s, pings=2 * min(window_s, end_s - start_s), **shared)
            yield window(end_s, "load", "tower", **shared)
            if end_s % 20 == 0:
                yield window(end_s, "spectra", **shared)
                yield window(end_s, name="up-average", pings=min(window_s, end_s - start_s), **shared)
        start_s = stop_s


@pytest.mark.parametrize("seed", range(4))
def test_the_picks_survive_outages_and_restarts(tmp_path, seed):
    messages = list(troubled_run(random.Random(seed)))
    left, picked = thinned_and_whole(tmp_path, messages, spare_bytes=[1, 3000][seed % 2])
    assert picked <= left < 0.6 * sum(each.kind == "stats" for each in messages)


@pytest.mark.parametrize(
    "stretches",
    [schedule(4, 35, 207), [(0, 120), *schedule(3, 20, 100, 200), (500, 600)]],
)
def test_the_picks_of_the_pipelines_bursts_survive(tmp_path, stretches):
    config = one_instrument(window=60, hop=10, spectra_every=20)
    pipeline, messages = InstrumentPipeline(config, "one", kinds=("stats", "spectra")), []
    for _, frames in pinging(stretches):
        windows = pipeline.feed(b"".join(frames)) + pipeline.flush()
        messages += [each for closed in windows for each in window_messages(closed)]
    left, _ = thinned_and_whole(tmp_path, messages, spare_bytes=1)
    assert left < sum(each.kind == "stats" for each in messages)


def test_a_cap_takes_overlapping_windows_and_only_then_the_oldest_separate_ones(tmp_path):
    with Journal(tmp_path / "j", cap_bytes=10**6, retention=keep_separate_windows(None)) as journal:
        journal.append([event(0), message("point", 0)])
        journal.append([window(s, size=10_000) for s in range(60, 1801, 10)])
        kept = ends_s(journal)
        assert {*range(60, 1801, 60)} < {*kept}
        assert min(s for s in kept if s % 60) > 1200
        assert [each.cause for each in journal.losses()] == ["thinned"]
        # About 65 windows of 11 kB fit, so 35 more do, at one a minute.
        assert journal.days_left * 1440 == pytest.approx(35, abs=15)
        journal.append([window(s, size=10_000) for s in range(1830, 6001, 30)])
        separate = [s for s in ends_s(journal) if s % 60 == 0]
        assert separate == list(range(separate[0], 6001, 60))
        assert len(ends_s(journal)) - len(separate) <= 4
        assert len(journal.history("alert")) == len(journal.history("point")) == 1
    with Journal(tmp_path / "j", read_only=True) as journal:
        deleted = missing_notes(journal, "up", None, None)[0]
        assert deleted.startswith(f"{separate[0] // 60 - 1} windows between 2023-11-14 22:14 UTC and ")
        assert not missing_notes(journal, "up", START_NS + 6001 * SECOND_NS, None)
        assert not missing_notes(journal, "down", None, None)


def test_delivered_windows_go_before_older_ones_that_are_still_owed(tmp_path):
    with Journal(tmp_path / "j", cap_bytes=10**6, retention=keep_separate_windows(None)) as journal:
        journal.enrol("mqtt", ["stats"], from_start=True)
        journal.advance({"mqtt": (10**6, [(0, 12)])})
        journal.append([window(s, size=10_000) for s in range(60, 1201, 10)])
        assert ends_s(journal)[:15] == [*range(60, 181, 10), 240, 300]


def test_a_clock_that_is_set_back_keeps_its_separate_windows(tmp_path):
    messages = [window(s) for s in (*range(6000, 6601, 10), *range(60, 661, 10))]
    assert thinned_and_whole(tmp_path, messages, spare_bytes=1)[1] == 22


def test_a_kept_window_keeps_its_own_spectra(tmp_path):
    stats = [window(s) for s in range(60, 601, 20)]
    spectra = [window(s, "spectra") for s in range(80, 601, 20)]
    with Journal(tmp_path / "j", retention=keep_separate_windows(1)) as journal:
        for batch in (stats, spectra, [Message("point", "bay", "up", 0, {})]):
            journal.append(batch)
        assert ends_s(journal, "spectra") == sorted([*range(80, 601, 60), *range(120, 601, 60)])
