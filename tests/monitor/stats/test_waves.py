"""Simulated seas and shaking mounts, through the whole pipeline."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.validation.waves import SEA, SOURCES, simulated_window, stats_of, window_of
from drivers import Head
from monitor.config.qc import Qc
from monitor.simulator import Flow, Stresses, Vibration, VirtualInstrument, Waves
from tests.support import known_flow
from tests.support.running import process

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
SHAKE = Vibration(frequency_hz=0.8, amplitude_m_s=0.2)


def stats(flow, source="pressure", seconds=300, seed=2, **more):
    return stats_of(simulated_window(flow, seed, source, seconds, rate_hz=2.0, **more))


def sea(*trains):
    return Flow(waves=tuple(Waves(hm0_m=h, tp_s=t, direction_deg=d) for h, t, d in trains))


@pytest.mark.parametrize("seconds", [300, 600])
@pytest.mark.parametrize("source", SOURCES)
def test_each_source_measures_the_sea(source, seconds):
    found, calm = stats(SEA, source, seconds), stats(Flow(), source, seconds)
    assert (found["waves"]["present"], found["waves"]["source"]) == (True, source)
    assert (found["waves"]["hm0"], found["waves"]["tp"]) == pytest.approx((1.8, 10), rel=0.15)
    assert "waves" in found["flags"]
    assert "waves" in found["cells"]["flags"][30]
    assert found["cells"]["ti_u"][22:32].mean() > 1.2 * calm["cells"]["ti_u"][22:32].mean()
    for name, tolerance in (("ti_u", 0.1), ("ww", 0.15), ("tke", 0.2)):
        truth = np.nanmean(calm["cells"][name][22:32])
        assert np.nanmean(found["cells"][f"{name}_no_waves"][22:32]) == pytest.approx(truth, rel=tolerance)
        np.testing.assert_array_equal(calm["cells"][f"{name}_no_waves"], calm["cells"][name])
    assert calm["waves"]["present"] is False
    assert not any("waves" in flags for flags in calm["cells"]["flags"])


@pytest.mark.parametrize("source", SOURCES)
def test_a_low_sea_is_not_flagged(source):
    found = stats(sea((0.4, 10, 0)), source)
    assert found["waves"]["present"] is False
    assert "waves" not in found["flags"]


@pytest.mark.parametrize("direction_deg", [90, 180])
def test_crossing_and_opposing_seas(direction_deg):
    assert stats(sea((1.8, 10, direction_deg)))["waves"]["hm0"] == pytest.approx(1.8, rel=0.15)


def test_seas_that_meet_head_on_have_no_height_from_pressure():
    found = stats(sea((1.3, 10, 0), (1.3, 10, 180)), seconds=600, seed=3)
    assert found["waves"]["present"] is True
    assert np.isnan(found["waves"]["hm0"])
    assert "waves_unknown" in found["flags"]


def test_short_waves_are_found_in_the_top_cells_or_not_at_all():
    found, deep = stats(sea((1.2, 5, 0))), stats(sea((1.2, 5, 0)), cells=10)
    assert found["waves"]["source"] == "velocity"
    assert found["waves"]["hm0"] == pytest.approx(1.2, rel=0.15)
    assert ["waves" in found["cells"]["flags"][cell] for cell in (5, 32)] == [False, True]
    assert deep["waves"]["present"] is None
    assert np.isnan(deep["waves"]["hm0"])
    assert {"short_waves_unseen", "waves_unknown"} <= set(deep["flags"])


@pytest.mark.parametrize("column", ["pressure_dbar", "boundary_distance_m"])
def test_a_noisy_sensor_makes_no_waves(column):
    window = simulated_window(Flow(), 1, seconds=300, rate_hz=2.0, cells=10)
    for seed in range(10):
        noisy = np.random.default_rng(seed).normal(39.4, 0.5, 600).astype("f4")
        waves = stats_of(replace(window, columns=window.columns | {column: noisy}))["waves"]
        assert waves["present"] is None
        assert np.isnan(waves["hm0"])


def test_a_swinging_or_floating_instrument_without_accelerometers_does_not_know_the_sea():
    window = simulated_window(SEA, 1, seconds=300, rate_hz=2.0, cells=10)
    swing = np.array([known_flow.about(0, 12 * np.sin(ping / 9)) for ping in range(600)], "f4")
    swinging = replace(window, columns=window.columns | {"rotation": swing @ window.columns["rotation"]})
    buoy = VirtualInstrument("workhorse", Head(rate_hz=2, cells=10, looking_up=False), SEA, height_m=38.5)
    for found in (stats_of(swinging), stats_of(window_of(buoy, 300, height=38.5))):
        assert found["waves"]["present"] is None
        assert np.isnan(found["cells"]["ti_u_no_waves"]).all()
        assert "waves_unknown" in found["flags"]


def test_regular_waves_in_a_tank_are_measured_and_are_not_vibration():
    rng, time_s, k = np.random.default_rng(1), np.arange(6000) / 50, 1.2
    intrinsic = np.sqrt(9.81 * k * np.tanh(2 * k))
    phase, speed = (intrinsic + 0.5 * k) * time_s, 0.05 * intrinsic / np.sinh(2 * k)
    u, v, w = 0.03 * known_flow.eddies(rng, (3,), 6000, 50, time_scale_s=0.5)
    x = 0.5 + u + speed * np.cosh(1.4 * k) * np.cos(phase)
    z = w - speed * np.sinh(1.4 * k) * np.sin(phase)
    samples = np.column_stack([x, v, z, z]) + rng.normal(0, 0.005, (6000, 4))
    data = known_flow.stream("vectrino", Head(rate_hz=50), samples[..., None])
    (found,) = process(data, window=120, hop=120, depth=2.0, height=1.4, wave_height=0.05)["stats"]
    assert found["waves"]["present"] is True
    assert found["waves"]["hm0"] == pytest.approx(0.05 * np.sqrt(8), rel=0.1)
    assert found["waves"]["tp"] == pytest.approx(2 * np.pi / (intrinsic + 0.5 * k), rel=0.03)
    assert found["cells"]["ti_u_no_waves"][0] == pytest.approx(u.std() / 0.5, rel=0.1)
    (bare,) = process(data, window=120, hop=120)["stats"]
    assert found["vibration"]["frequency"] is bare["vibration"]["frequency"] is None
    assert bare["cells"]["uu"][0] == pytest.approx(x.var(), rel=0.05)


def test_a_tank_without_waves_shows_none():
    flow = Flow(depth_m=2, speed_m_s=0.8, stresses=Stresses.typical(0.8, 0.08), length_scale_m=0.3)
    for seed in range(8):
        probe = VirtualInstrument("vectrino", Head(rate_hz=50), flow, height_m=1.5, noise_m_s=0.01, seed=seed)
        found = stats_of(window_of(probe, 60, depth=2.0, height=1.5))
        assert not found["waves"]["present"]
        assert not found["waves"]["hm0"] > 0
        assert not {"waves", "vibration"} & set(found["flags"])


def test_vibration_is_reported_and_removed_only_when_wanted():
    still, shaken = stats(Flow(), cells=12), stats(Flow(), cells=12, vibration=SHAKE)
    assert np.isnan(still["vibration"]["frequency"])
    assert shaken["vibration"] == pytest.approx({"frequency": 0.8, "variance": 0.02}, rel=0.08)
    assert shaken["cells"]["uu"].mean() == pytest.approx(still["cells"]["uu"].mean(), rel=0.06)
    assert shaken["beams"]["noise_variance"].mean() == pytest.approx(0.01, rel=0.06)
    for config in ({"remove_vibration": False}, {"qc": Qc(enabled=False)}):
        kept = stats(Flow(), cells=12, vibration=SHAKE, **config)
        assert "vibration" in kept["flags"]
        assert (kept["cells"]["uu"] - shaken["cells"]["uu"]).mean() == pytest.approx(0.02, rel=0.2)


@pytest.mark.parametrize("seconds", [1, 5, 20, 70])
@pytest.mark.parametrize("correlation_pct", [5.0, 95.0])
def test_short_and_empty_windows_claim_no_waves(seconds, correlation_pct):
    data = known_flow.profiler_stream(1, seconds=seconds, cells=3, wire={"correlation_pct": correlation_pct})
    (found,) = process(data, window=600, hop=600)["stats"]
    assert found["waves"]["present"] is None
