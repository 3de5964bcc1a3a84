"""How long a record must be for its mean and variance to settle (Sutherland et al. 2017, 4.1)."""

from dataclasses import dataclass

import numpy as np

from dsp.compiled import Floats, Samples
from dsp.scales.correlation import autocovariance, integral_to, lag_plan

TOLERANCE = 0.015
_MIN_SAMPLES = 16


@dataclass(frozen=True)
class Stationarity:
    """NaN or None where the record cannot tell."""

    # The record length needed to converge. It may be longer than this record.
    period_s: float = np.nan
    converged: bool | None = None
    # Standard errors of this record's mean and variance, as shares of them.
    mean_error: float = np.nan
    variance_error: float = np.nan
    mean_converged: bool | None = None
    variance_converged: bool | None = None


def stationarity(speed_m_s: Samples | Floats, rate_hz: float, variance: float | None = None) -> Stationarity:
    """Judge evenly spaced streamwise velocities, NaN in gaps. `variance` is theirs without noise, if known.

    Means over a time P scatter with the variance 2·∫R dτ / P, and a variance over P falls short by the
    same amount. The period is the least P that brings both within `TOLERANCE`. No trend is taken out,
    so a flow that is still changing does not converge.
    """
    valid = np.isfinite(speed_m_s)
    if valid.sum() < _MIN_SAMPLES:
        return Stationarity()
    mean = float(speed_m_s[valid].mean(dtype=np.float64))
    residuals = np.where(valid, speed_m_s - mean, np.nan).astype(np.float32)
    covariance = autocovariance(residuals[None, None], np.ones((1, 1, 1, 1)))[0, 0]
    variance = covariance[0] if variance is None else variance
    if not (covariance[0] > 0 and variance > 0 and mean):
        return Stationarity()
    lag_s, seen_s = lag_plan(len(residuals))[0] / rate_hz, valid.sum() / rate_hz
    area, squared_area = (integral_to(covariance, lag_s, 0.0, power) for power in (1, 2))
    period_s = float(2 * area / min((TOLERANCE * mean) ** 2, TOLERANCE * variance))
    return Stationarity(
        period_s=period_s,
        converged=bool(seen_s >= period_s),
        mean_error=float(np.sqrt(2 * area / seen_s) / abs(mean)),
        variance_error=float(np.sqrt(4 * squared_area / seen_s) / variance),
        mean_converged=bool(2 * area / seen_s <= (TOLERANCE * mean) ** 2),
        variance_converged=bool(2 * area / seen_s <= TOLERANCE * variance),
    )
