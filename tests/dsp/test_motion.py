"""The motion filters and the sweep, against sines whose integrals are known."""

import numpy as np
import pytest

from dsp.motion.inertial import CausalVelocity, smoothed_velocity
from dsp.motion.sensors import Inertial
from dsp.motion.sweep import Sweep
from dsp.turbulence.series import Grid

CUTOFF_HZ = 0.03


def sine(time_s, frequency_hz, amplitude_m_s=0.5):
    """The velocity and the acceleration [ping, 3], with another phase on each axis."""
    phase = 2 * np.pi * frequency_hz * time_s[:, None] + (0.3, 1.7, 4.0)
    return amplitude_m_s * np.sin(phase), amplitude_m_s * 2 * np.pi * frequency_hz * np.cos(phase)


def smoothed(time_s, acceleration, period_s, track=None):
    track = np.full(acceleration.shape, np.nan) if track is None else track
    return smoothed_velocity(time_s, acceleration, track, period_s, CUTOFF_HZ)


def level(time_s, acceleration):
    """The times, rotation and readings of a level head."""
    rotation = np.tile(np.eye(3, dtype="f4"), (len(time_s), 1, 1))
    return (time_s * 1e9).astype("i8"), rotation, np.add(acceleration, (0, 0, 9.81)).astype("f4")


def rms(values):
    return np.sqrt(np.mean(values**2))


@pytest.mark.parametrize("frequency_hz", [0.015, 0.03, 0.06, 0.2])
def test_the_smoother_has_the_stated_gain_and_no_lag(frequency_hz):
    time_s = np.arange(0, 2000, 0.25)
    velocity, acceleration = sine(time_s, frequency_hz)
    gain = 1 / (1 + (CUTOFF_HZ / frequency_hz) ** 6)
    assert rms((smoothed(time_s, acceleration + 0.05, 0.25) - gain * velocity)[2000:-2000]) < 0.002


@pytest.mark.parametrize(
    ("rate_hz", "lost", "left"), [(1, 0, 0.02), (4, 0, 0.02), (4, 0.2, 0.03), (32, 0, 0.02)]
)
def test_a_short_record_needs_no_padding_and_goes_on_across_lost_pings(rate_hz, lost, left):
    time_s = np.arange(0, 120, 1 / rate_hz)
    time_s = time_s[np.random.default_rng(0).random(len(time_s)) >= lost]
    velocity, acceleration = sine(time_s, 0.125)
    assert rms(smoothed(time_s, acceleration, 1 / rate_hz) - velocity) < 1.5 * left * rms(velocity)


def test_an_outage_spoils_neither_side():
    time_s = np.arange(0, 300, 0.25)
    time_s = time_s[(time_s < 131) | (time_s > 150)]
    velocity, acceleration = sine(time_s, 0.125)
    assert rms(smoothed(time_s, acceleration, 0.25) - velocity) < 0.04 * rms(velocity)


def test_a_late_and_noisy_track_gives_the_slow_part_without_harming_the_quick():
    time_s = np.arange(0, 600, 0.25)
    (quick, of_quick), (slow, of_slow) = sine(time_s, 0.125), sine(time_s, 0.005, 0.2)
    held = np.repeat((quick + slow)[::4] + np.random.default_rng(1).normal(0, 0.01, (600, 3)), 4, axis=0)
    found = smoothed(time_s, of_quick + of_slow, 0.25, held)
    assert rms(found - quick - slow) < 0.025 < rms(held - quick - slow) / 4


def test_the_causal_filter_takes_out_nine_tenths_however_the_pings_are_cut():
    time_s = np.arange(0, 300, 0.25)
    velocity, acceleration = sine(time_s, 0.125)
    pings, no_track = level(time_s, acceleration + 0.05), np.empty((0, 3), "f4")
    found, is_moving, _ = CausalVelocity(CUTOFF_HZ).push(*pings, no_track)
    assert is_moving[80:].all()
    assert rms((found[:, 0] - velocity)[400:]) < 0.1 * rms(velocity)
    in_parts = CausalVelocity(CUTOFF_HZ)
    parts = [in_parts.push(*(each[at : at + 7] for each in pings), no_track)[0] for at in range(0, 1200, 7)]
    np.testing.assert_array_equal(np.concatenate(parts), found)


@pytest.mark.parametrize("rate_hz", [1, 4])
def test_white_noise_or_aliased_chop_is_not_integrated(rate_hz):
    time_s = np.arange(0, 600, 1 / rate_hz)
    time_ns, rotation, read = level(time_s, np.random.default_rng(2).normal(0, 0.15, (len(time_s), 3)))
    inertial = Inertial.maybe(Grid.of(time_ns, rate_hz), rotation, read, CUTOFF_HZ)
    assert (inertial.shifts, inertial.helps, inertial.is_at_rest) == (False, False, False)
    assert not CausalVelocity(CUTOFF_HZ).push(time_ns, rotation, read, np.empty((0, 3), "f4"))[1].any()


def test_a_slam_that_one_ping_catches_gives_no_false_surge():
    time_s = np.arange(0, 300, 0.25)
    velocity, acceleration = sine(time_s, 0.125)
    acceleration[700] += 15
    time_ns, rotation, read = level(time_s, acceleration)
    causal = CausalVelocity(CUTOFF_HZ).push(time_ns, rotation, read, np.empty((0, 3), "f4"))[0][:, 0]
    whole = Inertial.maybe(Grid.of(time_ns, 4), rotation, read, CUTOFF_HZ).velocity_m_s(None, CUTOFF_HZ)
    # Integrated, it would be nearly 4 m/s.
    assert max(np.abs(each - velocity)[400:].max() for each in (causal, whole)) < 0.1


def test_an_attitude_that_wanders_by_degrees_gives_flow_no_false_velocity():
    time_s = np.arange(0, 600, 0.25)
    leak = sine(time_s, 0.008)[0] * (1, 1, 0)
    found, _, _ = CausalVelocity(CUTOFF_HZ).push(*level(time_s, leak), np.empty((0, 3), "f4"))
    assert rms(found[:, 0]) < 0.03


def test_the_sweep_of_a_surging_probe_is_the_mean_of_its_speed_to_the_two_thirds():
    time_s = np.arange(0, 600, 0.25)
    velocity = sine(time_s, 0.11, 1.5)[0] * (1, 0, 0)
    sweep = Sweep.maybe(np.array([[2.0], [0], [0]]), velocity, 0 * velocity, np.zeros((1, 1, 3)), 4.0)
    assert sweep.gain[0] == pytest.approx(np.mean((1 - velocity[:, 0] / 2) ** (2 / 3)) ** 1.5, rel=0.01)
    assert sweep.frequency_hz == pytest.approx(0.11, rel=0.02)
    assert (
        Sweep.maybe(np.array([[2.0], [0], [0]]), velocity / 50, 0 * velocity, np.zeros((1, 1, 3)), 4.0)
        is None
    )
