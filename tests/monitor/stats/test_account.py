import numpy as np
import pytest
import rainflow

from monitor.archive.state import StateStore
from monitor.config.fatigue import Fatigue
from monitor.stats.fatigue import account, read_histogram

S = 10**9
START_NS = 1_750_000_200 * S
TIME_NS = START_NS + np.arange(2400) * S // 2
LOAD = np.random.default_rng(3).normal(50, 5, 2400)
CURVE = Fatigue(wohler=(4, 10), reference_load=40.0, reference_cycles=1e6)


def feed(store, ends_s, fatigue=CURVE, load=LOAD, shift_s=0, **options):
    """Account for the load in windows of 120 s, and return the last table."""
    for end_s in ends_s:
        held = slice(max(0, 2 * end_s - 240), 2 * end_s)
        end_ns = START_NS + (end_s + shift_s) * S
        time_ns = TIME_NS[held] + shift_s * S
        table = account(store, "x", fatigue, time_ns, load[held], end_ns - 120 * S, end_ns, **options)
    return table


def power_sum(m, *stretches):
    return sum(count * size**m for each in stretches for size, count in rainflow.count_cycles(each))


def assert_totals(table, *stretches, unobserved_s=0, m=4):
    seconds = sum(map(len, stretches)) / 2
    assert (table["total_observed_s"], table["total_unobserved_s"]) == (seconds, unobserved_s)
    assert table["total_cycles"] == power_sum(0, *stretches)
    assert table["total_del"] == pytest.approx((power_sum(m, *stretches) / seconds) ** (1 / m))


def test_overlapping_repeated_and_shed_windows_count_once():
    table = feed(StateStore(), [5, 10, 10, 100, 95, 100, *range(200, 1201, 5)])
    assert_totals(table, LOAD)
    assert table["total_damage"] == pytest.approx(power_sum(4, LOAD) / 40**4 / 1e6)
    assert table["damage"] == pytest.approx(power_sum(4, LOAD[-240:]) / 40**4 / 1e6)
    assert table["del_m10"] == pytest.approx((power_sum(10, LOAD[-240:]) / 120) ** 0.1)
    assert (table["observed_s"], table["max"]) == (120, LOAD[-240:].max())
    assert table["since"].startswith("2025-06-15T15:10:00")


def test_gaps_are_unobserved_and_make_no_cycle():
    load = LOAD.copy()
    load[200:600], load[600:] = np.nan, load[600:] + 1000
    store = StateStore()
    blind = feed(store, range(20, 281, 20), load=load)
    assert np.isnan([blind["mean"], blind["del_m4"], blind["damage"]]).all()
    assert blind["total_unobserved_s"] == pytest.approx(180, abs=1)
    table = feed(store, [320, 400, 720], load=load)
    assert_totals(table, load[:200], load[600:800], load[1200:1440], unobserved_s=400)


@pytest.mark.parametrize("hop_s", [5, 30, 120])
def test_after_a_kill_the_next_window_covers_what_was_not_saved(tmp_path, hop_s):
    ends_s = range(hop_s, 601, hop_s)
    for first in range(0, len(ends_s), 6):
        table = feed(StateStore(tmp_path), ends_s[first : first + 6])
    assert_totals(table, LOAD[:1200])


def test_it_saves_seldom_but_at_the_end(tmp_path, monkeypatch):
    store, saves = StateStore(tmp_path / "state" / "one"), []
    monkeypatch.setattr("os.fsync", saves.append)
    feed(store, range(5, 596, 5))
    assert len(saves) <= 20
    feed(store, [600], save=True)
    histogram, cycles = read_histogram(tmp_path, "one", "x"), rainflow.count_cycles(LOAD[:1200])
    assert sum(count for _, _, count in histogram) == power_sum(0, LOAD[:1200])
    for low, high, count in histogram:
        assert count == sum(each for size, each in cycles if low <= size < high)
    assert read_histogram(tmp_path, "other", "x") == []


def test_a_clock_set_back_counts_no_time_twice():
    store = StateStore()
    feed(store, range(60, 601, 60))
    table = feed(store, range(60, 901, 60))
    assert_totals(table, LOAD[:1200], LOAD[1200:1800], unobserved_s=600)


def test_a_clock_that_was_years_ahead_does_not_stop_the_count():
    store = StateStore()
    feed(store, [120], shift_s=10**8)
    assert_totals(feed(store, [240, 360]), LOAD[:240], LOAD[240:720])


def test_new_exponents_apply_to_the_whole_past():
    store = StateStore()
    feed(store, [120, 240])
    table = feed(store, [360], Fatigue(wohler=(7,)))
    assert_totals(table, LOAD[:720], m=7)
    assert np.isnan(table["total_damage"])


def test_another_model_starts_afresh_and_keeps_the_old(tmp_path, caplog):
    feed(StateStore(tmp_path), [120, 240], model={"diameter": 18.0})
    assert_totals(feed(StateStore(tmp_path), [300], model={"diameter": 20.0}), LOAD[480:600])
    (old,) = tmp_path.glob("fatigue-x@*.json")
    assert StateStore(tmp_path).load(old.stem)["observed_s"] == 240
    assert old.name in caplog.text
    assert "settings have changed (diameter)" in caplog.text
    assert "method" not in caplog.text


def test_a_record_of_format_1_opens(tmp_path):
    """Two cycles of range 2, and the open ranges 0 → 10 → 4."""
    (tmp_path / "fatigue-x.json").write_text(
        """{"format": 1, "model": {}, "since": "2025-06-15T15:09:00.000000Z", "last_ns": 1750000199500000000,
        "saved_ns": 1750000199500000000, "spans_ns": [[1750000140000000000, 1750000199500000000]],
        "observed_s": 60.0, "unobserved_s": 7.0, "residue": [0.0, 10.0, 4.0], "bins": {"9": 2.0},
        "sums": {"3": 16, "4": 32, "5": 64, "6": 128, "7": 256, "8": 512, "9": 1024, "10": 2048, "11": 4096,
        "12": 8192, "13": 16384, "14": 32768}}"""
    )
    table = feed(StateStore(tmp_path), [1], load=np.array([8.0, 12.0]))
    assert (table["total_cycles"], table["total_observed_s"], table["total_unobserved_s"]) == (3.5, 61, 7)
    assert table["total_damage"] == pytest.approx((2 * 2**4 + 6**4 + 12**4 / 2) / 40**4 / 1e6)


@pytest.mark.parametrize("kept", [1, 2])
def test_an_outage_of_almost_one_window_is_not_observed(kept):
    store, load = StateStore(), LOAD.copy()
    feed(store, [120])
    # The window then holds the last samples before the outage, and the first after it.
    held = [*range(240 - kept, 240), 477]
    end_ns = START_NS + 239 * S
    table = account(store, "x", CURVE, TIME_NS[held], load[held], end_ns - 120 * S, end_ns, period_ns=S // 2)
    assert (table["observed_s"], table["total_observed_s"]) == ((kept + 1) / 2, 120.5)
    assert table["total_unobserved_s"] == 118.5
