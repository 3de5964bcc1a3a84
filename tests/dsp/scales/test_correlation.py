import numpy as np
import pytest
from scipy import signal

from dsp.scales.correlation import autocovariance, integral_to, lag_plan, tone_covariance
from dsp.scales.shear import gradient, power_law
from dsp.scales.stationarity import stationarity


def markov(rng, shape, time_slots):
    """Unit variance, and the autocorrelation exp(−lag / time_slots)."""
    kept = np.exp(-1 / time_slots)
    return signal.lfilter([np.sqrt(1 - kept**2)], [1, -kept], rng.normal(size=shape))


def lagged_twin(first, second, lag, block):
    a, b = (each[: len(each) // block * block].reshape(-1, block) for each in (first, second))
    return np.nanmean(a[: len(a) - lag // block, :, None] * b[lag // block :, None, :])


def test_autocovariance_matches_numpy_across_gaps():
    rng = np.random.default_rng(1)
    series = markov(rng, (3, 2, 501), 9).astype(np.float32)
    series[rng.random(series.shape) < 0.2] = np.nan
    series[:, 1, 100:160] = np.nan
    weights = rng.normal(size=(2, 2, 3, 3))
    plan = list(zip(*lag_plan(501), strict=True))
    pairs = [
        [[[lagged_twin(a, b, *at) for at in plan] for b in cell] for a in cell]
        for cell in series.swapaxes(0, 1)
    ]
    expected = np.einsum("ctab,cabl->tcl", weights, pairs)
    np.testing.assert_allclose(autocovariance(series, weights), expected, atol=1e-4)


def test_a_tone_is_predicted_at_every_lag():
    tone = np.sqrt(2) * np.sin(2 * np.pi * 0.7 * np.arange(20_000) / 16)
    found = autocovariance(tone[None, None], np.ones((1, 1, 1, 1)))[0]
    lag_s, block_s = np.array(lag_plan(20_000)) / 16
    np.testing.assert_allclose(found, tone_covariance(np.array([0.7]), lag_s, block_s, 16), atol=0.01)


def test_integrals_of_known_curves():
    lag = lag_plan(3000)[0].astype(float)
    assert integral_to(np.exp(-lag / 40), lag, 1 / np.e) == pytest.approx(40 * (1 - 1 / np.e), rel=0.01)
    assert integral_to(1 - lag / 70, lag, 0.0) == pytest.approx(35)
    assert np.isnan(integral_to(np.exp(-lag / 40), lag, 0.0))
    assert np.isnan(integral_to(lag * np.nan, lag, 0.0))


def test_stationarity_errors_match_the_scatter_between_records():
    records = 0.8 + 0.06 * markov(np.random.default_rng(2), (200, 6000), 15)
    found = [stationarity(record, 50.0) for record in records]
    means, variances = records.mean(axis=1), records.var(axis=1)
    assert np.mean([each.mean_error for each in found]) == pytest.approx(means.std() / 0.8, rel=0.15)
    assert np.mean([each.variance_error for each in found]) == pytest.approx(
        variances.std() / 0.06**2, rel=0.15
    )
    assert np.median([each.period_s for each in found]) == pytest.approx(2 * 0.3 / 0.015, rel=0.15)
    assert all(each.converged for each in found[:20])
    # As the paper defines it: blocks of that length hold all but 1.5 % of the variance.
    assert records.reshape(-1, 2000).var(axis=1).mean() / records.var() == pytest.approx(0.985, abs=0.003)


def test_a_short_or_drifting_record_has_not_converged():
    record = 0.8 + 0.06 * markov(np.random.default_rng(3), 6000, 15)
    assert stationarity(record[:400], 50.0).converged is False
    assert stationarity(record + np.linspace(0, 0.2, 6000), 50.0).converged is False
    for nothing in (record[:0], record[:5], record * np.nan, np.ones(100)):
        assert stationarity(nothing, 50.0).converged is None


def test_power_law_and_gradient():
    height_m = np.arange(1.0, 21)
    speed_m_s = 1.3 * height_m**0.2
    speed_m_s[7] = np.nan
    fit = power_law(height_m, speed_m_s)
    assert (fit.alpha, fit.r2, fit.is_poor) == (pytest.approx(0.2), pytest.approx(1), False)
    assert power_law(height_m, 2 - ((height_m - 8) / 14) ** 2).is_poor
    assert np.isnan(power_law(-height_m, speed_m_s).alpha)
    slope = gradient(height_m, speed_m_s)
    np.testing.assert_allclose(slope[4:], 0.2 * (speed_m_s / height_m)[4:], rtol=0.07)
