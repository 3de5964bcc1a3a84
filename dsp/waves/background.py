"""The smooth spectrum of eddies and noise, on which waves and vibration stand."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from dsp.compiled import Floats, Integers, Mask
from dsp.spectra import BINS_PER_INDEPENDENT

_GROUPS = 40
_KNEE_SHARES = np.geomspace(1 / 30, 1, 16)
_OUTLIER_SIGMAS = 2.5


@dataclass(frozen=True, eq=False)
class Background:
    """S = level·(f² + knee²)^(−5/6) + floor, each [row]."""

    level: Floats
    knee_hz: Floats
    floor: Floats

    def density(self, frequency_hz: Floats) -> Floats:
        return self.level[:, None] * eddy_shape(frequency_hz, self.knee_hz[:, None]) + self.floor[:, None]


def eddy_shape(frequency_hz: Floats, knee_hz: Floats | float) -> Floats:
    """Von Kármán's form: flat below the knee, and f^(−5/3) above it."""
    return np.asarray((frequency_hz**2 + knee_hz**2) ** (-5 / 6))


def fit_background(
    frequency_hz: Floats, density: Floats, averages: float, used: Mask, highest_knee_hz: float, passes: int
) -> Background:
    """Fit the `used` bins of [row, frequency] for each of a set of knees, and keep the likeliest.

    Each pass leaves out what stands above the last fit, so more `passes` get under taller humps.
    """
    starts = _group_starts(len(frequency_hz))
    bins = np.add.reduceat(used.astype(np.float64), starts)
    knees_hz = highest_knee_hz * _KNEE_SHARES
    centres_hz = np.add.reduceat(frequency_hz * used, starts)
    seen = np.add.reduceat(density * used, starts, axis=-1)
    filled = bins > 0
    bins = bins[filled]
    shape = eddy_shape(centres_hz[filled] / bins, knees_hz[:, None])
    seen = np.maximum(seen[:, None, filled] / bins, 1e-30)
    independent = averages * np.maximum(1, bins / BINS_PER_INDEPENDENT)
    limit = 1.1 + _OUTLIER_SIGMAS / np.sqrt(independent)
    model, kept = seen + 0 * shape, bins
    with np.errstate(all="ignore"):
        for _ in range(passes):
            weight = kept / model**2
            shaped = weight * shape
            aa, ab, bb = (shaped * shape).sum(axis=-1), shaped.sum(axis=-1), weight.sum(axis=-1)
            a_s, b_s = (shaped * seen).sum(axis=-1), (weight * seen).sum(axis=-1)
            floor = np.clip((aa * b_s - ab * a_s) / (aa * bb - ab * ab), 0, b_s / bb)
            level = np.maximum((a_s - floor * ab) / aa, 0)
            model = level[..., None] * shape + floor[..., None]
            kept = bins * (seen < limit * model)
        ratio = np.minimum(seen / model, limit)
        misfit = (ratio - np.log(ratio) - 1) @ bins
    best = np.arange(len(density)), np.where(np.isnan(misfit), np.inf, misfit).argmin(axis=-1)
    return Background(level[best], knees_hz[best[1]], floor[best])


def smoothed(values: np.ndarray) -> np.ndarray:
    """The mean of each bin and its two neighbours, along the last axis."""
    padded = np.concatenate([values[..., :1], values, values[..., -1:]], axis=-1)
    return np.asarray((padded[..., :-2] + padded[..., 1:-1] + padded[..., 2:]) / 3)


@lru_cache(maxsize=32)
def _group_starts(bins: int) -> Integers:
    return np.array(sorted({int(edge) - 1 for edge in np.geomspace(1, bins, _GROUPS, endpoint=False)}))
