"""Summarises, for a survey, an instrument's auxiliary sensors and the health of each receiver."""

from collections.abc import Sequence

import numpy as np

from drivers import Pings, Setup
from dsp.turbulence.series import nan_mean

# A receiver is dead if under the first share of its samples correlate, while the median reaches the second.
_DEAD_SHARE, _ALIVE_SHARE = 0.2, 0.6
# A vessel counts as under way above this speed. Anything less is the scatter of its fixes.
_UNDER_WAY_M_S = 0.2


def span(values: Sequence[float], form: str) -> str:
    """Format the values' range as "MIN to MAX", or as one number if both read the same."""
    return " to ".join(dict.fromkeys(format(end(values), form) for end in (min, max)))


class _RunningStats:
    """The count, sum and range of the finite values seen so far."""

    def __init__(self) -> None:
        self.count, self.total = 0, 0.0
        self.ends: list[float] = []

    def add(self, values: np.ndarray) -> None:
        if len(values := values[np.isfinite(values)]):
            self.count, self.total = self.count + len(values), self.total + float(values.sum())
            self.ends = [float(end(np.append(values, self.ends))) for end in (np.min, np.max)]


class AuxiliarySensors:
    """Bottom track, navigation, the pressure's offset, the compass and the gyros."""

    def __init__(self) -> None:
        self._pings = 0
        self._tracks_bottom = self._has_pressure = self._has_attitude = False
        self._has_gyros = False
        self._bed_m, self._track_m_s, self._navigation_m_s = _RunningStats(), _RunningStats(), _RunningStats()

    def add(self, pings: Pings) -> None:
        self._pings += len(pings)
        self._has_pressure |= pings.pressure_dbar is not None
        self._has_attitude |= pings.rotation is not None
        self._has_gyros |= pings.angular_rate_rad_s is not None
        if pings.track_distance_m is not None:
            self._tracks_bottom = True
            self._bed_m.add(nan_mean(pings.track_distance_m, axis=1))
        if pings.track_velocity_m_s is not None:
            self._tracks_bottom = True
            self._track_m_s.add(np.linalg.norm(pings.track_velocity_m_s, axis=1))
        if pings.navigation_velocity_m_s is not None:
            self._navigation_m_s.add(np.linalg.norm(pings.navigation_velocity_m_s, axis=1))

    def rows(self, setup: Setup) -> list[tuple[str, str]]:
        rows = []
        if self._has_pressure and (offset_dbar := setup.pressure_offset_dbar) is not None:
            taken = f"{offset_dbar:g} dbar is taken off the pressure by the instrument"
            rows.append(
                ("Offset", taken if offset_dbar else "0 dbar, so the pressure holds the air's weight")
            )
        if not setup.has_compass:
            rows.append(("Compass", "not used, so the heading above does not give north"))
        if self._has_gyros:
            rows.append(("Motion", "accelerometers and gyros; if the head moves, set `lever_arm`"))
        if self._tracks_bottom:
            found = [f"the bed is {span(self._bed_m.ends, '.3g')} m away"] if self._bed_m.count else []
            found += self._motion("the head", self._track_m_s)
            rows.append(("Bottom track", "; ".join(found) or "on, but it never found the bed"))
        rows += [("Navigation", text) for text in self._motion("the vessel", self._navigation_m_s)]
        return rows

    def warnings(self, setup: Setup) -> list[str]:
        warnings = []
        if self._has_attitude and not setup.has_compass:
            warnings.append("no compass is used, so directions are null; if the head is fixed, set `heading`")
        known = self._navigation_m_s
        if known.count and known.total > _UNDER_WAY_M_S * known.count and not self._track_m_s.count:
            warnings.append(
                "the vessel is under way with no bottom track: look for the flag relative_to_head"
            )
        return warnings

    def _motion(self, what: str, speed_m_s: _RunningStats) -> list[str]:
        if not speed_m_s.count:
            return []
        mean_m_s, share = speed_m_s.total / speed_m_s.count, speed_m_s.count / self._pings
        return [f"{what} makes {mean_m_s:.2f} m/s over the ground, known for {share:.0%} of pings"]


class Receivers:
    """Compares the receivers, each in its best cell, since far cells are weak for all."""

    def __init__(self) -> None:
        self._good: np.ndarray | None = None
        self._pings = 0

    def add(self, pings: Pings) -> None:
        if pings.correlation_pct is None:
            return
        good = (pings.correlation_pct >= pings.setup.min_correlation_pct).sum(axis=0)
        # Leave out the vertical beam, which may have no cell where the others have theirs.
        good = good[: len(good) - pings.setup.has_vertical_beam]
        cells = min(good.shape[1], good.shape[1] if self._good is None else self._good.shape[1])
        self._good = good if self._good is None else self._good[:, :cells] + good[:, :cells]
        self._pings += len(pings)

    def warnings(self, setup: Setup) -> list[str]:
        if self._good is None or np.median(shares := self._good.max(axis=1) / self._pings) < _ALIVE_SHARE:
            return []
        part, check = ("receiver", "its arm") if setup.kind == "velocimeter" else ("beam", "its face")
        return [
            f"{part} {index + 1} is dead or blocked: {shares[index]:.0%} of its samples correlate, against"
            f" {np.median(shares):.0%} for the others; check {check} for bubbles, dirt or damage"
            for index in np.flatnonzero(shares < _DEAD_SHARE)
        ]
