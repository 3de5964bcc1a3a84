"""Dissipation from the level of the −5/3 range."""

import numpy as np

from dsp.compiled import Floats, Mask
from dsp.scales.bands import Bands
from dsp.spectra import Spectra

KOLMOGOROV = 0.5
_BANDS, _MIN_BANDS = 14, 4
_SIGMAS = 3.0
_SLOPE_TOLERANCE = 0.4
# A spectrum K·(f₀² + f²)^(−5/6) has the area 2.1·K·f₀^(−2/3); from 3·f₀ it is near its asymptote.
_KNEE_AREA, _PAST_KNEE = 2.1, 3.0


@np.errstate(divide="ignore", invalid="ignore")
def spectral_dissipation(
    spectra: Spectra, fitted: Mask, variance: Floats, along_flow: Floats, speed_m_s: Floats
) -> tuple[Floats, Floats]:
    """Return ε [cell] in m²/s³ and its standard error; NaN where the `fitted` bins show no −5/3 range.

    `variance` [channel, cell] is free of noise, and NaN for a channel that is not to be used. `along_flow`
    is the cosine c of its angle to the flow. Its spectrum is 0.5·(4 − c²)/3·(ε·U/2π)^(2/3)·f^(−5/3) + N,
    fitted with one ε for the cell and each channel's own N, by least squares reweighted by the model.
    """
    if fitted.sum() < 2 * _MIN_BANDS:
        return np.full_like(speed_m_s, np.nan), np.full_like(speed_m_s, np.nan)
    frequency_hz = spectra.frequency_hz[fitted]
    bands = Bands.of(frequency_hz, _BANDS)
    centre_hz, falling = bands.mean(frequency_hz), bands.mean(frequency_hz ** (-5 / 3))
    density, white = bands.mean(spectra.density[..., fitted]), bands.mean(spectra.gap_response[..., fitted])
    used = np.isfinite(variance + along_flow) & (density > 0).all(axis=-1)
    constant = np.where(used, KOLMOGOROV * (4 - along_flow**2) / 3, 0)
    density, white = np.where(used[..., None], density, 1), np.where(used[..., None], white, 1)
    shape = constant[..., None] * falling * np.minimum(white, 1)
    count = (spectra.averages * used)[..., None] * bands.independent

    top_hz = centre_hz[-_MIN_BANDS:][0]
    model, in_range = density, np.ones(density.shape[1:], np.bool_)
    for _ in range(4):
        weight = count * in_range / model**2
        own = _project_out(white, shape, weight)
        information = _dot(own, own, weight)
        level = _dot(own, density, weight) / information
        eddies = np.fmax(level, 0)[:, None] * shape
        model = np.maximum(density - _project_out(white, density - eddies, weight), eddies / 2 + density / 10)
        knee_hz = (
            _KNEE_AREA * np.fmax(level, 0) * constant.sum(0) / np.where(used, variance, 0).sum(0)
        ) ** 1.5
        bands_used = in_range.sum(axis=-1)
        in_range = centre_hz >= np.fmin(_PAST_KNEE * knee_hz, top_hz)[:, None]

    # A change of slope adds shape·ln f to the model, to first order.
    tilt = _project_out(white, shape * np.log(centre_hz), weight)
    tilt -= own * (_dot(tilt, own, weight) / information)[:, None]
    tilt_information = _dot(tilt, tilt, weight)
    slope_change = _dot(tilt, density, weight) / tilt_information / level
    allowed = np.maximum(_SLOPE_TOLERANCE, _SIGMAS / np.sqrt(tilt_information) / level)
    # Widen the error by the channels' reduced χ²: they disagree where small eddies are not isotropic.
    score = (own * weight * (density - level[:, None] * own)).sum(axis=-1)
    chi_squared = (score**2 / ((own**2 * weight).sum(axis=-1) + 1e-300)).sum(axis=0)
    reduced_chi_squared = chi_squared / np.maximum(used.sum(0) - 1, 1)
    error = np.sqrt(np.maximum(reduced_chi_squared, 1) / information) / level
    found = (level > 0) & (error < 1 / _SIGMAS) & (np.abs(slope_change) < allowed)
    found &= (bands_used >= _MIN_BANDS) & (knee_hz < top_hz)
    dissipation = np.where(found, 2 * np.pi * level**1.5 / speed_m_s, np.nan)
    return dissipation, 1.5 * error * dissipation


def _dot(first: Floats, second: Floats, weight: Floats) -> Floats:
    return np.asarray(np.einsum("acb,acb,acb->c", first, second, weight))


def _project_out(floor: Floats, values: Floats, weight: Floats) -> Floats:
    """`values` [channel, cell, band] less the multiple of `floor` that fits each channel best."""
    weighted = weight * floor
    size = np.einsum("acb,acb->ac", weighted, values) / (np.einsum("acb,acb->ac", weighted, floor) + 1e-300)
    return np.asarray(values - size[..., None] * floor)


def variance_past(dissipation: Floats, wavenumber_rad_m: Floats) -> Floats:
    """The variances [uu/vv/ww, cell] in the −5/3 range beyond this wavenumber along the flow."""
    return np.outer([1, 4 / 3, 4 / 3], 1.5 * KOLMOGOROV * (dissipation / wavenumber_rad_m) ** (2 / 3))
