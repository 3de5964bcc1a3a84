"""Doppler noise from each channel's spectrum.

S(f) = K·(f² + f₀²)^(−5/6) + N is fitted by least squares reweighted by the model, and the noise variance
is N·f_Nyquist. With the knee f₀ at zero this is the fit of Sutherland et al. 2017 and Sellar et al. 2018,
which reads high where the eddies are small. It serves probes. A profiler's cells steepen the spectrum and
its pings alias it, so its noise comes from the model of the eddies wherever that can be fitted.
"""

from dataclasses import dataclass

import numpy as np

from dsp.compiled import Floats, Integers, Mask, kernel
from dsp.flags import Flag
from dsp.geometry import Geometry
from dsp.scales.structure import Structure
from dsp.spectra import BINS_PER_INDEPENDENT, Spectra
from dsp.turbulence import noise_bounds
from dsp.turbulence.variation import Variation
from dsp.waves.background import eddy_shape, fit_background

_PEAK_SIGMAS = 4.0
_POOLED_EACH_SIDE = 4
_POOLED_ERROR = 0.1
_RESOLVED_SIGMAS = 3.0
# Where no floor shows, the fit is still used if even its upper bound is this small a share of the variance.
_NEGLIGIBLE_NOISE = 0.1
# The eddy model's fit is unbiased, so it is used while its error is under this share of the variance.
_TOLERABLE_ERROR = 0.15


@dataclass(frozen=True, eq=False)
class NoiseFit:
    """The fitted noise variance and its standard error, [channel, cell] in m²/s²; NaN with nothing to fit."""

    variance: Floats
    error: Floats
    # K, the level of the −5/3 range at 1 Hz, where that law was fitted.
    inertial_level: Floats | None = None

    @property
    def resolved(self) -> Mask:
        return self.variance > _RESOLVED_SIGMAS * self.error


@dataclass(frozen=True, eq=False)
class Noise:
    # [channel, cell]: what may be published; what is taken out, which may be a fit too weak to publish; its error.
    variance: Floats
    removed: Floats
    error: Floats
    # [cell, channel, channel] of what is taken out.
    covariance: Floats
    flags: Integers


