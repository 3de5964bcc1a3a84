"""Bytes of a flow with known statistics, through the whole pipeline."""

import numpy as np
import pytest
from scipy.optimize import brentq

from drivers import Head
from monitor.config.qc import Qc
from tests.support import known_flow
from tests.support.known_flow import START_NS, TENSOR, profiler_stream
from tests.support.running import numbers, process

UU, VV, WW, UW, VW = TENSOR[0, 0], TENSOR[1, 1], TENSOR[2, 2], TENSOR[0, 2], TENSOR[1, 2]


def one_window(data, **config):
    (stats,) = process(data, window=600, hop=600, **config)["stats"]
    return stats


def over_seeds(seeds=6, **stream):
    windows = [one_window(profiler_stream(seed, **stream)) for seed in range(seeds)]
    means = {key: numbers([w["cells"][key] for w in windows]).mean() for key in windows[0]["cells"]
             if key not in ("flags", "assumed")}  # fmt: skip
    noise = numbers([w["beams"]["noise_variance"] for w in windows]).mean()
    return means | {"noise": noise, "assumed": windows[0]["cells"]["assumed"][0]}


@pytest.mark.parametrize("looking_up", [True, False])
@pytest.mark.parametrize(("model", "rate_hz"), [("signature", 4.0), ("sentinel-v", 2.0)])
def test_five_beams_tilted(model, rate_hz, looking_up):
    attitude = {"heading_deg": 200.0, "pitch_deg": 4.0, "roll_deg": -3.0, "looking_up": looking_up}
    found = over_seeds(model=model, rate_hz=rate_hz, vertical_beam=True, toward_deg=200.0, **attitude)
    for key, truth in (("uu", UU), ("ww", WW), ("uw", UW), ("tke", np.trace(TENSOR) / 2)):
        assert found[key] == pytest.approx(truth, rel=0.05), key
    assert found["vv"] == pytest.approx(VV, rel=0.1)
    assert found["vw"] == pytest.approx(VW, rel=0.15)
    assert found["ti_u"] == pytest.approx(np.sqrt(UU) / 2, rel=0.03)
    assert found["ti_u_raw"] > 1.08 * found["ti_u"]
    assert found["noise"] == pytest.approx(0.01, rel=0.06)
    assert found["speed"] == pytest.approx(2, rel=0.01)
    assert found["direction"] == pytest.approx(200, abs=0.3)
    assert found["up"] == pytest.approx(0, abs=0.002)
    assert found["assumed"] == ["uv"]


@pytest.mark.parametrize("model", ["signature", "workhorse"])
@pytest.mark.parametrize(
    ("heading_deg", "looking_up"), [(0.0, True), (37.0, False), (135.0, True), (290.0, False)]
)
def test_four_level_beams_at_any_heading(model, heading_deg, looking_up):
    found = over_seeds(model=model, heading_deg=heading_deg, looking_up=looking_up)
    assert found["uw"] == pytest.approx(UW, rel=0.06)
    assert found["vw"] == pytest.approx(VW, rel=0.2)
    assert set(found["assumed"]) - {"uv"} == {"uu", "vv", "ww"}


def test_four_beams_do_not_amplify_the_small_eddies():
    found = over_seeds(model="workhorse", pitch_deg=5.0)
    assert found["uu"] == pytest.approx(UU, rel=0.12)
    assert found["uw"] == pytest.approx(UW, rel=0.06)


def test_rolling_ti_agrees_with_the_truth_and_needs_no_window_to_close():
    flow = process(profiler_stream(1, vertical_beam=True, cells=32), with_flow=True, window=600, hop=600)[
        "flow"
    ]
    assert len(flow) == 2400
    assert flow[-1]["ti_u"] == pytest.approx(np.sqrt(UU) / 2, rel=0.04)
    assert np.mean([each["speed"] for each in flow]) == pytest.approx(2, rel=0.01)
    assert flow[0]["ti_u"] is None
    assert {"filling", "low_coverage"} <= set(flow[0]["flags"])


def test_a_velocimeter_gives_all_six_stresses():
    rng = np.random.default_rng(1)
    true = np.linalg.cholesky(TENSOR / 16) @ known_flow.eddies(rng, (3,), 60_000, 100, time_scale_s=0.3)
    x, y, z = known_flow.about(2, 25) @ (true + np.array([[0.8], [0], [0]]))
    samples = np.column_stack([x, y, z, z]) + rng.normal(0, [0.03, 0.03, 0.01, 0.01], (60_000, 4))
    stats = one_window(known_flow.stream("vectrino", Head(rate_hz=100), samples[..., None]), heading=90.0)
    for term, index in (("uu", (0, 0)), ("vv", (1, 1)), ("ww", (2, 2)), ("uv", (0, 1)), ("uw", (0, 2))):
        assert stats["cells"][term][0] == pytest.approx(np.cov(true)[index], rel=0.02, abs=1e-5)
    assert stats["cells"]["direction"][0] == pytest.approx(65, abs=0.1)
    assert stats["cells"]["assumed"] == [[]]


