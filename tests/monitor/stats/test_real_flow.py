"""Three-dimensional turbulence through the whole pipeline, against perfect probes in the same water.

These are twenty minutes of one flow. benchmarks/validation has hours of several, and the targets.
"""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from msgspec.structs import replace as replace_keys

from drivers import Head
from monitor.config.fatigue import Fatigue
from monitor.simulator import Flow, Gust, VirtualInstrument, Wake, Waves
from tests.support import known_flow
from tests.support.odd_windows import odd_recording
from tests.support.real_flow import (
    HEADS,
    ROTOR,
    by_cell,
    flow_of,
    instrument_in,
    pooled_load,
    recording,
    true_loads,
    true_values,
    windows_of,
)
from tests.support.running import numbers, process

FLOW, SEED, SECONDS = flow_of(0.1, length_m=5, distortion=3.0), 21, 1200
ALIGNED, OFF, FOUR, SLOW = HEADS


@cache
def recorded(head):
    return recording(instrument_in(FLOW, head, SEED), SECONDS)


@cache
def analysed(head):
    return windows_of(recorded(head), ROTOR)


@cache
def truth():
    return true_values(FLOW, SEED, by_cell(analysed(FOUR), "height")[0], SECONDS) | true_loads(
        FLOW, SEED, SECONDS
    )


def flags_of(windows):
    return {flag for each in windows for cell in each["cells"]["flags"] for flag in cell}


def test_the_full_values_noise_rates_and_loads_are_right_where_the_papers_estimate_is_not():
    # One test for all the heads, so that the truth is worked out in one process only.
    for head, (_, _, noise_m_s) in HEADS.items():
        windows, slack = analysed(head), 1 if head == ALIGNED else 2
        for name, tolerance in (("ti_u", 0.03), ("ww", 0.03), ("tke", 0.05)):
            found = by_cell(windows, f"{name}_full").mean()
            assert found == pytest.approx(truth()[name].mean(), rel=slack * tolerance), (head, name)
        assert by_cell(windows, "ww").mean() < 0.85 * truth()["ww"].mean()
        noise = by_cell(windows, "noise_variance", "beams").mean()
        assert noise == pytest.approx(noise_m_s**2, rel=0.2 if head == SLOW else 0.04), head
        for name in ("dissipation", "dissipation_sf"):
            assert by_cell(windows, name).mean() == pytest.approx(FLOW.dissipation_at(20), rel=0.2), (
                head,
                name,
            )
        for name in ("thrust_del", "root_moment_del"):
            found = pooled_load([each["rotor"][name] for each in windows])
            assert found == pytest.approx(pooled_load(truth()[name]), rel=0.15), (head, name)
        errors = (by_cell(windows, "tke_full") - FLOW.stresses_at().tke) / by_cell(windows, "tke_full_se")
        assert 0.4 < np.sqrt((errors**2).mean()) < 1.8, head
        assert windows[0]["rotor"]["ti_u_full"] == pytest.approx(truth()["ti_u"][0].mean(), rel=0.12), head
        assert not {"model_misfit", "beams_differ", "no_inertial_range"} & flags_of(windows), head


def test_a_wider_beam_is_taken_to_hide_more():
    usual, wide = (windows_of(recorded(SLOW), beam_width=width) for width in (2.7, 4.0))
    assert by_cell(wide, "ww_full").mean() > 1.05 * by_cell(usual, "ww_full").mean()
    assert by_cell(wide, "speed") == pytest.approx(by_cell(usual, "speed"))


def test_totals_do_not_depend_on_how_the_windows_overlap():
    rotor = replace_keys(ROTOR, blades=None, thrust_fatigue=Fatigue(wohler=(4,)))
    separate, overlapping = (
        windows_of(recorded(SLOW), rotor, window=300, hop=hop)[-1]["rotor"]["thrust_fatigue"]
        for hop in (300, 30)
    )
    assert overlapping["total_observed_s"] == separate["total_observed_s"] == SECONDS
    assert overlapping["total_del"] == pytest.approx(separate["total_del"], rel=0.15)


