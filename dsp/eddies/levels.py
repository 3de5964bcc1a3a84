"""Each cell's noise and dissipation rate, once the shape of its eddies is known."""

from dataclasses import dataclass

import numpy as np

from dsp.compiled import Floats, Mask
from dsp.eddies.expected import Expectation
from dsp.eddies.observed import SLOW_GROUPS, Observed
from dsp.scales.structure import Structure
from dsp.turbulence.noise import NoiseFit, lowest_fitted_hz, pool_cells

# The model's relative errors: in the eddies that share the highest band with the noise, in the structure
# function's extrapolation to zero separation, and in any one band.
_FLOOR_ERROR, _OFFSET_ERROR, _BAND_ERROR = 0.3, 0.08, 0.05
_PEAK_SIGMAS = _DISAGREEING_SIGMAS = 4.0
_MIN_BANDS = 3
_SIGMAS, _MAX_MISFIT = 3.0, 4.0
# Widens the sampling error of the beams' mean, since beams in line with the flow meet the same eddies.
_SAMPLING_FACTOR = 1.2
# A relative error added to ε, since no real eddies have exactly the model's shape.
_DISSIPATION_ERROR = 0.05
_BANDS = slice(SLOW_GROUPS, None)


@dataclass(frozen=True, eq=False)
class Levels:
    """ε^(2/3) from the spectra, with ε in m²/s³. NaN where too few bands are usable."""

    # [cell], with its standard error from sampling and from the noise.
    level: Floats
    error: Floats
    # [channel, cell]: what each beam alone gives.
    by_channel: Floats
    channel_error: Floats
    # [cell]: the bands' mean squared misfit, in standard errors.
    misfit: Floats

    @np.errstate(divide="ignore", invalid="ignore")
    def dissipation(self, speed_m_s: Floats, level_error: Floats) -> tuple[Floats, Floats]:
        """ε and its standard error; NaN where the level is lost in the noise, or the bands do not follow it.

        Eddies may travel at the cell's own speed or at that of the whole profile, and the error holds both.
        """
        moving = speed_m_s[np.isfinite(speed_m_s)]
        of_speed = np.log(speed_m_s / np.median(moving)) if len(moving) else 0
        share = _SAMPLING_FACTOR * self.error / self.level
        found = (self.level > 0) & (share < 1 / _SIGMAS) & (self.misfit < _MAX_MISFIT)
        dissipation = np.where(found, self.level, np.nan) ** 1.5
        relative_variance = 1.5**2 * (share**2 + level_error**2) + of_speed**2 + _DISSIPATION_ERROR**2
        return dissipation, dissipation * np.sqrt(relative_variance)


@np.errstate(divide="ignore", invalid="ignore")
def fit_noise(
    observed: Observed, expectation: Expectation, structure: Structure | None, trusted: Mask
) -> NoiseFit:
    """Noise variance in m²/s², from the spectrum's floor and half the structure function at zero separation.

    The two are weighted by their inverse variances; if they disagree, the floor alone is used. Slow pings
    alias eddies onto the floor, so the structure function then counts for more. It is used in `trusted` cells
    only.
    """
    noise, error = _from_spectra(observed, expectation)
    if structure is None:
        return NoiseFit(noise, error)
    other, other_error = _from_structure(structure, expectation.structure, trusted & observed.usable)
    agrees = np.abs(other - noise) < _DISAGREEING_SIGMAS * np.hypot(error, other_error)
    share = np.where(agrees, error**2 / (error**2 + other_error**2), 0)
    return NoiseFit(noise + share * np.nan_to_num(other - noise), error * np.sqrt(1 - share))


def _from_spectra(observed: Observed, expectation: Expectation) -> tuple[Floats, Floats]:
    """Fit eddies plus white noise to the high bands, without peaks. Return the noise and its error."""
    seen, white, eddies = (
        each[..., _BANDS] for each in (observed.variance, observed.noise_share, expectation.variance)
    )
    is_high = observed.edges_hz[1, _BANDS] > lowest_fitted_hz(observed.rate_hz)
    averages = observed.freedom[..., _BANDS] / 2 * is_high
    model, kept = np.where(averages > 0, seen, 1), averages
    for passes in range(4):
        level, noise, error = _fit_terms(seen, eddies, white, kept / model**2)
        model = np.maximum(level, 0)[..., None] * eddies + np.maximum(noise, 0)[..., None] * white
        model = np.where(model > 0, model, 1)
        if passes == 1:
            kept = averages * (seen < model * (1 + _PEAK_SIGMAS * np.hypot(averages**-0.5, _BAND_ERROR)))
    is_fitted = np.count_nonzero(averages, axis=-1) >= _MIN_BANDS
    noise, error = pool_cells(np.where(is_fitted, noise, np.nan), np.where(is_fitted, error, np.nan))
    # Add the model's error after pooling: neighbouring cells share it, so pooling does not reduce it.
    over_noise = np.maximum(seen[..., -1] / white[..., -1] - noise, 0)
    floor = over_noise / 2 + np.abs(level) * eddies[..., -1] / white[..., -1] / 2
    return noise, np.hypot(error, _FLOOR_ERROR * floor)


