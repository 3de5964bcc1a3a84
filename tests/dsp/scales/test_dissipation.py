import numpy as np
import pytest

from dsp.scales import models, structure
from dsp.scales.bands import Bands
from dsp.scales.dissipation import spectral_dissipation
from dsp.spectra import welch

EPSILON = 1e-4


def with_spectrum(rng, density, shape, rate_hz=8.0, slots=8192):
    frequency = np.fft.rfftfreq(slots, 1 / rate_hz)
    size = np.sqrt(density(np.maximum(frequency, 0.02)) * rate_hz / 2)
    return np.fft.irfft(np.fft.rfft(rng.normal(size=(*shape, slots))) * size)


def from_spectra(series, cosine):
    spectra = welch(series.astype(np.float32), 8.0)
    cells = np.ones(series.shape[:2])
    fitted = spectra.frequency_hz > 0.2
    return spectral_dissipation(spectra, fitted, np.nanvar(series, axis=-1), cosine * cells, 2 * cells[0])


@pytest.mark.parametrize(("cosine", "constant"), [(1, 0.5), (0, 2 / 3), (0.5, 0.625)])
def test_each_angle_to_the_flow_has_its_constant(cosine, constant):
    rng = np.random.default_rng(1)
    level = constant * (EPSILON * 2 / (2 * np.pi)) ** (2 / 3)
    series = with_spectrum(rng, lambda f: level * f ** (-5 / 3) + 4e-4, (1, 40))
    series[rng.random(series.shape) < 0.03] = np.nan
    found, error = from_spectra(series, cosine)
    assert found.mean() == pytest.approx(EPSILON, rel=0.06)
    assert error.mean() == pytest.approx(found.std(), rel=0.4)


@pytest.mark.parametrize("slope", [0, -0.7, -3])
def test_other_slopes_give_no_dissipation(slope):
    series = with_spectrum(np.random.default_rng(2), lambda f: 1e-3 * f**slope, (4, 10))
    assert np.isnan(from_spectra(series, 0.4)[0]).all()


def beams_with_two_thirds_law(rng, step_m, cells=14, pings=3000):
    """Fractional Brownian motion along each beam, whose structure function is exact, and noise."""
    r = step_m * np.arange(1, cells + 1)
    d = 2.0 * (EPSILON * np.abs(r[:, None] - r)) ** (2 / 3)
    from_head = 2.0 * (EPSILON * r) ** (2 / 3)
    root = np.linalg.cholesky((from_head[:, None] + from_head - d) / 2)
    return root @ rng.normal(size=(cells, pings)) + rng.normal(0, 0.05, (cells, pings))


def test_structure_function_along_beams():
    rng = np.random.default_rng(3)
    step_m = np.array([1.1, 1.1, 1.1, 1.1, 1.0])
    beams = np.array([beams_with_two_thirds_law(rng, each) for each in step_m], np.float32)
    beams[rng.random(beams.shape) < 0.1] = np.nan
    beams[2, 5] = np.nan
    expected = structure.for_points(step_m)
    found = structure.along_beams(structure.Structure.of(beams, 1), expected, np.full((5, 14), 0.05**2))
    np.testing.assert_allclose(found, EPSILON, rtol=0.25)
    assert found.mean() == pytest.approx(EPSILON, rel=0.07)
    noise = rng.normal(0, 0.1, beams.shape).astype(np.float32)
    assert np.isnan(
        structure.along_beams(structure.Structure.of(noise, 1), expected, np.full((5, 14), 0.01))
    ).all()


def test_difference_kernels_match_numpy():
    rng = np.random.default_rng(4)
    series = rng.normal(size=(2, 6, 99)).astype(np.float32)
    series[rng.random(series.shape) < 0.2] = np.nan
    squares, pairs = structure._across_cells(series, np.array([2]))
    np.testing.assert_allclose(
        squares[:, :4, 0] / pairs[:, :4, 0],
        np.nanvar(series[:, 2:] - series[:, :4], axis=-1),
        rtol=1e-5,
    )
    squares, pairs = structure._across_time(series[0], np.full((6, 1), 3))
    np.testing.assert_allclose(
        (squares / pairs)[:, 0], np.nanvar(series[0, :, 3:] - series[0, :, :-3], axis=-1), rtol=1e-5
    )


@pytest.mark.parametrize("model", [models.kaimal, models.von_karman_along, models.von_karman_across])
def test_models_have_unit_area_and_are_recovered(model):
    fine_hz = np.geomspace(1e-7, 1e7, 20_000)
    assert np.trapezoid(model(fine_hz, 3.0), fine_hz) == pytest.approx(1, abs=0.003)
    frequency_hz = np.geomspace(0.01, 2, 30)
    given = (
        frequency_hz,
        0.04 * model(frequency_hz, 3.0)[None],
        np.array([0.04]),
        np.array([1e-3]),
        np.ones(30),
    )
    fit = models.fit_model(model, *given)
    assert fit.time_s == pytest.approx(3, rel=0.01)
    other = models.von_karman_along if model is models.kaimal else models.kaimal
    assert fit.misfit < 0.01 < models.fit_model(other, *given).misfit


def test_coherence_and_its_confidence_level():
    shared, first, second = np.random.default_rng(5).normal(size=(3, 150, 2400)).astype(np.float32)
    spectra = welch(np.array([first, second, first + shared, second + shared]), 4.0)
    bands = Bands.of(spectra.frequency_hz, 30)
    level = models.coherence_level(spectra.averages[0, :, None] * bands.independent)
    assert np.mean(models.coherence(*spectra.transforms[:2], bands) > level) == pytest.approx(0.05, abs=0.02)
    assert models.coherence(*spectra.transforms[2:], bands)[:, -5:].mean() == pytest.approx(0.5, abs=0.02)
