import numpy as np
import pytest

from dsp.fatigue.inflow import RotorInflow, thrust_n


def through(speed, rate_hz, cut_in=0.0, cut_out=np.inf):
    time_ns = 10**18 + (np.arange(len(speed)) * 1e9 / rate_hz).astype(np.int64)
    return RotorInflow(0.3, cut_in, cut_out, 1).disk(time_ns, speed.astype(np.float32))


@pytest.mark.parametrize(("frequency_hz", "gain"), [(0.03, 0.996), (0.3, 0.707), (1.0, 0.179)])
def test_the_filters_gain(frequency_hz, gain):
    filtered = through(2 + np.sin(2 * np.pi * frequency_hz * np.arange(4000) / 20), 20)[0]
    assert np.ptp(filtered[2000:]) / 2 == pytest.approx(gain, rel=0.02)


@pytest.mark.parametrize(("start", "limit"), [(0.7, 1.0), (2.0, 1.0), (2.0, 3.0), (3.5, 3.0)])
def test_hovering_about_a_limit_switches_once_at_most(start, limit):
    speed = np.r_[np.full(600, start), limit * np.random.default_rng(1).normal(1, 0.15, 7200)]
    assert np.count_nonzero(np.diff(through(speed, 1, 1.0, 3.0)[2])) <= 1


def test_the_rotor_runs_between_its_limits():
    speeds = [0.95, 1.05, 0.95, 0.85, 2.9, 3.1, 2.8, 2.6]
    parked = through(np.repeat(speeds, 600), 1, 1.0, 3.0)[2]
    assert parked[599::600].tolist() == [True, False, False, True, False, True, True, False]


def test_the_profile_lies_along_the_flow_and_keeps_an_even_shear():
    height_m = np.arange(1, 31, dtype=np.float32)[None]
    speed = 1 + 0.05 * height_m
    speed[0, 15] = np.nan
    velocity = np.array([-0.6, 0.8, 0.3], np.float32)[:, None, None] * speed.T
    along, _ = RotorInflow(0.2, 0, np.inf, 30).profile(
        np.array([10**18]), velocity, height_m, np.ones(1), np.full(1, 15.0), 18.0, np.ones(1)
    )
    np.testing.assert_allclose(along, speed, rtol=1e-6)


def test_thrust_follows_the_curve_and_is_unknown_with_the_speed():
    speed, curve = np.array([0.5, 1, 1.7, 2, 2.5, 4, np.nan]), np.array([[1, 0.8], [2, 0.7], [3, 0.3]])
    thrust = thrust_n(speed, np.zeros(7, bool), curve, 10.0)
    np.testing.assert_allclose(thrust, 10 * np.interp(speed, *curve.T) * speed**2, rtol=1e-6)
