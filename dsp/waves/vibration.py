"""Narrow spectral peaks: a shaking mount, regular waves, or the flow's own shedding and blade passing."""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np
from numpy.typing import NDArray

from dsp.compiled import Floats, Mask
from dsp.spectra import BINS_PER_INDEPENDENT, Spectra

# The chance that a window without vibration shows a peak.
FALSE_ALARMS = 1e-3
# Peaks are not sought below this, where they would be swell.
LOWEST_HZ = 0.2
# A Hann window spreads a line over this many bins each side; the next `_BESIDE` are its background.
_HALF_WIDTH, _BESIDE = 2, 8
_MAX_PEAKS, _SIGMAS = 8, 3.0
SHORTEST_WAVES_HZ = 3.0
# An orbit at least this round, or power this much stronger at one end of the profile, is a wave's.
_ROUND, _UNEVEN = 0.3, 2.0
# A mount moves every cell alike: their amplitudes differ by no more than this share, rms, besides chance. And it
# moves all beams as one body, leaving no more than this share of the peak in their misfit.
_MAX_SCATTER, _MAX_MISFIT, _MIN_CELLS = 0.25, 0.12, 3


@dataclass(frozen=True, eq=False)
class Peak:
    frequency_hz: float
    bins: slice
    # [channel, channel], above the background.
    covariance: Floats
    # Summed over three directions.
    variance: float
    is_wave: bool
    # Whether it is the same in every cell, as the head's own motion is. False with too few cells to tell.
    is_uniform: bool
    # [2, 2]: the covariance of east and north. And a lower bound on the orbit's roundness (1 is a circle).
    level_motion: Floats
    least_roundness: float
    # [frequency]: the dot product of a density with these is its variance in the peak, above the background.
    weights: Floats


def find_peaks(spectra: Spectra, usable: Mask, vectors: Floats) -> list[Peak]:
    """Find the peaks in [channel, cell] spectra, strongest first. `vectors` is [channel, east/north/up].

    A peak is a bin that exceeds its neighbours by an F test. The test is on the mean over cells: a mount
    moves all cells as one, so that mean keeps the vibration and loses most eddies and noise.
    """
    live = np.flatnonzero(usable.any(axis=1))
    common = np.array([_mean_of_cells(spectra.transforms[channel], usable[channel]) for channel in live])
    power = (common.real**2 + common.imag**2).mean(axis=1, dtype=np.float64)
    averages = np.array([spectra.averages[channel, usable[channel]].mean() for channel in live])
    sigmas = _sigmas_above_neighbours(power, averages[:, None])
    needed = NormalDist().inv_cdf(1 - FALSE_ALARMS / power.size)
    peak_power = np.where((sigmas > needed) & (spectra.frequency_hz >= LOWEST_HZ), power, 0).max(axis=0)
    peaks: list[Peak] = []
    while peak_power.any() and len(peaks) < _MAX_PEAKS:
        centre = int(peak_power.argmax())
        peak_power[max(centre - 2 * _HALF_WIDTH, 0) : centre + 2 * _HALF_WIDTH + 1] = 0
        peaks.append(_describe(spectra, usable, vectors, live, common, centre))
    return sorted((peak for peak in peaks if peak.variance > 0), key=lambda peak: -peak.variance)


def _mean_of_cells(transforms: NDArray[np.complex64], usable: Mask) -> NDArray[np.complex64]:
    cells = np.flatnonzero(usable)
    unbroken = cells[-1] - cells[0] + 1 == len(cells)
    chosen = transforms[cells[0] : cells[-1] + 1] if unbroken else transforms[cells]
    return np.asarray(chosen.sum(axis=0) * np.float32(1 / len(cells)))


def _sigmas_above_neighbours(power: Floats, averages: Floats) -> Floats:
    """Score each bin against the higher of its two sides, so that a slope or a hump's edge is no peak."""
    bins = power.shape[1]
    summed = np.concatenate([np.zeros((len(power), 1)), np.cumsum(power, axis=1)], axis=1)
    starts = np.arange(bins) + np.array([[-_HALF_WIDTH - _BESIDE], [_HALF_WIDTH + 1]])
    starts, stops = np.clip(starts, 0, bins), np.clip(starts + _BESIDE, 0, bins)
    sides = (summed.take(stops, axis=1) - summed.take(starts, axis=1)) / np.maximum(stops - starts, 1)
    root = np.cbrt(power / np.maximum(np.maximum(sides[:, 0], sides[:, 1]), 1e-20))
    # Paulson's normal form of the F distribution.
    own = 1 / (9 * averages)
    beside = own * np.minimum(BINS_PER_INDEPENDENT / np.maximum(stops[0] - starts[0], 1), 1)
    sigmas = ((1 - beside) * root - (1 - own)) / np.sqrt(beside * root**2 + own)
    return np.where(stops[0] > 0, sigmas, 0)


