import numpy as np
import pytest

from dsp.rotor.disk import cube_mean, disk_flow, smoothed, strip_shares
from dsp.rotor.tide import TideTracker

HEIGHT_M = np.arange(1.5, 40)


def test_strips_match_a_fine_grid_over_the_circle():
    y, z = np.meshgrid(*[np.arange(-8.995, 9, 0.01)] * 2)
    inside = z[y**2 + z**2 <= 81] + 20.3
    counted = np.histogram(inside, np.arange(1, 41))[0] / inside.size
    assert strip_shares(HEIGHT_M, 1.0, 20.3, 18.0) == pytest.approx(counted, abs=5e-4)


def test_too_little_of_the_disk_gives_no_speed():
    shares, speed = strip_shares(HEIGHT_M, 1.0, 20.0, 18.0), np.where(HEIGHT_M < 19, 2.0, np.nan)
    assert np.isnan(cube_mean(speed, shares, 0.5))
    assert cube_mean(speed, shares, 0.4) == pytest.approx(2)


def test_each_pings_disk_matches_numpy():
    rng = np.random.default_rng(1)
    velocity = rng.normal([[[1.0]], [[-2.0]], [[0.0]]], 0.3, (3, 39, 1)).astype(np.float32)
    velocity[:, 17] = np.nan
    mean, uu = rng.uniform(2, 2.5, (1, 39)), rng.uniform(0.03, 0.05, (1, 39))
    speed, ti_u, coverage = disk_flow(
        velocity, mean, uu, HEIGHT_M[None].astype(np.float32), np.ones(1), np.full(1, 20.0), 18.0, 0.5, 0.3
    )[:, 0]
    shares, horizontal = strip_shares(HEIGHT_M, 1.0, 20.0, 18.0), np.delete(velocity[:2, :, 0], 17, axis=1)
    seen = np.delete(shares, 17)
    along = horizontal.T @ (horizontal @ seen) / np.linalg.norm(horizontal @ seen)
    assert (speed, coverage) == pytest.approx(
        (np.cbrt(np.average(along**3, weights=seen)), seen.sum()), rel=1e-5
    )
    assert ti_u == pytest.approx(np.sqrt(uu[0] @ shares) / (mean[0] @ shares), rel=1e-5)


def test_smoothing_is_an_exponentially_weighted_mean():
    time_s, values = np.array([0, 1, 2, 7, 8]), np.array([1, 3, np.nan, 2, 5], np.float32)
    weights = np.exp((time_s - 8) / 4) * np.isfinite(values)
    assert smoothed(time_s * 10**9, values, 4.0, np.zeros(3))[-1] == pytest.approx(
        np.nan_to_num(values) @ weights / weights.sum()
    )


def tide_states(flood_direction_deg, level_lag_deg, start_deg=200):
    """Over a day; the flood runs toward 140°."""
    tracker = TideTracker(flood_direction_deg, 0.3)
    phases = np.radians(start_deg) + 2 * np.pi * np.arange(0, 86400, 300) / 44700
    states = []
    for step, phase in enumerate(phases):
        bearing = np.radians(140 if np.sin(phase) > 0 else 310)
        east, north = 2.5 * abs(np.sin(phase)) * np.array([np.sin(bearing), np.cos(bearing)])
        states.append(
            tracker.update(step * 300.0, east, north, 40 + 1.5 * np.sin(phase - np.radians(level_lag_deg)))
        )
    truth = np.select([2.5 * np.sin(phases) > 0.3, 2.5 * np.sin(phases) < -0.3], ["flood", "ebb"], "slack")
    return states, truth, phases


def test_a_configured_flood_gives_the_state_at_once_and_the_trend_its_sign():
    states, truth, phases = tide_states(150.0, np.nan)
    assert [each.state for each in states] == truth.tolist()
    rising = np.sin(2 * phases)
    clear = (np.abs(rising) > 0.4) & (np.arange(len(phases)) > 2)
    assert (np.sign([each.acceleration_m_s2 for each in states]) == np.sign(rising))[clear].all()


@pytest.mark.parametrize("start_deg", [20, 130, 200, 300])
@pytest.mark.parametrize("level_lag_deg", [0, 45, 90])
def test_the_flood_is_learnt_from_the_level_and_is_never_learnt_wrong(level_lag_deg, start_deg):
    states, truth, _ = tide_states(None, level_lag_deg, start_deg)
    assert states[0].state is None
    assert all(
        each.state == true for each, true in zip(states, truth, strict=True) if each.source == "learnt"
    )
    assert (states[150].source, states[150].flood_direction_deg) == ("learnt", pytest.approx(140))


def test_without_a_level_the_first_stream_is_assumed_to_be_the_flood():
    last = tide_states(None, np.nan)[0][-1]
    assert (last.source, last.flood_direction_deg) == ("assumed", pytest.approx(310))
