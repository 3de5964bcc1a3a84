"""The instrument's own state over a window: its sensors, its motion and the strength of its echo."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dsp.compiled import Floats, Integers, Mask
from dsp.quality.motion import ROLL_ALLOWANCE
from dsp.turbulence.series import nan_mean
from monitor.pipeline.screening import MEAN_CORRELATION_PCT, MEAN_SNR_DB, min_correlation_pct, without_beam
from monitor.pipeline.window import Window

# Means of what changes slowly are taken over at most this many pings, evenly spaced.
_MAX_AVERAGED_PINGS = 256
# The maker's customary SNR for turbulence.
_GOOD_SNR_DB = 15.0
_GOOD_CORRELATION_MARGIN_PCT = 10.0


def _thinned(values: np.ndarray) -> np.ndarray:
    return values[:: -(-len(values) // _MAX_AVERAGED_PINGS)]


def column_mean(window: Window, name: str) -> Floats:
    """Return a column's mean over the pings, or a single NaN if the instrument has no such field."""
    if name not in window.columns:
        return np.array(np.nan)
    values = _thinned(window.columns[name])
    mean = np.asarray(values.sum(axis=0, dtype=np.float64) / len(values))
    return nan_mean(values, axis=0) if np.isnan(mean).any() else mean


def _mean_angle_deg(window: Window, name: str) -> float:
    if name not in window.columns:
        return np.nan
    angle = np.radians(_thinned(window.columns[name]))
    angle = angle[np.isfinite(angle)]
    return float(np.degrees(np.arctan2(np.sin(angle).sum(), np.cos(angle).sum()))) if len(angle) else np.nan


def sensor_means(window: Window) -> dict[str, float]:
    return {
        "heading": _mean_angle_deg(window, "heading_deg") % 360,
        "pitch": _mean_angle_deg(window, "pitch_deg"),
        "roll": _mean_angle_deg(window, "roll_deg"),
        "tilt": float(np.degrees(np.arccos(np.minimum(abs(window.axis_rise), 1)))),
        "motion": window.motion_deg,
        "pressure": float(column_mean(window, "pressure_dbar")),
        "temperature": float(column_mean(window, "temperature_c")),
        "sound_speed": float(column_mean(window, "sound_speed_m_s")),
        "battery": float(column_mean(window, "battery_v")),
    }


def is_moving(window: Window, mean_m_s: Floats) -> bool:
    """Whether the head turned enough to swing the mean flow [channel, cell] between channels, like eddies."""
    limit_deg = window.plan.settings.max_motion_deg
    if not window.motion_deg > limit_deg:
        return False
    if window.plan.setup.kind != "velocimeter" or window.motion_deg > ROLL_ALLOWANCE * limit_deg:
        return True
    flow = nan_mean(mean_m_s[:3], axis=1)
    if len(flow) < 3 or not np.linalg.norm(flow) > 0:
        return True
    along = nan_mean(_thinned(window.columns["rotation"]) @ (flow / np.linalg.norm(flow)), axis=0)
    return bool(np.degrees(np.arccos(min(1.0, float(np.linalg.norm(along))))) > limit_deg)


@dataclass(frozen=True, eq=False)
class Echo:
    """Means [beam, cell], NaN for what the instrument does not send."""

    correlation_pct: Floats
    amplitude_db: Floats
    snr_db: Floats

    @classmethod
    def of(cls, window: Window) -> "Echo":
        unknown = np.full(window.columns["channels_m_s"].shape[1:], np.nan)
        correlation, amplitude, snr = (
            column_mean(window, name) if name in window.columns else unknown
            for name in ("correlation_pct", "amplitude_db", "snr_db")
        )
        # A Vectrino Profiler that has not measured its noise sends zeros.
        return cls(correlation, amplitude, snr if snr.any() else unknown)

    def without(self, left_out: Integers) -> "Echo":
        """Return the means with NaN for the beam whose number is `left_out` [cell]; 0 leaves out none."""
        if not left_out.any():
            return self
        return Echo(*(without_beam(values, left_out) for values in vars(self).values()))

    @property
    def is_strong(self) -> Mask:
        """[cell]: whether every receiver hears enough particles. If its correlation is low, seeding will not help."""
        correlation, snr = np.fmin.reduce(self.correlation_pct), np.fmin.reduce(self.snr_db)
        return np.asarray((snr >= _GOOD_SNR_DB) & (correlation >= MEAN_CORRELATION_PCT))


def seeding(window: Window, echo: Echo) -> dict[str, Any]:
    """Grade a probe's seeding by its weakest receiver in its best cell, since a profile's ends are weak."""
    if window.plan.setup.kind != "velocimeter":
        return {"state": None, "correlation": np.nan, "snr": np.nan}
    correlation, snr = (
        float(np.fmax.reduce(np.fmin.reduce(values))) for values in (echo.correlation_pct, echo.snr_db)
    )
    least_pct = min_correlation_pct(window.plan)
    state = None if np.isnan(correlation) and np.isnan(snr) else "good"
    if correlation < least_pct and echo.is_strong.any():
        state = "good"
    elif correlation < least_pct or snr < MEAN_SNR_DB:
        state = "poor"
    elif correlation < least_pct + _GOOD_CORRELATION_MARGIN_PCT or snr < _GOOD_SNR_DB:
        state = "marginal"
    return {"state": state, "correlation": correlation, "snr": snr}
