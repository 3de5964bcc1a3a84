import numpy as np
import pytest
from scipy.optimize import brentq

from dsp.spectra import welch
from dsp.waves.bridge import bridged_area
from dsp.waves.linear import orbital_power, wavenumber_rad_m
from dsp.waves.surface import clean_track, echo_track
from dsp.waves.vibration import find_peaks
from tests.support.known_flow import eddies

RANGE_M = 1.0 + np.arange(30)


@pytest.mark.parametrize(("hz", "depth_m", "current_m_s"), [(0.1, 40, 2), (0.1, 40, -2), (0.8, 2, 0.5)])
def test_dispersion_and_orbits_match_the_textbook(hz, depth_m, current_m_s):
    omega = 2 * np.pi * hz
    k = brentq(lambda k: np.sqrt(9.81 * k * np.tanh(k * depth_m)) + k * current_m_s - omega, 1e-3, omega**2)
    assert wavenumber_rad_m(np.array([hz]), depth_m, current_m_s) == pytest.approx(k, rel=2e-3)
    speeds = (omega - k * current_m_s) / np.sinh(k * depth_m) * np.array([np.cosh(k), np.sinh(k)])
    assert np.ravel(orbital_power(np.array([k]), depth_m, np.array([1.0]))) == pytest.approx(speeds**2)


def test_an_opposing_current_blocks_short_waves():
    assert np.isnan(wavenumber_rad_m(np.array([0.19, 0.2]), 40, -2.0)).tolist() == [False, True]


def echoes(amplitude_m, mean_m=20.5, width_cells=1.0):
    surface_m = mean_m + amplitude_m * np.sin(np.arange(600) * 0.31)
    away = (RANGE_M - surface_m[:, None]) / width_cells
    if width_cells < 0.5:
        away = np.where(np.abs(RANGE_M - surface_m[:, None]) <= 0.5, 0, 9)
    return surface_m, (70 - 0.5 * RANGE_M + 30 * np.exp(-(away**2))).astype("f4")


def test_the_echo_follows_the_surface_within_a_cell():
    surface_m, amplitude_db = echoes(0.8)
    assert echo_track(amplitude_db, RANGE_M) == pytest.approx(surface_m, abs=0.1)


@pytest.mark.parametrize(
    "case",
    [{"amplitude_m": 0.05, "width_cells": 0.1}, {"amplitude_m": 0.1}, {"amplitude_m": 1, "mean_m": 35}],
)
def test_rounding_to_cells_and_a_surface_out_of_range_give_no_track(case):
    assert echo_track(echoes(**case)[1], RANGE_M) is None


def test_a_track_may_have_a_few_outliers_but_not_many():
    track = echoes(0.8)[0].astype("f4")
    track[::50] = 3
    assert np.isnan(clean_track(track)).sum() == 12
    track[::7] = 3
    assert clean_track(track) is None
    assert clean_track(np.full(100, 20, "f4")) is None
    assert clean_track(np.full(100, np.nan, "f4")) is None


def test_the_bridge_restores_a_von_karman_spectrum():
    frequency_hz = np.arange(1, 256) / 128
    density = np.tile((frequency_hz**2 + 0.05**2) ** (-5 / 6), (1, 3, 1))
    band = np.tile((frequency_hz > 0.07) & (frequency_hz < 0.25), (3, 1))
    area = bridged_area(frequency_hz, density + 200 * band, band, frequency_hz < 0)
    assert area == pytest.approx(density.sum(axis=-1) / 128, rel=0.02)


def peaks_of(seed, motion=0.0, pings=1200):
    rng = np.random.default_rng(seed)
    series = 0.1 * eddies(rng, (3, 1), pings, 4.0) + rng.normal(0, 0.03, (3, 1, pings)) + motion
    return find_peaks(welch(series.astype("f4"), 4.0), np.ones((3, 1), bool), np.eye(3))


def test_eddies_and_noise_seldom_show_a_peak():
    assert sum(bool(peaks_of(seed, pings=(240, 1200)[seed % 2])) for seed in range(600)) <= 2


def test_peaks_come_strongest_first_and_an_orbit_is_a_wave():
    phase = 2 * np.pi * np.arange(1200) / 4
    line = np.outer([0.1, -0.1, 0], np.sin(1.3 * phase))
    orbit = 0.07 * np.array([np.cos(0.6 * phase), 0 * phase, np.sin(0.6 * phase)])
    shake, wave = peaks_of(1, (line + orbit)[:, None])
    assert (shake.frequency_hz, wave.frequency_hz) == pytest.approx((1.3, 0.6), abs=0.004)
    assert (shake.is_wave, wave.is_wave) == (False, True)
    assert shake.covariance == pytest.approx(np.cov(line), abs=4e-4)
