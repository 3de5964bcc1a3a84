"""Kaimal and von Kármán spectra and the IEC coherence (Naberezhnykh et al. 2023, eqs. 1 to 3, 5 and 12)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dsp.compiled import Floats
from dsp.scales.bands import Bands

# S / σ² from frequency and the integral time L/U. Each has unit area.
Model = Callable[[Floats, Floats], Floats]

_TRIED_TIMES = 64
_MIN_BANDS = 6


def kaimal(frequency_hz: Floats, time_s: Floats) -> Floats:
    return np.asarray(4 * time_s / (1 + 6 * frequency_hz * time_s) ** (5 / 3))


def von_karman_along(frequency_hz: Floats, time_s: Floats) -> Floats:
    return np.asarray(4 * time_s / (1 + 70.8 * (frequency_hz * time_s) ** 2) ** (5 / 6))


def von_karman_across(frequency_hz: Floats, time_s: Floats) -> Floats:
    n2 = (frequency_hz * time_s) ** 2
    return np.asarray(4 * time_s * (1 + 755.2 * n2) / (1 + 283.2 * n2) ** (11 / 6))


@dataclass(frozen=True, eq=False)
class ModelFit:
    """The fit by [cell]; NaN where the peak is far outside the frequencies seen."""

    time_s: Floats
    # The rms difference from the measurement, as a share of model plus floor.
    misfit: Floats


@np.errstate(divide="ignore", invalid="ignore")
def fit_model(
    model: Model, frequency_hz: Floats, density: Floats, variance: Floats, floor: Floats, weight: Floats
) -> ModelFit:
    """The integral time that best fits de-noised `density` [cell, band], at the measured `variance`.

    By Whittle's likelihood, which allows densities below zero. `floor` [cell] is the density of the noise
    that scatters them, and `weight` [band] is zero for a band that is left out.
    """
    if np.count_nonzero(weight) < _MIN_BANDS:
        return ModelFit(*np.full((2, len(density)), np.nan))
    log_times = np.linspace(np.log(0.1 / frequency_hz[-1]), np.log(1 / frequency_hz[0]), _TRIED_TIMES)
    seen = density + floor[:, None]
    tried = variance[:, None, None] * model(frequency_hz, np.exp(log_times)[:, None]) + floor[:, None, None]
    cost = (np.log(tried) + seen[:, None] / tried) @ weight
    best = cost.argmin(axis=1)
    inside = (best > 0) & (best < _TRIED_TIMES - 1)
    around = np.clip(best[:, None] + np.arange(-1, 2), 0, _TRIED_TIMES - 1)
    low, middle, high = np.take_along_axis(cost, around, axis=1).T
    step = np.where(inside, (low - high) / (2 * (low - 2 * middle + high)), np.nan)
    time_s = np.exp(log_times[best] + step * (log_times[1] - log_times[0]))
    ratio = seen / (variance[:, None] * model(frequency_hz, time_s[:, None]) + floor[:, None])
    return ModelFit(time_s, np.sqrt((ratio - 1) ** 2 @ weight / weight.sum()))


def iec_coherence(frequency_hz: Floats, separation_m: Floats, speed_m_s: Floats, length_m: Floats) -> Floats:
    """The IEC model's coherence [cell, frequency], not squared."""
    per_m = np.hypot(frequency_hz / speed_m_s[:, None], 0.12 / length_m[:, None])
    return np.asarray(np.exp(-8.8 * np.abs(separation_m)[:, None] * per_m))


@np.errstate(divide="ignore", invalid="ignore")
def coherence(first: NDArray[np.complex64], second: NDArray[np.complex64], bands: Bands) -> Floats:
    """The coherence [cell, band], not squared, of two sets of transforms [cell, segment, frequency]."""
    cross, own, other = (
        np.abs(bands.mean((a * b.conj()).sum(axis=-2)))
        for a, b in ((first, second), (first, first), (second, second))
    )
    return np.asarray(cross / np.sqrt(own * other))


def coherence_level(averages: Floats) -> Floats:
    """The coherence that unrelated series pass one time in twenty; near √(6 / dof) for many averages."""
    return np.asarray(np.sqrt(1 - 0.05 ** (1 / np.maximum(averages - 1, 1e-2))))