def _describe(
    spectra: Spectra,
    usable: Mask,
    vectors: Floats,
    live: NDArray[np.intp],
    common: NDArray[np.complex64],
    centre: int,
) -> Peak:
    """Measure the peak at bin `centre`: its five bins, less the background of the bins beside them."""
    distance = np.abs(np.arange(common.shape[-1]) - centre)
    near = np.flatnonzero(distance <= _HALF_WIDTH + _BESIDE)
    inside = distance[near] <= _HALF_WIDTH
    weights = np.where(inside, 1, -inside.sum() / (~inside).sum()) * spectra.step_hz
    part = common[..., near]
    cross = np.einsum("asf,bsf->abf", part, part.conj()) / part.shape[1]
    excess, power = cross @ weights, np.einsum("aaf->f", cross).real
    lifted = np.maximum(power[inside] - power[~inside].mean(), 1e-30)
    frequency_hz = float(lifted @ spectra.frequency_hz[near[inside]] / lifted.sum())
    to_earth = np.linalg.pinv(vectors[live], rcond=1e-2)
    motion = to_earth @ excess @ to_earth.T
    variance = float(np.trace(motion).real)
    # Waves move the water in orbits that weaken with depth; a mount swings along a line, alike in all cells.
    is_round = 2 * np.hypot(*motion[:2, 2].imag) > _ROUND * variance
    strongest = live[np.diag(excess).real.argmax()]
    by_cell = spectra.density[strongest][:, near][usable[strongest]] @ weights
    third = max(1, len(by_cell) // 3)
    weaker, stronger = sorted([by_cell[:third].mean(), by_cell[-third:].mean()])
    background = spectra.density[strongest][:, near[inside]][usable[strongest]].mean() * spectra.step_hz
    is_uneven = stronger > _UNEVEN * weaker and stronger - weaker > 2 * background
    covariance = np.zeros((len(usable), len(usable)))
    covariance[np.ix_(live, live)] = excess.real
    is_wave = bool(frequency_hz < SHORTEST_WAVES_HZ and (is_round or is_uneven))
    bins, of_bins = slice(near[inside][0], near[inside][-1] + 1), np.zeros(len(distance))
    of_bins[near] = weights
    cells = spectra.transforms[strongest][usable[strongest]][..., near]
    is_uniform = _is_alike(cells, inside) and _is_rigid(excess.real, vectors[live])
    # Discount the roundness that eddies of w give by chance, when they are in quadrature with the peak.
    eddies = np.einsum("a,abf,b->f", to_earth[2], cross[..., ~inside], to_earth[2]).real.mean()
    eddies *= spectra.step_hz
    sampling = np.sqrt(abs(eddies * variance) * BINS_PER_INDEPENDENT / (2 * part.shape[1]))
    least_roundness = float(2 * (np.hypot(*motion[:2, 2].imag) - _SIGMAS * sampling) / max(variance, 1e-30))
    return Peak(
        frequency_hz,
        bins,
        covariance,
        variance,
        is_wave,
        is_uniform,
        motion[:2, :2].real,
        least_roundness,
        of_bins,
    )


def _is_alike(transforms: NDArray[np.complex64], inside: Mask) -> bool:
    """Whether each of [cell, segment, bin] holds as much of the peak `inside` as their mean does, and in step."""
    if len(transforms) < _MIN_CELLS:
        return False
    common = transforms.mean(axis=0)
    power = float((np.abs(common[:, inside]) ** 2).sum())
    shares = (transforms * common.conj())[..., inside].sum(axis=(1, 2)) / power
    sampling = BINS_PER_INDEPENDENT * float((np.abs(transforms - common)[..., ~inside] ** 2).mean()) / power
    allowed = _MAX_SCATTER**2 + sampling * (1 + 3 / np.sqrt(len(transforms)))
    return bool((np.abs(shares - 1) ** 2).mean() < allowed)


def _is_rigid(covariance: Floats, vectors: Floats) -> bool:
    """Whether one velocity explains the first four beams' covariance. A fifth pings at its own time."""
    covariance, vectors = covariance[:4, :4], vectors[:4]
    misfit = np.eye(len(vectors)) - vectors @ np.linalg.pinv(vectors, rcond=1e-2)
    return bool(np.trace(misfit @ covariance) <= _MAX_MISFIT * np.trace(covariance) + 1e-12)
