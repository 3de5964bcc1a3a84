"""A window's samples as regular series: gridding, detrending and second moments."""

from dataclasses import dataclass

import numpy as np

from dsp.compiled import Floats, Integers, Mask, Samples, kernel

# Caps the slots per ping, since pings that come in tight clusters would make a grid of mostly gaps.
_MAX_SLOTS_PER_PING = 16


@dataclass(frozen=True, eq=False)
class Grid:
    """The slot of each ping on a regular time axis. A lost ping leaves its slot empty."""

    slots: Integers
    rate_hz: float

    @classmethod
    def of(cls, time_ns: Integers, nominal_rate_hz: float | None) -> "Grid":
        if len(time_ns) < 2:
            return cls(np.zeros(len(time_ns), np.int64), nominal_rate_hz or np.nan)
        steps_s = np.diff(time_ns) / 1e9
        period_s = 1 / nominal_rate_hz if nominal_rate_hz else float(np.median(steps_s))
        period_s = max(period_s, steps_s.mean() / _MAX_SLOTS_PER_PING)
        # Rounding each step, not each time, keeps a rate that is slightly off from opening false gaps.
        slots = np.concatenate(([0], np.cumsum(np.maximum(1, np.rint(steps_s / period_s).astype(np.int64)))))
        return cls(slots, float(slots[-1] / steps_s.sum()))

    def __len__(self) -> int:
        return int(self.slots[-1]) + 1

    def spread(self, by_ping: np.ndarray) -> Samples:
        """Place [ping, ...] on the grid, as a new array [..., slot] with NaN in the gaps."""
        flat = np.ascontiguousarray(by_ping, np.float32).reshape(len(by_ping), -1)
        by_slot = np.empty((flat.shape[1], len(self)), np.float32)
        if len(self) > len(flat):
            by_slot.fill(np.nan)
        _spread(flat, self.slots, by_slot)
        return by_slot.reshape(*by_ping.shape[1:], len(self))


@kernel
def _spread(by_ping: Samples, slots: Integers, by_slot: Samples) -> None:
    pings, series = by_ping.shape
    # Copy in tiles, so that both arrays stay in the cache. Unsigned indices skip the check for negatives.
    for first in range(0, pings, 64):
        for row in range(series):
            for ping in range(np.uint64(first), np.uint64(min(first + 64, pings))):
                by_slot[row, np.uint64(slots[ping])] = by_ping[ping, row]


@dataclass(frozen=True, eq=False)
class Moments:
    count: Integers
    mean: Floats
    # Sample variance (over count − 1) about the straight line; NaN with fewer than three samples.
    variance: Floats


def detrend(series: Samples) -> Moments:
    """Take the least-squares line out of each series [..., slot], in place. Gaps stay NaN."""
    moments = _detrend(series.reshape(-1, series.shape[-1])).reshape(3, *series.shape[:-1])
    return Moments(moments[0].astype(np.int64), moments[1], moments[2])


@kernel
def _detrend(series: Samples) -> Floats:
    moments = np.empty((3, len(series)))
    middle = (series.shape[1] - 1) / 2
    for row in range(len(series)):
        values = series[row]
        count = sum_t = sum_tt = sum_x = sum_tx = 0.0
        for slot in range(len(values)):
            valid = not np.isnan(values[slot])
            t = slot - middle if valid else 0.0
            x = np.float64(values[slot]) if valid else 0.0
            count += 1.0 if valid else 0.0
            sum_t += t
            sum_tt += t * t
            sum_x += x
            sum_tx += t * x
        mean, mean_t = sum_x / count, sum_t / count
        slope = (sum_tx - sum_t * mean) / (sum_tt - sum_t * mean_t) if count > 1 else 0.0
        squares = 0.0
        for slot in range(len(values)):
            residual = values[slot] - mean - slope * (slot - middle - mean_t)
            values[slot] = residual
            squares += 0.0 if np.isnan(residual) else residual * residual
        moments[0, row] = count
        moments[1, row] = mean
        moments[2, row] = squares / (count - 1) if count > 2 else np.nan
    return moments


@kernel
def joint_covariance(residuals: Samples, usable: Mask, joint: int) -> Floats:
    """[cell, joint, joint] of [channel, cell, slot], over the slots where all usable channels have a sample.

    One set of slots for all pairs keeps the matrix consistent; the solver amplifies any mismatch.
    """
    _, cells, slots = residuals.shape
    covariance = np.full((cells, joint, joint), np.nan)
    gate = np.empty(slots, np.float32)
    for cell in range(cells):
        gate[:] = 0
        for a in range(joint):
            if usable[a, cell]:
                for slot in range(slots):
                    gate[slot] += residuals[a, cell, slot]
        for a in range(joint):
            for b in range(a + 1):
                if usable[a, cell] and usable[b, cell]:
                    value = _gated_covariance(residuals[a, cell], residuals[b, cell], gate)
                    covariance[cell, a, b] = covariance[cell, b, a] = value
    return covariance


@kernel
def _gated_covariance(first: Samples, second: Samples, gate: Samples) -> float:
    count = sum_x = sum_y = sum_xy = 0.0
    for slot in range(len(gate)):
        valid = not np.isnan(gate[slot])
        x = np.float64(first[slot]) if valid else 0.0
        y = np.float64(second[slot]) if valid else 0.0
        count += 1.0 if valid else 0.0
        sum_x += x
        sum_y += y
        sum_xy += x * y
    return (sum_xy - sum_x * sum_y / count) / (count - 1) if count > 2 else np.nan


def count_and_mean(series: Samples) -> tuple[Floats, Floats]:
    """Return the count and the mean of each series [..., slot], ignoring NaN."""
    count, mean = _count_and_mean(series.reshape(-1, series.shape[-1])).reshape(2, *series.shape[:-1])
    return count, mean


@kernel
def _count_and_mean(series: Samples) -> Floats:
    result = np.empty((2, len(series)))
    for row in range(len(series)):
        count = total = 0.0
        for slot in range(series.shape[1]):
            value = series[row, slot]
            count += 0.0 if np.isnan(value) else 1.0
            total += 0.0 if np.isnan(value) else value
        result[0, row], result[1, row] = count, total / count
    return result


def nan_mean(values: np.ndarray, axis: int | tuple[int, ...] | None = None) -> Floats:
    """As `np.nanmean`, in double precision and without its warning where all is NaN."""
    valid = ~np.isnan(values)
    count = valid.sum(axis=axis)
    total = np.where(valid, values, 0).sum(axis=axis, dtype=np.float64)
    return np.where(count > 0, total / np.maximum(count, 1), np.nan)


def weighted(weights: Floats, values: Floats) -> Floats:
    """`weights` times `values`, where a NaN spoils only the rows that give it weight."""
    return np.where((np.abs(weights) > 1e-6) @ np.isnan(values), np.nan, weights @ np.nan_to_num(values))
