"""Masks, unwraps and despikes a window's samples, and counts what that did."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from dsp.compiled import Floats, Integers, Mask, Samples
from dsp.quality.probe_wraps import drop_misfits, unwrap_probe
from dsp.quality.spikes import MIN_SAMPLES, despike
from dsp.quality.thresholds import Verdict
from dsp.quality.wraps import Wraps, unwrap
from dsp.receivers import Receivers
from dsp.turbulence.series import count_and_mean
from monitor.pipeline.faults import maybe_unwrapping_m_s
from monitor.pipeline.plan import Plan
from monitor.pipeline.screening import max_speed_m_s
from monitor.pipeline.velocity_range import ambiguity_m_s, probe_ambiguity_m_s
from monitor.pipeline.window import Window
from monitor.stats.motion import HeadMotion

# Shares of a cell's samples. A cell that loses more to the boundary (under wave troughs) or to `max_speed` is
# masked whole, because the samples that remain are biased.
_BOUNDARY_MASKED, _TOO_FAST_MASKED, _TOO_FAST_FLAGGED = 0.1, 0.1, 0.01
# Is given the name of each step of the cleaning, and the samples as that step left them.
AfterStep = Callable[[str, Samples], None]


@dataclass(frozen=True, eq=False)
class Cleaning:
    """Counts of samples [channel, cell], NaN where the test did not run."""

    unwrapped: Integers
    # Where wraps were found that could not be undone, and where the flow runs past `max_speed`.
    ambiguous: Mask
    too_fast: Mask
    lost_to_boundary: Floats
    lost_to_speed: Floats
    lost_to_wraps: Floats
    dropped: Floats
    clipped: Floats
    jumps: Floats


def despike_method(plan: Plan) -> Literal["median", "acceleration", "phase_space", "off"]:
    return plan.config.qc.despike or ("phase_space" if plan.setup.kind == "velocimeter" else "median")


def clean(
    window: Window,
    channels: Samples,
    shares: Floats,
    motion: HeadMotion,
    after_step: AfterStep = lambda step, channels: None,
) -> Cleaning:
    """Clean [channel, cell, slot] in place. The head's motion is taken out once the wraps are undone."""
    plan, pings = window.plan, len(window.time_ns)
    none, untested = np.zeros(channels.shape[:2]), np.full(channels.shape[:2], np.nan)
    too_fast, passed = _runs_too_fast(window, channels, shares), shares[Verdict.GOOD] * pings
    if not plan.settings.qc:
        motion.remove(channels)
        after_step("no_track", channels)
        return Cleaning(none.astype(np.int64), none > 0, too_fast, none, none, none, *[untested] * 3)
    near_boundary = shares[Verdict.BOUNDARY] > _BOUNDARY_MASKED
    cut_off = too_fast & (shares[Verdict.SPEED] > _TOO_FAST_MASKED) & ~near_boundary
    channels[near_boundary] = np.nan
    after_step("boundary", channels)
    channels[cut_off] = np.nan
    after_step("speed", channels)
    receivers = plan.geometry.receivers(channels.shape[1])
    wraps = _unwrap(window, channels, receivers)
    channels[wraps.ambiguous] = np.nan
    after_step("phase_wrap", channels)
    motion.remove(channels)
    after_step("no_track", channels)
    method, counts = despike_method(plan), [untested] * 3
    if method != "off" and pings >= MIN_SAMPLES:
        spikes = despike(channels, window.grid.rate_hz, method)
        counts = [none + count for count in (spikes.dropped, spikes.clipped, spikes.jumps)]
        after_step("spike", channels)
    ambiguous, misfits = wraps.ambiguous, none
    if receivers and receivers.has_spare:
        missed = drop_misfits(channels)
        channels[missed.ambiguous] = np.nan
        after_step("phase_wrap", channels)
        ambiguous, misfits = ambiguous | missed.ambiguous, none + missed.count
    lost = passed * near_boundary, passed * cut_off, np.where(ambiguous, passed, misfits)
    return Cleaning(wraps.count * ~ambiguous, ambiguous, too_fast, *lost, *counts)


def _runs_too_fast(window: Window, channels: Samples, shares: Floats) -> Mask:
    """Find [channel, cell] where the flow exceeds `max_speed`. Noise does too, but its mean is near zero."""
    is_over = shares[Verdict.SPEED] > _TOO_FAST_FLAGGED
    if not is_over.any():
        return np.asarray(is_over)
    return np.asarray(is_over & ~(np.abs(count_and_mean(channels)[1]) < max_speed_m_s(window.plan) / 2))


def _unwrap(window: Window, channels: Samples, receivers: Receivers | None) -> Wraps:
    plan, limit_m_s = window.plan, ambiguity_m_s(window.plan)
    if receivers:
        return unwrap_probe(channels, receivers, probe_ambiguity_m_s(plan))
    if limit_m_s is not None and plan.channels_are_beams:
        shift_m_s = maybe_unwrapping_m_s(plan, window.columns)
        followed_m_s = None if shift_m_s is None else np.nan_to_num(window.grid.spread(shift_m_s))
        return unwrap(channels, limit_m_s, window.axis_rise < -0.5, followed_m_s)
    return Wraps(np.zeros(channels.shape[:2], np.int64), np.zeros(channels.shape[:2], bool))