def test_rejected_samples_are_gaps_unless_qc_is_off():
    head, rng = Head(rate_hz=4, cells=24, vertical_beam=True, heading_deg=90), np.random.default_rng(2)
    velocity = known_flow.beam_velocities(rng, known_flow.earth_beams("signature", head), head, 600, 90)
    bad = rng.random(velocity.shape) < 0.1
    bad[:, :, -1] = bad[:, 1, -2] = True
    velocity[bad] = rng.uniform(-2, 2, bad.sum())
    data = known_flow.stream("signature", head, velocity, correlation_pct=np.where(bad, 20.0, 90.0))
    cells = one_window(data)["cells"]
    assert np.mean(cells["uu"][:-2]) == pytest.approx(UU, rel=0.08)
    assert (cells["speed"][-1], cells["flags"][-1]) == (None, ["low_coverage"])
    assert cells["speed"][-2] == pytest.approx(2, rel=0.02)
    assert "beam_missing" in cells["flags"][-2]
    for unscreened in (one_window(data, with_qc=False), one_window(data, qc=Qc(enabled=False))):
        assert numbers(unscreened["beams"]["variance"]).min() > 0.1


def test_slack_water_has_no_intensity():
    cells = one_window(profiler_stream(1, flow={"speed_m_s": 0.1}))["cells"]
    assert set(cells["ti_u"]) == {None}
    assert all("slack" in flags for flags in cells["flags"])


def test_declination_turns_the_direction_and_nothing_else():
    data = profiler_stream(1, cells=2)
    plain, turned = one_window(data)["cells"], one_window(data, declination=-12.0)["cells"]
    assert numbers(turned["direction"]) == pytest.approx(numbers(plain["direction"]) - 12, abs=1e-3)
    assert turned["uw"] == pytest.approx(plain["uw"], rel=1e-4)


@pytest.mark.parametrize(
    ("hm0_m", "current_m_s", "present"),
    [(1.8, 2.0, True), (1.8, -1.0, True), (0.4, 2.0, None)],
)
def test_the_wave_flag_from_pressure(hm0_m, current_m_s, present):
    head, rng = Head(rate_hz=2, cells=20, heading_deg=90), np.random.default_rng(3)
    beams, time_s = known_flow.earth_beams("signature", head), np.arange(1200) / 2
    velocity = known_flow.beam_velocities(rng, beams, head, 600, 90, current_m_s)
    depth_m, omega = 40.0, 2 * np.pi / 10
    k = brentq(lambda k: np.sqrt(9.81 * k * np.tanh(k * depth_m)) + k * current_m_s - omega, 1e-3, 0.5)
    elevation = hm0_m / np.sqrt(8) * np.cos(omega * time_s)
    orbital = (omega - k * current_m_s) * np.cosh(k * (1.5 + np.arange(20))) / np.sinh(k * depth_m)
    velocity += elevation[:, None, None] * beams[:, 0, None] * orbital
    pressure_dbar = (depth_m + elevation / np.cosh(k * depth_m)) * 1025 * 9.81e-4 + rng.normal(0, 0.01, 1200)
    waves = one_window(known_flow.stream("signature", head, velocity, pressure_dbar))["waves"]
    assert waves["present"] is present
    # With cells over only half the depth, a low swell does not prove that there are no short waves.
    assert present is None or (waves["hm0"], waves["tp"]) == pytest.approx((hm0_m, 10), rel=0.08)


def test_without_pressure_the_sea_is_unknown_not_calm():
    stats = one_window(profiler_stream(1, cells=2, wire={"pressure_dbar": 0.0}))
    assert stats["waves"]["present"] is None
    assert "no_pressure" in stats["flags"]


def test_windows_end_on_the_hop_and_the_last_holds_the_last_ping():
    time_ns = START_NS + 3 * 10**9 + np.arange(100) * 250_000_000
    windows = process(profiler_stream(1, seconds=25, wire={"time_ns": time_ns}), window=10, hop=5)["stats"]
    assert [w["time"][17:] for w in windows] == [f"{s:02}.000000Z" for s in (5, 10, 15, 20, 25, 30)]
    assert [w["pings"] for w in windows] == [8, 28, 40, 40, 40, 32]
    assert [w["coverage"] for w in windows] == pytest.approx([0.2, 0.7, 1, 1, 1, 0.8])
    assert ["filling" in w["flags"] for w in windows] == [True, True, False, False, False, False]