def estimate_noise(
    variation: Variation,
    geometry: Geometry,
    fallback: Floats,
    skipped_bins: Mask | None,
    modelled: NoiseFit | None = None,
    structure: Structure | None = None,
    dead_receiver: Integers | None = None,
) -> Noise:
    """Choose the noise variance [channel, cell], in m²/s², to publish and to remove from the stresses.

    The estimate is `modelled`, the eddy model's fit, or the spectral fit where that is missing. A bound from
    `noise_bounds` replaces a fit that exceeds it. The noise of two verticals is the variance that they do not
    share. An estimate is resolved if it is over three standard errors, or comes from a bound or from two
    verticals. It is then published and removed. Otherwise the cell is flagged, and the first of these that
    applies is removed; failing all three, the noise is NaN.

    1. The model's fit, if its error is under 15 % of the channel's variance.
    2. `fallback`, the last good or configured variance (NaN if none). It is also published.
    3. A fit that, with two standard errors added, is under 10 % of the channel's variance.
    """
    usable = variation.usable
    fit = modelled or NoiseFit(*np.full((2, *usable.shape), np.nan))
    lacking = usable & np.isnan(fit.variance)
    if variation.spectra is not None and lacking.any():
        plain = fit_noise(variation.spectra, skipped_bins, find_knees(variation.spectra, skipped_bins))
        fit = NoiseFit(*np.where(lacking, (plain.variance, plain.error), (fit.variance, fit.error)))
    estimate, error, resolved = fit.variance.copy(), fit.error.copy(), fit.resolved
    dead = np.zeros(usable.shape[1], np.int64) if dead_receiver is None else dead_receiver
    receivers = geometry.receivers(len(dead))
    matrices = receivers.without(dead) if receivers else None
    bounds = noise_bounds.of_profiler(structure, estimate) if structure else None
    if geometry.coincident and variation.spectra is not None:
        fit_or_upper = np.where(resolved, estimate, np.maximum(estimate, 0) + 2 * error)
        bounds = noise_bounds.of_probe(variation, matrices, fit_or_upper, resolved)
    if bounds is not None:
        holds = bounds.holds & usable
        error = np.where(holds, np.fmax(bounds.error, error * resolved), error)
        estimate[holds], resolved[holds] = bounds.variance[holds], True
    if geometry.coincident and geometry.joint == 4:
        # Z1 and Z2 see the same water through different receivers: all that differs is noise.
        covariance, both = variation.covariance, dead == 0
        estimate[2:, both] = ((covariance[:, 2, 2] + covariance[:, 3, 3]) / 2 - covariance[:, 2, 3])[both]
        error[2:, both], resolved[2:, both] = 0.0, np.isfinite(estimate[2:, both])
    upper = np.maximum(estimate, 0) + 2 * error
    is_tolerable = ~lacking & (error < _TOLERABLE_ERROR * variation.variance)
    is_negligible = upper < _NEGLIGIBLE_NOISE * variation.variance
    weak_fit = np.where(is_tolerable | is_negligible, np.maximum(estimate, 0), np.nan)
    # Cap the fallback at this spectrum's upper limit: a higher one belongs to other conditions.
    fallback = np.where(usable & np.isfinite(fallback) & ~is_tolerable, np.fmin(fallback, upper), np.nan)
    published = np.where(resolved, estimate, fallback)
    removed = np.where(np.isnan(published), weak_fit, published)
    correlation = np.tile(np.eye(geometry.channels), (len(dead), 1, 1))
    correlation[:, : geometry.joint, : geometry.joint] = geometry.noise_correlation
    if matrices is not None and dead.any():
        rebuilt = matrices[dead > 0]
        rows = rebuilt / np.maximum(np.linalg.norm(rebuilt, axis=2, keepdims=True), 1e-9)
        correlation[dead > 0] = rows @ rows.swapaxes(1, 2)
    deviation = np.sqrt(np.maximum(removed.T, 0))
    flags = np.where((usable & ~resolved).any(axis=0), Flag.NOISE_UNRESOLVED, 0)
    noise_covariance = deviation[:, :, None] * deviation[:, None, :] * correlation
    return Noise(published, removed, error, noise_covariance, flags)


def lowest_fitted_hz(rate_hz: float) -> float:
    """Where the fit starts: 0.1 Hz for most profilers, more for a fast probe, whose −5/3 range is higher."""
    return float(np.clip(0.1, rate_hz / 40, rate_hz / 10))


def find_knees(spectra: Spectra, skipped_bins: Mask | None = None) -> Floats:
    """[channel]: where the spectrum, over all cells, bends into its −5/3 range. Zero if that cannot be told."""
    lowest_hz = lowest_fitted_hz(spectra.rate_hz)
    sound = np.isfinite(spectra.density[..., :1]) & (spectra.density[..., :1] > 0)
    clear = sound & ~(np.zeros(1, np.bool_) if skipped_bins is None else skipped_bins)
    # Each frequency must be a mean over the same cells, so take those that waves disturb least.
    count = clear.sum(axis=-1)
    chosen = sound[..., 0] & (count >= np.median(count, axis=-1, keepdims=True))
    used = (spectra.frequency_hz >= lowest_hz / 4) & (clear | ~chosen[..., None]).all(axis=(0, 1))
    if used.sum() < 8 or not chosen.any():
        return np.zeros(len(chosen))
    density = spectra.density.sum(axis=1, where=chosen[..., None])
    response = spectra.gap_response.sum(axis=1, where=chosen[..., None])
    averages = float(spectra.averages[chosen].mean())
    mean = density / np.maximum(response, 1e-3)
    # A knee nearer to the Nyquist frequency could not be told from the floor.
    highest_hz = spectra.rate_hz / 16
    knees_hz = fit_background(spectra.frequency_hz, mean, averages, used, highest_hz, passes=3).knee_hz
    return np.where(chosen.any(axis=1), knees_hz, 0.0)


