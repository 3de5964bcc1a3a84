"""Flood, ebb or slack, from the mean flow of one window after another."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

_SAMPLE_S, _HISTORY_S = 60.0, 25 * 3600.0
# The acceleration is fitted over this long, since one window's trend is mostly turbulence.
_TREND_S, _SHORTEST_TREND_S = 1800.0, 600.0
_MIN_SAMPLES_EACH_WAY = 5
_MIN_LEVEL_CHANGE_M = 0.1

Source = Literal["configured", "learnt", "assumed"]


@dataclass(frozen=True)
class TideState:
    state: Literal["flood", "ebb", "slack"] | None
    acceleration_m_s2: float
    flood_direction_deg: float
    source: Source | None


class TideTracker:
    def __init__(self, flood_direction_deg: float | None, slack_speed_m_s: float) -> None:
        self._slack_speed_m_s = slack_speed_m_s
        # Columns: time in s, east and north in m/s, and the level of the surface in m.
        self._history = np.empty((0, 4))
        self._source: Source | None = None if flood_direction_deg is None else "configured"
        bearing = np.radians(np.nan if flood_direction_deg is None else flood_direction_deg)
        self._flood = np.array([np.sin(bearing), np.cos(bearing)])
        self._acceleration_m_s2 = np.nan

    def record(self) -> dict[str, Any]:
        """What `restore` needs, fit for JSON."""
        return {"history": self._history, "flood": self._flood.tolist(), "source": self._source}

    def restore(self, record: dict[str, Any]) -> None:
        self._history = np.array(record["history"], float).reshape(-1, 4)
        if self._source != "configured" and record["source"] in ("learnt", "assumed"):
            self._flood, self._source = np.array(record["flood"]), record["source"]
        if len(self._history):
            self._acceleration_m_s2 = _trend(self._history)

    @property
    def sampled_s(self) -> float | None:
        """When the history last grew."""
        return float(self._history[-1, 0]) if len(self._history) else None

    def update(self, time_s: float, east_m_s: float, north_m_s: float, surface_m: float) -> TideState:
        speed_m_s = np.hypot(east_m_s, north_m_s)
        # Drop samples from the future, in case the clock was set back.
        history = self._history = self._history[self._history[:, 0] <= time_s + _TREND_S]
        if np.isfinite(speed_m_s) and (not len(history) or time_s // _SAMPLE_S > history[-1, 0] // _SAMPLE_S):
            kept = history[history[:, 0] >= time_s - _HISTORY_S]
            self._history = np.vstack([kept, (time_s, east_m_s, north_m_s, surface_m)])
            self._acceleration_m_s2 = _trend(self._history)
            if self._source != "configured":
                self._learn(self._history)
        along_m_s = self._flood @ (east_m_s, north_m_s)
        state: Literal["flood", "ebb", "slack"] | None = None
        if speed_m_s <= self._slack_speed_m_s:
            state = "slack"
        elif np.isfinite(along_m_s):
            state = "flood" if along_m_s > 0 else "ebb"
        acceleration = self._acceleration_m_s2 if np.isfinite(speed_m_s) else np.nan
        return TideState(state, acceleration, float(np.degrees(np.arctan2(*self._flood)) % 360), self._source)

    def _learn(self, samples: np.ndarray) -> None:
        """Learn the flood: the end of the flow's principal axis that runs at rising or high water."""
        velocity = samples[:, 1:3]
        axis = np.linalg.eigh(velocity.T @ velocity)[1][:, 1]
        along = velocity @ axis
        running = np.abs(along) > self._slack_speed_m_s
        if min((along[running] > 0).sum(), (along[running] < 0).sum()) < _MIN_SAMPLES_EACH_WAY:
            return
        known = np.isfinite(samples[:, 3])
        level = samples[known, 3]
        # Until the level decides, assume that the first stream seen is the flood, and keep to that.
        sign = np.sign(self._flood @ axis if self._source else along[running][0])
        self._source = self._source or "assumed"
        if known.sum() > 0.5 * len(samples) and np.ptp(level) > _MIN_LEVEL_CHANGE_M:
            rise = np.gradient(level, samples[known, 0])
            agreement = sum(_correlation(along[known], each) for each in (level, rise))
            if abs(agreement) > 0.7:
                sign, self._source = np.sign(agreement), "learnt"
        # The ebb need not be opposite, so take the flood's own direction.
        flood = velocity[along * sign > 0].sum(axis=0)
        self._flood = flood / np.hypot(*flood)


def _trend(samples: np.ndarray) -> float:
    """The acceleration in m/s², by least squares over the last `_TREND_S`; NaN if the span is too short."""
    samples = samples[samples[:, 0] >= samples[-1, 0] - _TREND_S]
    time_s = samples[:, 0] - samples[:, 0].mean()
    if np.ptp(time_s) < _SHORTEST_TREND_S:
        return np.nan
    # Along the latest flow, so that a turn of the tide is not read as slowing down.
    latest = samples[-1, 1:3]
    along = samples[:, 1:3] @ latest / max(np.hypot(*latest), 1e-9)
    return float(time_s @ along / (time_s @ time_s))


def _correlation(first: np.ndarray, second: np.ndarray) -> float:
    spread = first.std() * second.std()
    return float(np.mean((first - first.mean()) * (second - second.mean())) / spread) if spread > 0 else 0.0
