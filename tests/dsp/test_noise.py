import numpy as np
import pytest

from dsp.spectra import welch
from dsp.turbulence.noise import find_knees, fit_noise, pool_cells
from tests.dsp import twins
from tests.support.known_flow import eddies


def noisy(seed, shape, rate_hz=4.0, noise_m_s=0.1, pings=2432):
    rng = np.random.default_rng(seed)
    return (0.15 * eddies(rng, shape, pings, rate_hz) + rng.normal(0, noise_m_s, (*shape, pings))).astype(
        "f4"
    )


def test_spectra_match_scipy_with_gaps_bridged():
    series = noisy(1, (2,))
    series[1, 5::17] = series[1, 6::34] = np.nan
    spectra = welch(series, 4.0, 64.0)
    for row in range(2):
        frequency_hz, density = twins.welch(series[row], 4.0, 256)
        assert spectra.frequency_hz == pytest.approx(frequency_hz)
        assert spectra.density[row] == pytest.approx(density, rel=1e-4)


def test_the_area_of_a_spectrum_is_the_variance():
    series = np.sqrt(2) * 0.3 * np.sin(np.arange(4000, dtype=np.float32) * 0.7)
    spectra = welch(series[None].astype(np.float32), 8.0)
    assert spectra.density.sum() * spectra.step_hz == pytest.approx(0.09, rel=1e-3)


def test_the_fit_matches_plain_reweighted_least_squares():
    spectra = welch(noisy(2, (1, 1)), 4.0)
    fitted = spectra.frequency_hz >= 0.1
    level, floor = twins.noise_fit(spectra.frequency_hz[fitted], spectra.density[0, 0, fitted])
    fit = fit_noise(spectra)
    assert (fit.inertial_level[0, 0], fit.variance[0, 0]) == pytest.approx((level, floor * 2), rel=1e-4)


@pytest.mark.parametrize("rate_hz", [2.0, 4.0, 16.0])
@pytest.mark.parametrize("damage", ["none", "scattered gaps", "long gaps", "a vibration peak"])
def test_the_noise_variance_is_recovered(rate_hz, damage):
    series = noisy(3, (2, 40), rate_hz)
    if damage == "scattered gaps":
        series[np.random.default_rng(4).random(series.shape) < 0.2] = np.nan
    elif damage == "long gaps":
        series[..., np.arange(series.shape[-1]) % 400 > 300] = np.nan
    elif damage == "a vibration peak":
        series += 0.1 * np.sin(np.arange(series.shape[-1]) * 2.2)
    fit = fit_noise(welch(series, rate_hz))
    assert fit.resolved.all()
    assert fit.variance.mean() == pytest.approx(0.01, rel=0.03)


def test_the_stated_error_is_the_scatter():
    fit = fit_noise(welch(noisy(5, (400, 1)), 4.0))
    assert fit.error.mean() == pytest.approx(fit.variance.std(), rel=0.15)


def test_no_floor_is_claimed_where_there_is_none():
    assert fit_noise(welch(noisy(6, (100, 1), noise_m_s=0), 4.0)).resolved.mean() < 0.05


def test_cells_are_pooled_with_their_like_only():
    floor = np.array([[1.0, 1.1, 0.9, 1.0, 1.05, 9.0, 9.2, np.nan]])
    pooled, error = pool_cells(floor, floor * 0.05)
    assert pooled[0, 2] == pytest.approx(floor[0, :5].mean())
    assert error[0, 2] == pytest.approx(np.sqrt(np.sum((floor[0, :5] * 0.05) ** 2)) / 5)
    assert pooled[0, 5] == pytest.approx(9.1)
    assert np.isnan(pooled[0, 7])


def test_small_eddies_do_not_pass_for_noise():
    rng = np.random.default_rng(7)
    series = 0.25 * eddies(rng, (2, 40), 2432, 4.0, time_scale_s=0.6) + rng.normal(0, 0.1, (2, 40, 2432))
    spectra = welch(series.astype("f4"), 4.0)
    knees_hz = find_knees(spectra)
    assert knees_hz == pytest.approx(1 / (0.6 * np.sqrt(70.8)), rel=0.2)
    assert fit_noise(spectra).variance.mean() > 0.012
    assert fit_noise(spectra, None, knees_hz).variance.mean() == pytest.approx(0.01, rel=0.08)


def test_each_cell_may_skip_its_own_bins():
    spectra = welch(noisy(8, (1, 2)), 4.0)
    clean = fit_noise(spectra).inertial_level[0]
    skipped = np.array([spectra.frequency_hz < 0, np.abs(spectra.frequency_hz - 0.3) < 0.1])
    spectra.density[0, skipped] *= 2
    assert fit_noise(spectra).inertial_level[0, 1] > 1.3 * clean[1]
    level = fit_noise(spectra, skipped).inertial_level[0]
    assert level[0] == clean[0]
    assert level[1] == pytest.approx(clean[1], rel=0.15)
