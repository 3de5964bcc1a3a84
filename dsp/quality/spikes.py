"""Despiking of a whole window.

Every method measures a sample against the median of five about it. That median follows waves, gusts
and steps, so only what lasts one or two samples can be a spike.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from dsp.compiled import Integers, Samples, kernel

Method = Literal["median", "acceleration", "phase_space"]

MIN_SAMPLES = 16
SCALE_SPAN_S, MIN_SCALE_SPAN = 20.0, 64
# Thresholds, in scaled MADs of a sample's distance from the mean of its two neighbours.
CLIP_AT, DROP_AT, JUMP_AT = 3.0, 4.5, 6.0
# Floors on that scale: a share of the series' own deviation, and the resolution of the data.
MIN_SCALE_SHARE, MIN_SCALE_M_S = 0.2, 0.001
MAX_ACCELERATION_M_S2 = 9.81
# A median is taken of at most this many values, evenly spaced.
MEDIAN_OF = 256
MAD_TO_DEVIATION = 1.4826
_MEDIAN, _ACCELERATION, _PHASE_SPACE = range(3)
_CODES = {"median": _MEDIAN, "acceleration": _ACCELERATION, "phase_space": _PHASE_SPACE}


@dataclass(frozen=True, eq=False)
class Spikes:
    """Counts for each series."""

    dropped: Integers
    clipped: Integers
    # Jumps that remain: the edges of steps, and of faults too long to be spikes.
    jumps: Integers


def despike(series_m_s: Samples, rate_hz: float, method: Method) -> Spikes:
    """Remove the spikes from each series [..., slot], in place. Existing gaps are skipped.

    Each method tests only samples over `CLIP_AT` from the median of five. "median" clips them, and makes gaps
    of those over `DROP_AT` (after Sellar et al. 2018, 3.3). "acceleration" drops those that imply over 1 g
    (Sutherland et al. 2017, 3.8), and "phase_space" those outside an ellipsoid (after Goring and Nikora
    2002).
    """
    rate_hz = rate_hz if rate_hz > 0 else 1.0
    counts = _despike(
        series_m_s.reshape(-1, series_m_s.shape[-1]),
        _CODES[method],
        max(MIN_SCALE_SPAN, round(SCALE_SPAN_S * rate_hz)),
        MAX_ACCELERATION_M_S2 / rate_hz,
    )
    return Spikes(*counts.reshape(3, *series_m_s.shape[:-1]))


@kernel
def _despike(series: Samples, method: int, span: int, max_step_m_s: float) -> Integers:
    rows, length = series.shape
    counts = np.zeros((3, rows), np.int64)
    slots = np.empty(length + 1, np.int64)
    # Sample i of those that are not gaps is x[i + 2]; the ends are mirrored.
    x = np.empty(length + 4, np.float32)
    off, bend = np.empty(length, np.float32), np.empty(length, np.float32)
    picked = np.empty(MEDIAN_OF, np.float32)
    for row in range(rows):
        n = 0
        for slot in range(length):
            value = series[row, slot]
            # Unsigned indices spare the check for negative ones.
            x[np.uint64(n + 2)], slots[np.uint64(n)] = value, slot
            n += not np.isnan(value)
        if n < MIN_SAMPLES:
            continue
        x[0], x[1], x[n + 2], x[n + 3] = x[4], x[3], x[n], x[n - 1]
        _residuals(x, n, off, bend)

        stride = -(-n // MEDIAN_OF)
        taken = -(-n // stride)
        for k in range(taken):
            picked[k] = x[k * stride + 2]
        centre = _median(picked, taken)
        for k in range(taken):
            picked[k] = abs(picked[k] - centre)
        deviation = max(MAD_TO_DEVIATION * _median(picked, taken), MIN_SCALE_M_S)
        least_scale = max(MIN_SCALE_SHARE * deviation, MIN_SCALE_M_S)
        slope_deviation = MIN_SCALE_M_S
        if method == _PHASE_SPACE:
            for k in range(taken):
                picked[k] = abs(x[k * stride + 3] - x[k * stride + 1]) / 2
            slope_deviation = max(MAD_TO_DEVIATION * _median(picked, taken), least_scale / 2)
        universal = 2 * np.log(n)

        blocks = max(1, n // span)
        for block in range(blocks):
            first, stop = block * n // blocks, (block + 1) * n // blocks
            stride = -(-(stop - first) // MEDIAN_OF)
            taken = -(-(stop - first) // stride)
            for k in range(taken):
                picked[k] = bend[first + k * stride]
            scale = max(MAD_TO_DEVIATION * _median(picked, taken), least_scale)
            bound = np.float32(CLIP_AT * scale)
            jump = np.float32(max(JUMP_AT * scale, 4 * deviation))
            if _is_quiet(x[first + 1 : stop + 2], off[first:stop], bound, jump):
                continue
            for i in range(first, stop):
                size = abs(off[i])
                if size <= bound:
                    counts[2, row] += i > 0 and abs(off[i - 1]) <= bound and abs(x[i + 2] - x[i + 1]) > jump
                    continue
                if method == _MEDIAN:
                    is_spike = size > DROP_AT * scale
                elif method == _ACCELERATION:
                    is_spike = size > max_step_m_s
                else:
                    # The second difference is twice `bend`, and its deviation twice `scale`.
                    is_spike = (
                        ((x[i + 2] - centre) / deviation) ** 2
                        + ((x[i + 3] - x[i + 1]) / 2 / slope_deviation) ** 2
                        + (bend[i] / scale) ** 2
                    ) > universal
                if is_spike:
                    series[row, slots[i]] = np.nan
                    counts[0, row] += 1
                elif method == _MEDIAN:
                    series[row, slots[i]] -= off[i] * (1 - bound / size)
                    counts[1, row] += 1
    return counts


@kernel
def _residuals(x: Samples, n: int, off: Samples, bend: Samples) -> None:
    """Each sample less the median of five, and its distance from the mean of its neighbours."""
    for i in range(n):
        a, b, own, c, d = x[i], x[i + 1], x[i + 2], x[i + 3], x[i + 4]
        # Without the least and the greatest of the four neighbours, three are left.
        p, q = max(min(a, b), min(c, d)), min(max(a, b), max(c, d))
        off[i] = own - max(min(p, q), min(max(p, q), own))
        bend[i] = abs(own - (b + c) * np.float32(0.5))


@kernel
def _is_quiet(x: Samples, off: Samples, bound: np.float32, jump: np.float32) -> bool:
    loud = 0
    for i in range(len(off)):
        loud += (abs(off[i]) > bound) | (abs(x[i + 1] - x[i]) > jump)
    return loud == 0


@kernel
def _median(values: Samples, n: int) -> float:
    """The upper median of the first `n`. Counting vectorises, and is quicker here than sorting."""
    low, high = np.float32(-np.inf), np.float32(np.inf)
    for k in range(n):
        pivot = values[k]
        if (low < pivot) & (pivot < high):
            # Count in float32, like the values: a wider type would halve the lanes of each SIMD vector.
            below = np.float32(0)
            for i in range(n):
                below += np.float32(1) if values[i] < pivot else np.float32(0)
            if below > n // 2:
                high = pivot
            else:
                low = pivot
                if below == n // 2:
                    break
    return float(low)


def longest_repeat(series: Samples, at_least: int) -> Integers:
    """The longest run of one value in each series [..., slot], or 0 if that is under `at_least`."""
    return _longest_repeat(series.reshape(-1, series.shape[-1]), at_least).reshape(series.shape[:-1])


@kernel
def _longest_repeat(series: Samples, at_least: int) -> Integers:
    longest = np.zeros(len(series), np.int64)
    for row in range(len(series)):
        values = series[row]
        repeats = 1
        for slot in range(len(values) - 1):
            repeats += values[slot + 1] == values[slot]
        if repeats >= at_least:
            run = 1
            for slot in range(len(values) - 1):
                run = run + 1 if values[slot + 1] == values[slot] else 1
                if run >= at_least:
                    longest[row] = max(longest[row], run)
    return longest
