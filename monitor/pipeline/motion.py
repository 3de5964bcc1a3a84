"""Takes a floating or moored head's motion out of `flow`, from past pings alone."""

from dataclasses import dataclass

import numpy as np

from dsp.buffers.window import Columns
from dsp.compiled import Floats, Integers, Samples
from dsp.flags import Flag
from dsp.motion.inertial import MIN_RATE_HZ, CausalVelocity
from dsp.motion.steady import slow_attitude, steady_pings
from monitor.pipeline.plan import Plan
from monitor.pipeline.vessel import VesselWatch

_NO_TRACK = np.empty((0, 3), np.float32)


def can_correct(plan: Plan, rate_hz: float | None) -> bool:
    """Whether the motion sensors are to be used. A head whose attitude the site file gives is fixed."""
    is_quick = plan.setup.pings_averaged == 1 and (rate_hz is None or rate_hz >= MIN_RATE_HZ)
    return plan.config.correct_motion and is_quick and not plan.mounting.is_fixed


def lever_arm_m(plan: Plan) -> Floats:
    """From the motion sensors to the head, in the head's axes; zero if it is not known."""
    return plan.mounting.in_head_axes(
        np.array(plan.config.lever_arm or plan.setup.lever_arm_m or (0, 0, 0), float)
    )


@dataclass(frozen=True, eq=False)
class Steadied:
    """Pings as a head that stood still would have read them."""

    channels_m_s: Samples
    rotation: Samples
    # [ping, east/north/up]: the velocity that was taken out and the angular rate. None if no ping was corrected.
    velocity_m_s: Floats | None = None
    spin_rad_s: Floats | None = None

    def velocity_at(self, pings: Integers, offset_m: Floats) -> Floats:
        """[ping, east/north/up] of a place that is fixed to the head; zero where nothing was taken out."""
        if self.velocity_m_s is None or self.spin_rad_s is None:
            return np.zeros((len(pings), 3))
        return np.nan_to_num(self.velocity_m_s[pings] + np.cross(self.spin_rad_s[pings], offset_m))


class FlowMotion:
    def __init__(self, plan: Plan) -> None:
        self._plan, self._vectors, self._arm_m = plan, np.array(plan.geometry.vectors), lever_arm_m(plan)
        self._filter = (
            CausalVelocity(plan.config.motion_cutoff) if can_correct(plan, plan.setup.rate_hz) else None
        )
        self._vessel = None if plan.geometry.coincident else VesselWatch(plan)
        self._attitude_state = np.zeros((4, 3))

    def apply(self, time_ns: Integers, channels_m_s: Samples, columns: Columns, flags: Integers) -> Steadied:
        """Correct [ping, channel, cell], and add to `flags` in place."""
        plan, rotation = self._plan, np.ascontiguousarray(columns["rotation"])
        is_moving = None
        if self._filter and "acceleration_m_s2" in columns:
            track_m_s = np.ascontiguousarray(columns.get("head_m_s", _NO_TRACK))
            found, is_moving, is_fooled = self._filter.push(
                time_ns, rotation, np.ascontiguousarray(columns["acceleration_m_s2"]), track_m_s
            )
        if self._vessel:
            channels_m_s = self._vessel.apply(time_ns, channels_m_s, columns, flags, is_moving)
        if is_moving is None or not np.count_nonzero(is_moving):
            return Steadied(channels_m_s, rotation)

        spin_rad_s = np.zeros((len(time_ns), 3))
        if "angular_rate_rad_s" in columns:
            spin_rad_s = np.nan_to_num(np.einsum("pij,pj->pi", rotation, columns["angular_rate_rad_s"]))
        velocity_m_s = (found[:, 0] + np.cross(spin_rad_s, rotation @ self._arm_m)) * is_moving[:, None]
        vectors = self._vectors @ rotation.swapaxes(1, 2)
        own_m_s = np.einsum("pci,pi->pc", vectors, velocity_m_s)
        if plan.geometry.has_vertical_beam and "vertical_lead_s" in columns:
            lead_s = np.nan_to_num(columns["vertical_lead_s"]) * is_moving
            own_m_s[:, -1] -= lead_s * np.einsum("pi,pi->p", vectors[:, -1], found[:, 1])
        channels_m_s = channels_m_s + np.where(is_moving[:, None], own_m_s, 0).astype(np.float32)[..., None]
        is_steadied = is_moving
        if "angular_rate_rad_s" not in columns:
            # Leave a fooled tilt in the attitude, so that `max_motion` still judges it.
            is_steadied = is_moving & ~is_fooled
            flags[is_moving & is_fooled] |= Flag.MOTION_LEFT.value
        if plan.geometry.rank == 3:
            attitude = slow_attitude(
                time_ns, rotation, is_steadied, plan.window_ns / 1e9, self._attitude_state
            )
            steady_pings(channels_m_s, rotation, attitude, self._vectors, plan.geometry.inverses, is_steadied)
            rotation = attitude
        velocity_m_s[~is_moving] = np.nan
        return Steadied(channels_m_s, rotation, velocity_m_s, spin_rad_s * is_moving[:, None])
