"""Whether a window's velocities are over the ground, or relative to a head that may have moved."""

from dataclasses import dataclass

import numpy as np

from dsp.compiled import Samples
from dsp.flags import Flag
from dsp.turbulence.series import nan_mean
from monitor.pipeline.vessel import UNDERWAY_M_S, in_channels, looks_down, may_be_on_vessel
from monitor.pipeline.window import Window


@dataclass(frozen=True, eq=False)
class VesselMotion:
    # [channel, slot] to add to the channels; NaN for a ping without a track. None where there is nothing to add.
    head_m_s: Samples | None = None
    flags: int = 0
    # Whether the head moved over the ground, so that its variances are not those of the water at one place.
    is_underway: bool = False


def vessel_motion(window: Window) -> VesselMotion:
    plan, head_m_s = window.plan, window.columns.get("head_m_s", np.empty((0, 3), np.float32))
    tracked = head_m_s[~np.isnan(head_m_s[:, 0])]
    is_underway = len(head_m_s) > 0 and bool(nan_mean(window.columns["head_speed_m_s"]) > UNDERWAY_M_S)
    if len(tracked) < max(1, plan.settings.min_coverage * len(window.time_ns)):
        is_doubtful = is_underway or (may_be_on_vessel(plan) and bool(looks_down(plan, window.attitude)))
        return VesselMotion(None, Flag.RELATIVE_TO_HEAD.value * is_doubtful, is_underway)
    if not is_underway:
        if not may_be_on_vessel(plan):
            return VesselMotion()
        # Use the mean velocity of a nearly still head, since each ping's track would only add noise.
        head_m_s = np.tile(tracked.mean(axis=0), (len(head_m_s), 1))
    return VesselMotion(window.grid.spread(in_channels(plan, head_m_s)), Flag.OVER_GROUND.value, is_underway)
