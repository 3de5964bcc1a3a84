"""Slow, plain NumPy versions of the kernels."""

import numpy as np
from scipy import signal


def residuals(time_s, values):
    valid = np.isfinite(values)
    centred = time_s - time_s.mean()
    return values - np.polyval(np.polyfit(centred[valid], values[valid].astype(float), 1), centred)


def variance(time_s, values):
    return np.nanvar(residuals(time_s, values), ddof=1) if np.isfinite(values).sum() > 2 else np.nan


def second_difference_noise(values):
    cycles = np.linspace(1e-6, 0.5, 100_000)
    rows, squares = [], []
    for lag in (1, 2):
        rows.append([6, np.trapezoid(cycles ** (-5 / 3) * 16 * np.sin(np.pi * cycles * lag) ** 4, cycles)])
        squares.append(np.nanmean((values[2 * lag :] - 2 * values[lag:-lag] + values[: -2 * lag]) ** 2))
    return np.linalg.solve(rows, squares)[0]


def earth_velocity(vectors, rotation, samples):
    valid = np.isfinite(samples)
    if valid.sum() < 3:
        return np.full(3, np.nan)
    return rotation @ np.linalg.lstsq(vectors[valid], samples[valid], rcond=None)[0]


def welch(values, rate_hz, length):
    slots = np.arange(len(values))
    filled = np.interp(slots, slots[np.isfinite(values)], values[np.isfinite(values)])
    taper = np.sin(np.pi * (np.arange(length) + 0.5) / length) ** 2
    frequency, density = signal.welch(filled, rate_hz, taper, detrend=False)
    return frequency[1:-1], density[1:-1]


def noise_fit(frequency_hz, density):
    """K and N, without the search for peaks."""
    basis = np.column_stack([frequency_hz ** (-5 / 3), np.ones_like(frequency_hz)])
    model = density
    for _ in range(50):
        fit = np.linalg.lstsq(basis / model[:, None], density / model, rcond=None)[0]
        model = basis @ fit
    return fit