@pytest.mark.parametrize("hop", [300, 5])
def test_a_gust_as_wide_as_the_rotor_is_counted_in_full(hop):
    flow = replace(FLOW, gusts=(Gust(start_s=200, amplitude_m_s=1.5, duration_s=6),))
    data = recording(instrument_in(flow, FOUR, SEED, cells=16, cell_size_m=2, rate_hz=1), 300)
    windows = windows_of(data, replace_keys(ROTOR, blades=None), window=300, hop=hop)
    true = true_loads(flow, SEED, 600)["thrust_del"][0] * 2**0.1
    assert windows[-1]["rotor"]["thrust_fatigue"]["total_del"] == pytest.approx(true, rel=0.15)


def test_the_loads_of_a_ping_do_not_depend_on_later_ones():
    data = recorded(SLOW)
    whole, part = (
        process(each, with_flow=True, site={"rotor": ROTOR}, height=0.7, window=300, hop=300)["flow"]
        for each in (data, data[: len(data) // 3])
    )
    assert len(part) > 150
    assert part == whole[: len(part)]


def test_waves_are_taken_out_of_the_shear_stress_and_the_full_values():
    waves = (Waves(hm0_m=3, tp_s=11, spread_deg=25),)
    calm, rough = (
        windows_of(recording(instrument_in(replace(FLOW, waves=each), FOUR, SEED, pitch_deg=2.0), SECONDS))
        for each in ((), waves)
    )
    assert by_cell(rough, "uw").mean() / by_cell(calm, "uw").mean() < 0.8
    assert by_cell(rough, "uw_no_waves").mean() == pytest.approx(by_cell(calm, "uw").mean(), rel=0.06)
    assert by_cell(rough, "ti_u_no_waves").mean() == pytest.approx(by_cell(calm, "ti_u").mean(), rel=0.04)
    assert by_cell(rough, "vw_no_waves").mean() == pytest.approx(by_cell(calm, "vw").mean(), abs=0.001)
    for name in ("ti_u_full", "ww_full", "dissipation"):
        assert by_cell(rough, name).mean() == pytest.approx(by_cell(calm, name).mean(), rel=0.07), name
    assert by_cell(calm, "uw_no_waves") == pytest.approx(by_cell(calm, "uw"))


@pytest.mark.parametrize("looking_up", [True, False])
def test_a_tilted_heads_beams_are_read_at_common_heights(looking_up):
    head = Head(rate_hz=1, cells=24, heading_deg=90, pitch_deg=12, roll_deg=-9, looking_up=looking_up)
    flow = replace(FLOW, eddies=None, stresses=FLOW.stresses.scaled(1e-6), shear_exponent=0.5)
    height_m = 2.0 if looking_up else 38.0
    instrument = VirtualInstrument("signature", head, flow, height_m=height_m)
    cells = process(recording(instrument, 20), window=20, hop=20, height=height_m)["stats"][0]["cells"]
    assert numbers(cells["speed"])[1:20] == pytest.approx(flow.speed_at(cells["height"])[1:20], rel=0.003)
    assert np.abs(numbers(cells["up"])[1:20]).max() < 0.003
    # The beams that lean furthest do not climb as high as the last cell.
    assert cells["speed"][-1] is None or "beam_missing" in cells["flags"][-1]


@pytest.mark.parametrize("offset_m", [0, 9])
def test_a_wake_is_flagged_and_has_no_full_values(offset_m):
    flow = replace(FLOW, wake=Wake(height_m=20, offset_m=offset_m))
    (stats,) = windows_of(recording(instrument_in(flow, FOUR, SEED, heading_deg=45), 600), ROTOR)
    cells, hub = stats["cells"], 17
    assert "beams_differ" in cells["flags"][hub]
    assert "beams_differ" in stats["flags"]
    assert "beams_differ" not in cells["flags"][1]
    assert cells["ti_u_full"][hub] is cells["tke_full_se"][hub] is stats["rotor"]["ti_u_full"] is None
    assert cells["speed"][hub] is not None


def test_spectra_that_show_no_averaging_are_not_corrected_and_say_so():
    (stats,) = windows_of(recording(instrument_in(Flow(direction_deg=90), ALIGNED, SEED), 600))
    cells = {name: numbers(values) for name, values in stats["cells"].items() if name[:2] == "ww"}
    assert "model_misfit" in stats["flags"]
    assert cells["ww_full"] == pytest.approx(cells["ww"])
    assert (cells["ww_full_se"] > 0.2 * cells["ww_full"]).all()
    assert numbers(stats["beams"]["noise_variance"]).mean() == pytest.approx(0.05**2, rel=0.06)


def test_a_broad_hump_that_no_eddy_of_the_model_makes_is_flagged():
    """Each cell of each beam is shaken by itself, at about 0.4 Hz."""
    instrument = instrument_in(FLOW, FOUR, SEED)
    channels = instrument.readings(1200).channels_m_s
    hump = known_flow.eddies(np.random.default_rng(1), channels.shape[1:], 1200, 2, 0.1, band_hz=(0.3, 0.5))
    (stats,) = windows_of(
        known_flow.stream("workhorse", instrument.head, channels + 0.3 * hump.transpose(2, 0, 1))
    )
    assert "model_misfit" in stats["flags"]
    assert not (numbers(stats["cells"]["uu_full_se"]) < 0.2 * numbers(stats["cells"]["uu_full"])).any()


def test_a_probe_reads_the_truth_and_its_rotor_feels_less_than_a_point():
    probe = VirtualInstrument("vector", Head(rate_hz=4), FLOW, height_m=20.0, noise_m_s=0.01, seed=SEED)
    messages = process(
        recording(probe, 600), with_flow=True, site={"rotor": ROTOR}, window=600, hop=600, height=20
    )
    (stats,), true = messages["stats"], true_values(FLOW, SEED, np.array([20.0]), 600)
    for name in ("uu", "vv", "ww"):
        assert stats["cells"][f"{name}_full"][0] == pytest.approx(true[name][0, 0], rel=0.05)
    assert stats["cells"]["ww_full"][0] > 1.02 * stats["cells"]["ww"][0]
    assert stats["rotor"]["thrust_del"] == pytest.approx(
        true_loads(FLOW, SEED, 600)["thrust_del"][0], rel=0.3
    )


@pytest.mark.parametrize("seconds", [5, 10, 40])
@pytest.mark.parametrize("lost", [0.0, 0.3, 0.7])
def test_short_and_holed_windows_give_numbers_with_errors_or_nulls(seconds, lost):
    instrument, rng = instrument_in(FLOW, ALIGNED, SEED), np.random.default_rng(seconds)
    channels = instrument.readings(4 * seconds).channels_m_s
    bad = rng.random(channels.shape) < lost
    bad[:, 1, ::5] = bad[8:20] = lost > 0
    data = known_flow.stream(
        "signature", instrument.head, channels, correlation_pct=np.where(bad, 10.0, 95.0)
    )
    (stats,) = windows_of(data, ROTOR, window=seconds, hop=seconds)
    values, errors = (numbers(stats["cells"][name]) for name in ("uu_full", "uu_full_se"))
    assert np.array_equal(np.isnan(values), np.isnan(errors))
    assert not (errors < 0.05 * values).any()
    assert np.isfinite(values).any() or lost or seconds < 10


@pytest.mark.parametrize("seed", range(400, 430))
def test_odd_heads_and_faults_give_values_with_errors_or_nulls_with_flags(seed):
    data, rotor, keys = odd_recording(seed)
    for stats in process(data, with_qc=seed % 3 > 0, site={"rotor": rotor}, **keys)["stats"]:
        cells = stats["cells"]
        for name in ("uu_full", "tke_full", "ti_u_full", "dissipation"):
            assert np.array_equal(np.isnan(numbers(cells[name])), np.isnan(numbers(cells[f"{name}_se"]))), (
                name
            )
        assert all(
            flags for value, flags in zip(cells["uu_full"], cells["flags"], strict=True) if value is None
        )
