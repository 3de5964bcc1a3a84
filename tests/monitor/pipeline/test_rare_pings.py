"""Averages, short records and cells that change: each ping must count, once."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.validation.report import blocks, table
from drivers import Head, make_encoder
from monitor.campaign.results import open_results
from monitor.config.values import HOP_IS_WINDOW
from monitor.pipeline.instrument import InstrumentPipeline
from monitor.pipeline.setups import describe_change
from tests.monitor.campaign.report.test_report import make, store
from tests.support.decoding import START_NS, decode, random_readings
from tests.support.needs import case, recording
from tests.support.running import one_instrument, published


def pings_at(time_s, **setup):
    """Of a steady flow, from an instrument that states no rate."""
    encoder = make_encoder("signature", Head(rate_hz=1, cells=4))
    data = encoder.preamble(START_NS) + encoder.encode(random_readings(encoder.setup, 1, len(time_s)))
    pings = decode(data).pings
    along = np.array(pings.setup.channel_vectors, np.float32) @ np.float32([1, 0, 0])
    return replace(
        pings,
        setup=replace(pings.setup, rate_hz=None, **setup),
        time_ns=1_735_689_600 * 10**9 + np.rint(np.array(time_s) * 1e9).astype(np.int64),
        channels_m_s=np.zeros_like(pings.channels_m_s) + along[:, None],
        rotation=np.zeros_like(pings.rotation) + np.eye(3, dtype=np.float32),
        **dict.fromkeys(("correlation_pct", "amplitude_db", "pressure_dbar", "boundary_distance_m")),
    )


def windows(blocks_of_pings, **config):
    processor = InstrumentPipeline(one_instrument(**config), "one", kinds=("stats",))
    return published(processor.accept(blocks_of_pings) + processor.cut(is_end=True))["stats"]


@pytest.mark.parametrize(
    ("period_s", "window_s"), [(60, 300), (120, 240), (200, 400), (360, 360), (900, 900), (3600, 3600)]
)
def test_the_default_window_holds_a_whole_number_of_averages(period_s, window_s):
    pings = pings_at(17 + period_s * np.arange(20), mean_only_reason="averaged")
    found = windows([pings], hop=HOP_IS_WINDOW)
    assert {(each["window_s"], each["pings"], each["coverage"]) for each in found} == {
        (window_s, window_s // period_s, 1)
    }
    assert sum(each["pings"] for each in found) == 20
    assert not {"filling", "gaps"} & {flag for each in found for flag in each["flags"]}
    assert windows([pings[i : i + 1] for i in range(20)], hop=HOP_IS_WINDOW) == found


def test_an_early_gap_is_not_taken_for_the_interval():
    found = windows([pings_at([0, *range(3600, 3610)])], hop=HOP_IS_WINDOW)
    assert [(each["window_s"], each["pings"]) for each in found] == [(300, 1), (300, 10)]


@pytest.mark.parametrize("period_s", [200, 900])
def test_a_report_uses_every_average_in_windows_that_do_not_fit_them(tmp_path, period_s):
    pings = pings_at(17 + period_s * np.arange(12), mean_only_reason="averaged")
    found = windows([pings], window=300, hop=300)
    store(tmp_path, "stats", {300 * (i + 1): body for i, body in enumerate(found)})
    assert [(row["Windows"], row["Number"]) for row in table(make(tmp_path, tmp_path), "windows")] == [
        ("used", len(found))
    ]


def test_a_real_averaged_deployment_gives_the_rose_the_occurrence_and_the_profile(tmp_path):
    source = case("dead_beam_earth_original.000")
    chapter = make(tmp_path, source)
    assert chapter["summary"]["Windows used"] == "60 of 60"
    assert chapter["summary"]["Data in those windows"] == "10.0 h"
    found = blocks(chapter)
    assert found["rose"]["count"] == found["occurrence"]["count"] == 60
    assert found["speed_by_tide"]["series"]
    assert "mean of 30 pings" in chapter["why_null"][1]


def test_the_mean_flow_from_a_swinging_mooring_is_reported(tmp_path):
    chapter = make(tmp_path, recording("Sig500_Echo.ad2cp"))
    assert {"rose", "occurrence", "speed_by_tide"} <= blocks(chapter).keys()
    assert any("mooring" in note for note in chapter["notes"])


@pytest.mark.parametrize("start_s", [0, 250])
def test_a_short_record_is_one_window_wherever_it_starts(start_s):
    (found,) = windows([pings_at(start_s + np.arange(100))], hop=HOP_IS_WINDOW)
    assert found["pings"] == 100
    assert "filling" in found["flags"]
    assert "gaps" not in found["flags"]


def test_every_ping_of_an_instrument_that_chooses_its_cells_counts_once(caplog):
    with open_results([str(case("riverpro.PD0"))]) as results:
        found = list(results.separate_windows("riverpro"))
    # It goes from 6 cm cells to 48 cm and back, with one wobble.
    assert (len(found), sum(each["pings"] for each in found)) == (9, 273)
    assert "changes its own cells" in caplog.text
    assert "clock" not in caplog.text


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"serial": "other"}, "another instrument"),
        ({"range_m": (1.0,)}, "changed its cells"),
        ({"rate_hz": 2.0, "coordinates": "earth"}, "changed its coordinates and rate"),
    ],
)
def test_a_change_of_set_up_is_named(change, words):
    setup = pings_at([0]).setup
    assert words in describe_change(setup, replace(setup, **change))[0]
