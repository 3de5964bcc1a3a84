"""The mean flow of each cell, and the frame that it defines."""

from dataclasses import dataclass

import numpy as np

from dsp.compiled import Floats, Integers, Samples
from dsp.flags import Flag
from dsp.geometry import Geometry, earth_velocity, flow_frames
from dsp.settings import Settings
from dsp.turbulence.series import count_and_mean, weighted


@dataclass(frozen=True, eq=False)
class MeanFlow:
    # [east/north/up, cell, slot], NaN in gaps, with the noise that solving the beams amplifies.
    velocity_m_s: Samples
    # [east/north/up, cell]
    mean_m_s: Floats
    # [cell]: the share of the pings that gave a velocity.
    coverage: Floats
    # [cell, 3, 3]: rows are u, v and w in the instrument's axes.
    frames: Floats
    flags: Integers

    @property
    def speed_m_s(self) -> Floats:
        return np.asarray(np.hypot(self.mean_m_s[0], self.mean_m_s[1]))

    def intensity(self, variance: Floats) -> Floats:
        """√variance / U for each cell; NaN in slack water or for a negative variance."""
        speed_m_s = np.where(self.flags & Flag.SLACK, np.nan, self.speed_m_s)
        return np.asarray(np.sqrt(np.where(variance >= 0, variance, np.nan)) / speed_m_s)


def mean_flow(
    channels_m_s: Samples,
    rotation: Samples,
    attitude: Floats,
    pings: int,
    geometry: Geometry,
    settings: Settings,
    own_mean_m_s: Floats | None = None,
) -> MeanFlow:
    """From [channel, cell, slot], each slot turned by its own `rotation` [slot, 3, 3]; `attitude` is their mean.

    A velocimeter's `own_mean_m_s` [channel, cell] serves where too few samples have every channel.
    """
    velocity = earth_velocity(channels_m_s, geometry.for_velocity(rotation), geometry.inverses)
    count, mean = count_and_mean(velocity)
    coverage = count[0] / pings
    covered = (coverage > 0) & (coverage >= settings.min_share)
    mean[:, ~covered] = np.nan
    if own_mean_m_s is not None and not covered.all():
        mean[:, ~covered] = weighted(attitude @ geometry.inverses[-1], own_mean_m_s[:, ~covered])
        covered = ~np.isnan(mean[0] + mean[1])
    flags = np.where(covered, 0, Flag.LOW_COVERAGE if np.isfinite(attitude).all() else Flag.NO_ATTITUDE)
    if geometry.rank < 3:
        flags |= Flag.ALONG_BEAM
    flags[np.hypot(mean[0], mean[1]) <= settings.slack_speed_m_s] |= Flag.SLACK
    frames = flow_frames(mean[0], mean[1]) @ attitude
    if geometry.rank < 3:
        # Level beams do not measure the vertical velocity, and steep ones do not measure the speed.
        is_level = geometry.lies_level(attitude)
        mean[[2] if is_level else [0, 1]] = np.nan
        flags &= ~0 if is_level else ~int(Flag.SLACK)
    return MeanFlow(velocity, mean, coverage, frames, flags.astype(np.int64))
