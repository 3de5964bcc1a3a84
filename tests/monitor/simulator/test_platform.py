"""A platform's sensors must agree with each other, and with what its beams read."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from monitor.simulator import Flow, Platform, Stresses, Waves
from tests.support.afloat import SIGNATURE, afloat, platform_of
from tests.support.decoding import decode
from tests.support.running import printed_by

HEAD = replace(SIGNATURE, rate_hz=16, cells=2, vertical_beam=False, bottom_track=True)
STEADY = Flow(stresses=Stresses(), shear_exponent=0, direction_deg=90)


def rms(values):
    return np.sqrt(np.mean(values**2))


def test_the_beams_pressure_track_and_inertial_sensors_tell_of_one_motion():
    arm_m = np.array([1.0, 0.5, -0.3])
    instrument = afloat("signature", HEAD, STEADY, platform_of(0.5, 5, lever_arm_m=tuple(arm_m)))
    read = instrument.readings(4800)
    in_earth = Rotation.from_matrix(read.rotation).apply
    head_m_s = in_earth(read.track_velocity_m_s)
    beams_m_s = np.linalg.lstsq(instrument.setup.channel_vectors, read.channels_m_s[..., 0].T)[0].T
    # The beams have 0.05 m/s of noise, which solving them makes larger.
    assert rms(in_earth(beams_m_s) + head_m_s - (2, 0, 0)) < 0.08
    depth_m = read.pressure_dbar * 1e4 / (1025 * 9.81)
    assert depth_m.std() == pytest.approx(0.5, rel=0.2)
    assert rms(np.gradient(depth_m, 1 / 16) + head_m_s[:, 2]) < 0.015
    steps = (
        Rotation.from_matrix(read.rotation[:-2]).inv() * Rotation.from_matrix(read.rotation[2:])
    ).as_rotvec()
    assert rms(8 * steps - read.angular_rate_rad_s[1:-1]) < 0.003
    sensors_m_s = head_m_s - in_earth(np.cross(read.angular_rate_rad_s, arm_m))
    acceleration = in_earth(read.acceleration_m_s2)
    gained_m_s = np.convolve(np.ones(16) / 16, (acceleration - acceleration.mean(axis=0))[:, 0], "valid")
    assert rms(gained_m_s[1:] - (sensors_m_s[16:, 0] - sensors_m_s[:-16, 0])) < 0.03


def test_a_tilt_sensor_without_gyros_takes_surge_for_tilt():
    read = afloat("signature", replace(HEAD, has_imu=False), STEADY, Platform(surge_m=0.5)).readings(1600)
    felt = Rotation.from_matrix(read.rotation).apply(read.acceleration_m_s2)
    assert felt[:, :2].std(axis=0).max() < 0.005
    assert read.rotation[:, 2, 0].std() == pytest.approx(read.acceleration_m_s2[:, 0].std() / 9.81, rel=0.05)


def test_a_head_that_rides_the_waves_hardly_feels_them():
    sea = replace(STEADY, speed_m_s=0.01, waves=(Waves(hm0_m=2, tp_s=10),))
    head = replace(HEAD, rate_hz=2)
    fixed, riding = (
        afloat("signature", head, sea, each).readings(600) for each in (None, Platform(rides_waves=True))
    )
    assert riding.pressure_dbar.std() < 0.4 * fixed.pressure_dbar.std()
    assert riding.channels_m_s.std() < 0.5 * fixed.channels_m_s.std()


@pytest.mark.parametrize(
    "wrong", [{"heave_m": -1}, {"roll_deg": 45}, {"period_s": 0}, {"lever_arm_m": (0, 0, np.nan)}]
)
def test_an_impossible_platform_is_refused(wrong):
    with pytest.raises(ValueError, match=r"a platform|a lever arm"):
        Platform(**wrong)


def test_the_command_floats_a_head(tmp_path, monkeypatch):
    monkeypatch.setattr("signal.signal", lambda *_: None)
    options = "--down", "--imu", "--bottom-track", "--platform", 0.4, 3, 8, "--cells", 4, "--seconds", 120
    printed_by("simulate", "signature", *options, "--to", tmp_path / "afloat.ad2cp")
    pings = decode((tmp_path / "afloat.ad2cp").read_bytes()).pings
    assert pings.pressure_dbar.min() > 0.3
    assert (pings.pressure_dbar.std(), pings.pitch_deg.std()) == pytest.approx((0.4, 3), rel=0.4)
    assert np.isfinite(pings.track_velocity_m_s).all()
