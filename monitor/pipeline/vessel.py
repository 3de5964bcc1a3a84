"""The velocity over the ground of a profiler that may be on a vessel, and how it is taken out of the beams."""

import numpy as np

from drivers import Pings
from dsp.buffers.window import Columns
from dsp.compiled import Integers, Mask, Samples
from dsp.flags import Flag
from dsp.quality.sounding import STEEP_RISE
from monitor.pipeline.plan import Plan

# A head slower than this counts as stationary, since its track is mostly noise.
UNDERWAY_M_S = 0.05
# For `flow`: the time constant of the head's mean speed, and the timeout after which a track is lost.
_SMOOTHING_NS, _LOST_AFTER_NS = 5 * 10**9, 30 * 10**9
# A head that strays by less than this, rms, keeps station. A mooring's watch circle may be wider.
_STATION_M, _MOORED_STATION_M = 3.0, 15.0
_FASTEST_SWAY_M_S = 2.0
_OVER_GROUND, _RELATIVE = Flag.OVER_GROUND.value, Flag.RELATIVE_TO_HEAD.value


def head_motion(pings: Pings, rotation: Samples, plan: Plan) -> Columns:
    """Return the head's velocity by bottom track, or else navigation; no columns if the stream has neither.

    `head_m_s` is [ping, 3] in the head's axes. `head_speed_m_s` may be known where the direction is not.
    """
    track, navigation = pings.track_velocity_m_s, pings.navigation_velocity_m_s
    if track is None and navigation is None:
        return {}
    velocity, speed = np.full((len(pings), 3), np.nan, np.float32), np.full(len(pings), np.nan, np.float32)
    if navigation is not None:
        speed[:] = np.linalg.norm(navigation, axis=1)
        # Require a declination: navigation uses true north, and a wrong heading gives a large false current.
        if plan.config.declination and not plan.mounting.flags(pings) & Flag.NO_COMPASS.value:
            velocity[:] = np.einsum("pe,pea->pa", navigation, rotation[:, :2])
    if track is not None:
        # Use the track only when looking down. Looking up, it follows the ice or the surface, which drift.
        is_of_bed = np.isfinite(track).all(axis=1) & looks_down(plan, rotation)
        velocity[is_of_bed], speed[is_of_bed] = track[is_of_bed], np.linalg.norm(track[is_of_bed], axis=1)
    return {"head_m_s": velocity, "head_speed_m_s": speed}


def looks_down(plan: Plan, rotation: np.ndarray) -> np.ndarray:
    """Whether the instrument's axis points steeply down, for each rotation [..., 3, 3]."""
    return np.asarray(rotation[..., 2, :] @ plan.setup.axis < -STEEP_RISE)


def may_be_on_vessel(plan: Plan) -> bool:
    """Whether the head, if it looks down, may be on a vessel. One with a `height`, or `moored`, stays put."""
    return plan.setup.kind == "profiler" and not plan.config.height and not plan.config.moored


def station_m(plan: Plan) -> float:
    return _MOORED_STATION_M if plan.config.moored else _STATION_M


def in_channels(plan: Plan, head_m_s: Samples) -> Samples:
    """[ping, channel]: what to add to the channels to have the water's velocity over the ground."""
    return np.asarray(head_m_s @ np.array(plan.geometry.vectors).T, np.float32)


class VesselWatch:
    """Takes the vessel's motion out of `flow`, using past pings only."""

    def __init__(self, plan: Plan) -> None:
        self._plan, self._may_be_on_vessel = plan, may_be_on_vessel(plan)
        self._speed_m_s = 0.0
        # How far east and north it has lately gone. At `UNDERWAY_M_S` that settles at the edge of its station,
        # which lies at twice the rms.
        self._strayed_m, self._station_m = np.zeros(2), 2 * station_m(plan)
        # When speed and velocity were last known, and when the last ping under way leaves the window.
        self._speed_known_ns = self._tracked_ns = self._underway_until_ns = -(2**63)

    def apply(
        self, time_ns: Integers, channels_m_s: Samples, columns: Columns, flags: Integers, sways: Mask | None
    ) -> Samples:
        """Return the channels over the ground where that is known, and add to `flags` in place.

        `sways` marks the pings that the accelerometers would correct. Those of a head under way are unmarked.
        """
        if "head_m_s" not in columns:
            if self._may_be_on_vessel:
                flags[looks_down(self._plan, columns["rotation"])] |= _RELATIVE
            return channels_m_s
        head_m_s, is_down = columns["head_m_s"].copy(), looks_down(self._plan, columns["rotation"])
        for ping, (now_ns, speed_m_s) in enumerate(
            zip(time_ns.tolist(), columns["head_speed_m_s"].tolist(), strict=True)
        ):
            if not np.isnan(speed_m_s):
                weight = min(1.0, (now_ns - self._speed_known_ns) / _SMOOTHING_NS)
                self._speed_m_s += weight * (speed_m_s - self._speed_m_s)
                self._speed_known_ns = now_ns
            if not np.isnan(head_m_s[ping, 0]):
                self._stray(now_ns, columns["rotation"][ping, :2] @ head_m_s[ping])
            has_speed = self._speed_m_s > UNDERWAY_M_S and now_ns - self._speed_known_ns <= _LOST_AFTER_NS
            is_lost = now_ns - self._tracked_ns > _LOST_AFTER_NS
            is_underway = has_speed and (is_lost or np.hypot(*self._strayed_m) > self._station_m)
            if is_underway:
                self._underway_until_ns = now_ns + self._plan.window_ns
                if sways is not None:
                    sways[ping] = False
            if is_lost:
                head_m_s[ping] = 0
                flags[ping] |= _RELATIVE * bool(is_underway or (is_down[ping] and self._may_be_on_vessel))
            elif sways is not None and sways[ping]:
                # The accelerometers' filter has the track too.
                head_m_s[ping] = 0
                flags[ping] |= _OVER_GROUND
            elif has_speed:
                # A ping without a track stays NaN: the vessel's speed must not show for a moment as the water's.
                flags[ping] |= _OVER_GROUND
            else:
                head_m_s[ping] = 0
            flags[ping] |= Flag.MOVING.value * (now_ns < self._underway_until_ns)
        return channels_m_s + in_channels(self._plan, head_m_s)[:, :, None]

    def _stray(self, now_ns: int, velocity_m_s: Samples) -> None:
        step_ns, self._tracked_ns = now_ns - self._tracked_ns, now_ns
        if step_ns > _LOST_AFTER_NS:
            # Nothing is known of where it has been, so only a speed that no sway reaches says that it travels.
            self._strayed_m = velocity_m_s * self._station_m / _FASTEST_SWAY_M_S
            return
        kept = np.exp(-step_ns / 1e9 * UNDERWAY_M_S / self._station_m)
        self._strayed_m = kept * self._strayed_m + (1 - kept) * velocity_m_s * self._station_m / UNDERWAY_M_S
