"""A closed window's pings as its statistics see them: cleaned and solved, with why each sample was rejected."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from dsp.compiled import Samples
from dsp.flags import Flag
from dsp.quality.thresholds import Verdict
from dsp.turbulence.mean import mean_flow
from monitor.pipeline.window import Window
from monitor.stats.cells import cells_of
from monitor.stats.motion import head_motion_among
from monitor.stats.quality import review

# By their codes: first the tests of each ping, then those that need the window.
REJECTED = (
    "kept",
    *(each.name.lower() for each in Verdict if each),
    "dead_receiver",
    "phase_wrap",
    "no_track",
    "spike",
)
ALTERED = ("as_measured", "unwrapped", "clipped")
SENSORS = ("pressure_dbar", "temperature_c", "heading_deg", "pitch_deg", "roll_deg")
_ALTERED_BY_STEP = {"phase_wrap": 1, "spike": 2}


def cleaned_pings(
    window: Window, earlier: Window | None = None, later: Window | None = None
) -> dict[str, NDArray[Any]]:
    """Arrays by ping, then beam if they have one, then cell. The velocities' names tell their axes.

    The neighbouring windows only help to work out a moving head's velocity.
    """
    plan, slots, pings = window.plan, window.grid.slots, len(window.time_ns)
    before: Samples = window.columns["channels_m_s"]
    # Without quality control, a sample that failed a test is still kept.
    rejected = np.where(
        np.isnan(before), np.maximum(window.columns["verdicts"], Verdict.MARKED_BAD), 0
    ).astype("i1")
    altered = np.zeros_like(rejected)

    def after_step(step: str, channels_m_s: Samples) -> None:
        nonlocal before
        now = channels_m_s[..., slots].transpose(2, 0, 1)
        rejected[np.isnan(now) & ~np.isnan(before)] = REJECTED.index(step)
        if code := _ALTERED_BY_STEP.get(step):
            altered[now != before] = code
        before = now

    reviewed = review(window, after_step, head_motion_among(window, earlier, later))
    altered[rejected != 0] = 0
    has_north = not window.flags & Flag.NO_COMPASS
    rotation = (
        reviewed.motion.rotation()
        if has_north
        else np.tile(np.eye(3, dtype=np.float32), (len(window.grid), 1, 1))
    )
    channels = cells_of(
        plan, reviewed.channels_m_s, pings, window.attitude, window.cell_rise, False
    ).channels_m_s
    mean = mean_flow(channels, rotation, window.attitude, pings, plan.geometry, plan.settings)
    velocity = mean.velocity_m_s[..., slots]
    if plan.geometry.rank < 3:
        # One or two beams measure either the level flow or the vertical, and the rest must not read as zero.
        velocity[[2] if plan.geometry.lies_level(window.attitude) else [0, 1]] = np.nan
    section = reviewed.section
    flags = int(window.flags & ~(Flag.FILLING | Flag.BURST)) | int(section.flags) | section.cell_flags
    flags = flags | mean.flags & (Flag.NO_ATTITUDE | Flag.ALONG_BEAM | Flag.LOW_COVERAGE).value
    by_cell = (pings, len(plan.setup.range_m))
    return {
        **{
            name: each.T
            for name, each in zip(("east", "north", "up") if has_north else "xyz", velocity, strict=True)
        },
        "height": np.broadcast_to(window.height_m.astype(np.float32), by_cell),
        "flags": np.broadcast_to(flags, by_cell),
        "beams": before,
        "rejected": rejected,
        "altered": altered,
        **{name.rpartition("_")[0]: window.columns[name] for name in SENSORS if name in window.columns},
    }