def _from_structure(structure: Structure, expected: Floats, used: Mask) -> tuple[Floats, Floats]:
    """Fit D = level·`expected` + 2·noise. Return the noise and its error."""
    values = np.where(used[..., None], structure.values, np.nan)
    # The separations share most of their sampling error, so this weight gives a conservative error.
    weight = structure.pairs / (2 * values.mean(axis=-1, keepdims=True) ** 2)
    _, noise, error = _fit_terms(values, expected, np.full(values.shape, 2.0), weight)
    noise, error = pool_cells(noise, error)
    return noise, np.hypot(error, _OFFSET_ERROR * (values[..., 0] / 2 - noise))


def _fit_terms(seen: Floats, eddies: Floats, white: Floats, weight: Floats) -> tuple[Floats, Floats, Floats]:
    """The level and the noise by weighted least squares along the last axis, and the noise's standard error."""
    (ee, ew, es), (ww, ws) = (
        [np.einsum("...r,...r", first, each) for each in others]
        for first, others in ((weight * eddies, (eddies, white, seen)), (weight * white, (white, seen)))
    )
    determinant = ee * ww - ew**2
    return (ww * es - ew * ws) / determinant, (ee * ws - ew * es) / determinant, np.sqrt(ee / determinant)


@np.errstate(divide="ignore", invalid="ignore")
def fit_levels(
    observed: Observed, expectation: Expectation, noise_variance: Floats, noise_error: Floats
) -> Levels:
    """Fit one ε^(2/3) to each cell's bands by weighted least squares, given the noise [channel, cell]."""
    is_known = np.isfinite(noise_variance)[..., None]
    white, eddies = observed.noise_share[..., _BANDS], expectation.variance[..., _BANDS]
    noise = np.where(is_known, noise_variance[..., None], 0) * white
    excess, averages = observed.variance[..., _BANDS] - noise, observed.freedom[..., _BANDS] / 2 * is_known
    # Weight down the bands that are mostly noise, since they would only repeat the noise's error.
    of_noise = (np.nan_to_num(noise_error)[..., None] * white) ** 2
    level = (excess * (averages > 0)).sum(axis=(0, 2)) / (eddies * (averages > 0)).sum(axis=(0, 2))
    for _ in range(2):
        signal = np.maximum(level, 0)[:, None] * eddies
        sampling = (signal + noise) ** 2 / averages
        weight = np.nan_to_num(eddies / (sampling + (_BAND_ERROR * signal) ** 2 + 3 * of_noise), posinf=0)
        score, information = (weight * excess).sum(axis=-1), (weight * eddies).sum(axis=-1)
        level = score.sum(axis=0) / information.sum(axis=0)
    variance = np.nansum(np.where(averages > 0, weight**2 * sampling, 0), axis=-1)
    variance += (weight * np.sqrt(of_noise)).sum(axis=-1) ** 2

    # The misfit compares the beams' mean in each band with the model.
    used = averages > 0
    model = (used * (np.maximum(level, 0)[:, None] * eddies + noise)).sum(axis=0)
    ratio = (used * (excess + noise)).sum(axis=0) / model
    scatter = 2 / averages.sum(axis=0) + (2 * _BAND_ERROR) ** 2
    bands = used.any(axis=0).sum(axis=-1)
    misfit = np.nansum(2 * (ratio - np.log(ratio) - 1) / scatter, axis=-1) / bands
    return Levels(
        level=np.where(bands >= _MIN_BANDS, level, np.nan),
        error=np.sqrt(variance.sum(axis=0)) / information.sum(axis=0),
        by_channel=score / information,
        # Widen the error of a beam above the cell's level: the weights assumed that level for every beam.
        channel_error=np.sqrt(variance) / information * np.fmax(1, score / information / level),
        misfit=misfit,
    )
