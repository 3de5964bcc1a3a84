"""The noise-free stresses of every cell in its flow frame, with their spectra and standard errors."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dsp.compiled import Floats, Integers, Mask, Samples, inlined, kernel
from dsp.flags import Flag
from dsp.geometry import Geometry
from dsp.turbulence.noise import Noise
from dsp.turbulence.stress import TERMS, is_measured, solver_for, term_selectors
from dsp.turbulence.variation import Variation

# The error's integral takes this many low bins one by one, and the rest in groups.
_SINGLE_BINS, _GROUPED_BINS = 32, 16
# Student's t over the normal 1.96, since the error rests on a few low bins: about 16 degrees of freedom.
_STUDENT_FACTOR = 1.08
# A tensor is impossible if its variance in some direction is negative by this many standard errors.
_IMPOSSIBLE_SIGMAS = 2.0
_FIRST, _SECOND = np.array(list(TERMS.values())).T


@dataclass(frozen=True, eq=False)
class Tensor:
    """Terms are in the order of `TERMS`. NaN is unknown, and `flags` says why."""

    # [term, cell]: with negative variances left in, with those made NaN, and with the noise left in.
    signed: Floats
    stresses: Floats
    raw: Floats
    measured: Mask
    # [cell, term, channel, channel]: each term is this weighted sum of the channels' covariances.
    weights: Floats
    flags: Integers
    variation: Variation
    noise: Noise
    # [term, cell], and one more row for `tke`: the standard errors, even where the stress is NaN.
    spread: Floats

    @property
    def tke(self) -> Floats:
        return np.asarray(self.stresses[:3].sum(axis=0) / 2)

    @cached_property
    def spectra(self) -> Floats:
        """[term, cell, frequency] without noise: the same solver, frequency by frequency. Needs spectra."""
        spectra = self.variation.spectra
        assert spectra is not None
        cells, terms = self.weights.shape[:2]
        flat = self.variation.cospectra.reshape(cells, -1, len(spectra.frequency_hz))
        density = self.weights.reshape(cells, terms, -1).astype(np.float32) @ flat
        noise = np.einsum("ctab,cab->ct", self.weights, np.nan_to_num(self.noise.covariance))
        floor = noise / (spectra.rate_hz / 2)
        usable = self.variation.usable
        response = np.nan_to_num(spectra.gap_response * usable[..., None]).sum(axis=0)
        response = (response / np.maximum(usable.sum(axis=0), 1)[:, None])[:, None]
        clean = (density - floor[..., None] * response) / np.clip(response, 0.1, 1)
        return np.where(np.isnan(self.signed)[..., None], np.nan, clean.swapaxes(0, 1))

    @cached_property
    def errors(self) -> Floats:
        """Standard errors [term, cell], and one more row for `tke`; NaN where the stress is."""
        return np.where(np.isnan(np.vstack([self.stresses, self.tke])), np.nan, self.spread)


def solve_tensor(
    variation: Variation, noise: Noise, frames: Floats, geometry: Geometry, foreign: Floats | None = None
) -> Tensor:
    """`foreign` [cell, channel, channel] is covariance to take out besides the noise, such as vibration."""
    cells, channels, joint = len(frames), geometry.channels, geometry.joint
    weights = np.zeros((cells, len(TERMS), channels, channels))
    raw = np.full((cells, len(TERMS)), np.nan)
    measured = np.zeros((cells, len(TERMS)), np.bool_)
    selectors = term_selectors(frames)
    covariance, variance = np.nan_to_num(variation.covariance), np.nan_to_num(variation.variance.T)
    patterns = (1 << np.arange(channels)) @ variation.usable
    for bits in set(patterns.tolist()) - {0}:
        these, solver = patterns == bits, solver_for(geometry, bits)
        measured[these] = is_measured(selectors[these], solver.measured)
        of_covariance = np.tensordot(selectors[these], solver.from_covariance, 1)
        of_variance = selectors[these] @ solver.from_variance
        values = np.einsum("ctab,cab->ct", of_covariance, covariance[these])
        values += np.einsum("cta,ca->ct", of_variance, variance[these])
        raw[these] = np.where(measured[these] | solver.has_prior, values, np.nan)
        weights[these] = of_variance[..., None] * np.eye(channels)
        weights[these, :, :joint, :joint] += of_covariance
    removed = np.nan_to_num(noise.covariance) + (0 if foreign is None else foreign)
    signed = (raw - np.einsum("ctab,cab->ct", weights, removed)).T
    signed[:, (variation.usable & np.isnan(noise.removed)).any(axis=0)] = np.nan
    spread = _standard_errors(weights, variation, noise)
    impossible = is_impossible(signed, spread)
    # Keep the shear stresses that a profiler's beams measure: the noise cancels in those differences.
    is_kept = measured.T & (_FIRST != _SECOND)[:, None] & (not geometry.coincident)
    signed[impossible & ~is_kept] = np.nan
    stresses, negative = signed.copy(), signed[:3] < 0
    stresses[:3][negative] = np.nan
    flags = noise.flags | Flag.NEGATIVE_VARIANCE * negative.any(axis=0) | Flag.IMPOSSIBLE_STRESS * impossible
    return Tensor(signed, stresses, raw.T, measured.T, weights, flags, variation, noise, spread)


def as_matrices(terms: Floats) -> Floats:
    """Expand [term, cell] to symmetric matrices [cell, 3, 3]."""
    matrices = np.empty((terms.shape[1], 3, 3))
    matrices[:, _FIRST, _SECOND] = matrices[:, _SECOND, _FIRST] = terms.T
    return matrices


def is_impossible(terms: Floats, errors: Floats) -> Mask:
    """[cell]: whether no flow could have these terms, as when |uv| > √(uu·vv), by more than their errors.

    A variance that is itself negative or unknown is withheld anyway, so its row and column are left out.
    """
    matrices = np.nan_to_num(as_matrices(terms))
    is_positive = terms[:3].T > 0
    least, directions = np.linalg.eigh(matrices * is_positive[:, :, None] * is_positive[:, None, :])
    along = directions[..., 0].T
    parts = along[_FIRST] * along[_SECOND] * np.where(_FIRST == _SECOND, 1, 2)[:, None] * errors[: len(TERMS)]
    error = np.sqrt(np.nansum(parts**2, axis=0))
    return np.asarray(least[:, 0] < -_IMPOSSIBLE_SIGMAS * error - 1e-6 * least[:, -1])


def _standard_errors(weights: Floats, variation: Variation, noise: Noise) -> Floats:
    """Standard errors [term, cell], and one more row for `tke` (after Thiébaut et al. 2020, eq. 2.9).

    For Gaussian eddies the variance of Σ W·C over a time T is ∫ tr(W·S·W·S) df / T. This counts the
    independent samples and what beams have in common, with no model of either.
    """
    if (spectra := variation.spectra) is None:
        return np.full((len(TERMS) + 1, len(weights)), np.nan)
    weights = np.concatenate([weights, weights[:, :3].sum(axis=1, keepdims=True) / 2], axis=1)
    usable = variation.usable
    samples = (variation.count * usable).sum(axis=0) / np.maximum(usable.sum(axis=0), 1)
    sampling = _squared_spectra(weights, variation.cospectra) * spectra.step_hz * spectra.rate_hz
    of_noise = np.einsum("ctaa,ac->cta", weights, np.nan_to_num(noise.error)) ** 2
    error = np.sqrt(np.maximum(sampling, 0) / np.maximum(samples, 1)[:, None] + of_noise.sum(axis=-1))
    return np.asarray(_STUDENT_FACTOR * error.T)


def alignment(tensor: Tensor, frames: Floats) -> tuple[Floats, Floats, Floats]:
    """For beam pairs along X and Y: the flow's angle to the nearer pair, and the least and most that `uu` can be.

    Such beams do not fix the xy term, which `uu` needs as soon as the flow is off their axes (Naberezhnykh
    et al. 2023). The bounds give that term every value that xx and yy allow.
    """
    in_head = frames.swapaxes(1, 2) @ as_matrices(tensor.signed) @ frames
    x, y = frames[:, 0, 0], frames[:, 0, 1]
    fixed = tensor.stresses[0] - 2 * x * y * in_head[:, 0, 1]
    swing = 2 * np.abs(x * y) * np.sqrt(np.maximum(in_head[:, 0, 0], 0) * np.maximum(in_head[:, 1, 1], 0))
    angle_deg = np.degrees(np.arctan2(np.minimum(abs(x), abs(y)), np.maximum(abs(x), abs(y))))
    uu = tensor.stresses[0]
    return angle_deg, np.minimum(np.maximum(fixed - swing, 0), uu), np.maximum(fixed + swing, uu)


@kernel
def _squared_spectra(weights: Floats, cospectra: Samples) -> Floats:
    """[cell, term]: tr(W·S·W·S), summed over frequency."""
    cells, terms, channels, _ = weights.shape
    bins = cospectra.shape[3]
    single = min(bins, _SINGLE_BINS)
    bands = single + -(-(bins - single) // _GROUPED_BINS)
    total = np.empty((cells, terms))
    # Bands come last, so that the inner loops vectorise.
    band, product = np.empty((channels, channels, bands)), np.empty((channels, channels, bands))
    for cell in range(cells):
        for a in range(channels):
            for b in range(a + 1):
                _into_bands(cospectra[cell, a, b], band[a, b], single)
                for i in range(bands):
                    band[b, a, i] = band[a, b, i]
        for term in range(terms):
            for a in range(channels):
                for b in range(channels):
                    for i in range(bands):
                        product[a, b, i] = 0.0
                    for k in range(channels):
                        weight = weights[cell, term, a, k]
                        for i in range(bands):
                            product[a, b, i] += weight * band[k, b, i]
            summed = 0.0
            for a in range(channels):
                for b in range(channels):
                    for i in range(bands):
                        summed += product[a, b, i] * product[b, a, i]
            total[cell, term] = summed
    return total


@inlined
def _into_bands(density: Samples, band: Floats, single: int) -> None:
    """Each band's mean times the root of its width in bins, so that a product of two has the width once."""
    for i in range(single):
        band[i] = density[i]
    # The first bin also stands for the half bin below it.
    band[0] *= np.sqrt(1.5)
    for i in range(single, len(band)):
        start = single + (i - single) * _GROUPED_BINS
        width = min(_GROUPED_BINS, len(density) - start)
        summed = 0.0
        for k in range(width):
            summed += density[np.uint64(start + k)]
        band[i] = summed / np.sqrt(width)