def fit_noise(spectra: Spectra, skipped_bins: Mask | None = None, knees_hz: Floats | None = None) -> NoiseFit:
    """Fit [channel, cell] spectra without narrow peaks and `skipped_bins`, [frequency] or [cell, frequency]."""
    shape = spectra.averages.shape
    fitted = np.tile(spectra.frequency_hz >= lowest_fitted_hz(spectra.rate_hz), (shape[1], 1))
    if skipped_bins is not None:
        fitted &= ~skipped_bins
    knees_hz = np.zeros(shape[0]) if knees_hz is None else knees_hz
    fits = _fit(
        np.ascontiguousarray(spectra.density).reshape(spectra.averages.size, -1),
        np.ascontiguousarray(spectra.gap_response).reshape(spectra.averages.size, -1),
        eddy_shape(spectra.frequency_hz, knees_hz[:, None]),
        fitted,
        spectra.averages.ravel(),
    )
    level, floor, error = fits.reshape(3, *shape)
    floor, error = pool_cells(floor, error)
    nyquist_hz = spectra.rate_hz / 2
    return NoiseFit(floor * nyquist_hz, error * nyquist_hz, level)


@kernel
def _fit(density: Floats, response: Floats, slopes: Floats, fitted: Mask, averages: Floats) -> Floats:
    """K, N and the standard error of N for each row. Either may come out negative: clamping would bias."""
    rows, bins = density.shape
    fits = np.full((3, rows), np.nan)
    for row in range(rows):
        slope, used = slopes[row // len(fitted)], fitted[row % len(fitted)]
        count = 0
        for i in range(bins):
            count += used[i]
        if count < 4:
            continue
        # A bin this far above the model is a peak (Wilson and Hilferty's form of the χ² tail).
        ninth = 1 / (9 * averages[row])
        peak_ratio = (1 - ninth + _PEAK_SIGMAS * np.sqrt(ninth)) ** 3
        level, floor, least = 1.0, slope[bins - 1], 0.0
        error = np.nan
        for iteration in range(8):
            aa = ab = bb = a_s = b_s = 0.0
            for i in range(bins):
                a, b = slope[i] * min(1.0, response[row, i]), response[row, i]
                model = max(level * a + floor * b, least * b)
                keep = used[i] & ((iteration < 2) | (density[row, i] < peak_ratio * model))
                weight = 1 / (model * model) if keep else 0.0
                aa += weight * a * a
                ab += weight * a * b
                bb += weight * b * b
                a_s += weight * a * density[row, i]
                b_s += weight * b * density[row, i]
            determinant = aa * bb - ab * ab
            level, floor = (bb * a_s - ab * b_s) / determinant, (aa * b_s - ab * a_s) / determinant
            error = np.sqrt(aa / determinant * BINS_PER_INDEPENDENT / averages[row])
            least = 0.5 * (max(floor, 0.0) + max(level, 0.0) * slope[bins - 1])
        fits[0, row], fits[1, row], fits[2, row] = level, floor, error
    return fits


@kernel
def pool_cells(floor: Floats, error: Floats) -> tuple[Floats, Floats]:
    """Average each [channel, cell] floor with those of nearby cells that agree with it.

    Noise changes slowly with range, but abruptly at the surface. The weights are equal, since
    weighting by the errors would favour the low fits.
    """
    channels, cells = floor.shape
    pooled, pooled_error = np.empty((channels, cells)), np.empty((channels, cells))
    for channel in range(channels):
        for cell in range(cells):
            own, own_error = floor[channel, cell], error[channel, cell]
            count, total, squares = 1.0, own, own_error**2
            for reach in range(1, cells if own_error > 0 else 0):
                # Past either end a trend with range no longer cancels, so go on only if the error is large.
                lopsided = reach > max(1, min(_POOLED_EACH_SIDE, cell, cells - 1 - cell))
                if lopsided and np.sqrt(squares) < _POOLED_ERROR * total:
                    break
                for other in (cell - reach, cell + reach):
                    if 0 <= other < cells and error[channel, other] < 3 * own_error:
                        distance = abs(floor[channel, other] - own)
                        if distance <= 3 * np.hypot(own_error, error[channel, other]):
                            count += 1
                            total += floor[channel, other]
                            squares += error[channel, other] ** 2
            pooled[channel, cell] = total / count
            pooled_error[channel, cell] = np.sqrt(squares) / count
    return pooled, pooled_error
