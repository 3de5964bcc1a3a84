"""Autocovariances of series with gaps, and the integral times that follow from them.

Lags 1 to 6 are exact. Past them the series is summed in blocks that double each octave, as in a
multiple-tau correlator: that smooths the curve but keeps its area, and all lags cost as much as nine.
"""

from functools import lru_cache

import numpy as np

from dsp.compiled import Floats, Integers, Samples, kernel

# Lags stop at this share of the series: detrending forces a zero crossing later on, whatever the flow.
_LONGEST_LAG = 1 / 3
_NEGLIGIBLE_WEIGHT = 1e-9


@lru_cache(maxsize=64)
def lag_plan(slots: int) -> tuple[Integers, Integers]:
    """The lags for a series of this length, from zero, and the block that each is averaged over; in slots."""
    plan = [(lag, 1) for lag in range(7)]
    plan += [(step << octave, 1 << octave) for octave in range(1, slots.bit_length()) for step in (4, 5, 6)]
    lags, blocks = np.array([each for each in plan if each[0] <= max(1, _LONGEST_LAG * slots)]).T
    return lags.astype(np.int64), blocks.astype(np.int64)


def autocovariance(residuals: Samples, weights: Floats) -> Floats:
    """Autocovariances [term, cell, lag] of `residuals` [channel, cell, slot], at the lags of `lag_plan`.

    Each term is the sum of the channels' lagged covariances by `weights` [cell, term, channel, channel].
    """
    weights = np.nan_to_num(weights)
    wanted = np.abs(weights).max(axis=1) > _NEGLIGIBLE_WEIGHT
    pairs = _lagged(np.ascontiguousarray(residuals, np.float32), wanted, *lag_plan(residuals.shape[-1]))
    cells, terms = weights.shape[:2]
    summed = weights.reshape(cells, terms, -1) @ pairs.reshape(cells, -1, pairs.shape[-1])
    return np.asarray(summed).swapaxes(0, 1)


@kernel
def _lagged(residuals: Samples, wanted: np.ndarray, lags: Integers, blocks: Integers) -> Floats:
    """[cell, channel, channel, lag]: the mean product over the pairs of samples that exist."""
    channels, cells, slots = residuals.shape
    products = np.zeros((cells, channels, channels, len(lags)))
    sums, counts = np.empty((channels, slots), np.float32), np.empty((channels, slots), np.float32)
    for cell in range(cells):
        for a in range(channels):
            _fill(residuals[a, cell], sums[a], counts[a])
        length, block = slots, 1
        for i in range(len(lags)):
            if blocks[i] > block:
                length, block = length // 2, blocks[i]
                for a in range(channels):
                    for slot in range(length):
                        sums[a, slot] = sums[a, 2 * slot] + sums[a, 2 * slot + 1]
                        counts[a, slot] = counts[a, 2 * slot] + counts[a, 2 * slot + 1]
            # Unsigned indices spare the check for negative ones, which would stop the loop vectorising.
            step = np.uint64(lags[i] // block)
            overlap = np.uint64(max(0, length - lags[i] // block))
            for a in range(channels):
                for b in range(channels):
                    if wanted[cell, a, b]:
                        total = pairs = np.float32(0)
                        for at in range(overlap):
                            total += sums[a, at] * sums[b, at + step]
                            pairs += counts[a, at] * counts[b, at + step]
                        products[cell, a, b, i] = total / pairs
    return products


@kernel
def _fill(values: Samples, sums: Samples, counts: Samples) -> None:
    for slot in range(len(values)):
        valid = not np.isnan(values[slot])
        sums[slot] = values[slot] if valid else np.float32(0)
        counts[slot] = np.float32(1) if valid else np.float32(0)


def tone_covariance(frequency_hz: Floats, lag_s: Floats, block_s: Floats, rate_hz: float) -> Floats:
    """[tone, lag]: what `autocovariance` gives for sines of unit variance."""
    tones = frequency_hz[:, None]
    response = np.sinc(tones * block_s) / np.sinc(tones / rate_hz)
    return np.asarray(np.cos(2 * np.pi * tones * lag_s) * response**2)


@np.errstate(divide="ignore", invalid="ignore")
def integral_to(correlation: Floats, lag: Floats, level: float, power: int = 1) -> Floats:
    """The area under `correlation` [..., lag] to this power, until it first falls to `level`; NaN if never."""
    # A lag for which no two samples exist takes the value before it.
    known = np.maximum.accumulate(np.where(np.isnan(correlation), 0, np.arange(len(lag))), axis=-1)
    correlation = np.take_along_axis(correlation, known, axis=-1)
    before, after = correlation[..., :-1], correlation[..., 1:]
    is_above = np.logical_and.accumulate(before > level, axis=-1)
    share = np.where(after > level, 1, (before - level) / (before - after))
    strips = share * np.diff(lag) * (before**power + np.maximum(after, level) ** power) / 2
    reached = (is_above & (after <= level)).any(axis=-1)
    return np.where(reached, np.where(is_above, strips, 0).sum(axis=-1), np.nan)
