"""What a window keeps when a beam is dead, or when a velocimeter's correlation is low."""

from dataclasses import replace

import numpy as np

from dsp.compiled import Floats, Integers, Mask, Samples
from dsp.flags import Flag
from dsp.quality.thresholds import Verdict, screen
from dsp.turbulence.series import count_and_mean
from monitor.pipeline.screening import (
    CLEAR_ECHO_SNR_DB,
    MEAN_CORRELATION_PCT,
    MEAN_SNR_DB,
    echoes_used,
    thresholds_of,
)
from monitor.pipeline.window import Window
from monitor.stats.motion import HeadMotion
from monitor.stats.quality_cleaning import Cleaning, clean
from monitor.stats.quality_sensors import Echo

# Accept a mean of poorly correlated samples only if their median, and the mean of the well correlated ones,
# agree with it within this share of the speed plus this many standard errors. A bed echo pulls them apart.
_AGREEING_SHARE, _AGREEING_SIGMAS = 0.05, 4.0
# Low correlation is named as the cause if it rejected over this share of a cell's samples.
_FAILING_SHARE = 0.25


def left_out_beams(window: Window) -> Integers:
    """[cell]: the number of the beam or receiver that was left out of most pings, or 0."""
    left_out = window.columns.get("left_out")
    if left_out is None or not np.count_nonzero(left_out):
        return np.zeros(len(window.plan.setup.range_m), np.int64)
    counts = [np.count_nonzero(left_out == number, axis=0) for number in range(int(left_out.max()) + 1)]
    return np.asarray(np.argmax(counts, axis=0), np.int64)


def grid_matching_pings(window: Window, channels_m_s: Samples, left_out: Integers) -> Samples:
    """Put pings on the grid [channel, cell, slot], dropping a probe's that did not leave out `left_out`.

    Three receivers give another noise and a slightly different mean than four, so a mixture would pass for eddies.
    """
    if window.plan.setup.kind == "velocimeter" and "left_out" in window.columns:
        differs = window.columns["left_out"] != left_out
        if differs.any():
            channels_m_s = np.where(differs[:, None], np.float32(np.nan), channels_m_s)
    return window.grid.spread(channels_m_s)


def probe_means(
    window: Window,
    count: Floats,
    mean_m_s: Floats,
    shares: Floats,
    left_out: Integers,
    cleaning: Cleaning,
    echo: Echo,
) -> Floats:
    """Return means [channel, cell], with a relaxed correlation limit where the usual one left too few."""
    is_covered = (count > 0) & (count >= window.plan.settings.min_share * len(window.time_ns))
    is_masked = (cleaning.ambiguous | (cleaning.lost_to_boundary > 0)).any(axis=0)
    is_faint = np.fmin.reduce(echo.snr_db) < CLEAR_ECHO_SNR_DB
    wanted = ~is_covered.any(axis=0) & _fails_correlation(shares) & ~is_masked & ~is_faint
    if wanted.any():
        relaxed_m_s = _mean_at_low_correlation(window, count, mean_m_s, shares, left_out, wanted)
        mean_m_s = np.where(wanted, relaxed_m_s, mean_m_s)
    return np.where(is_covered | wanted, mean_m_s, np.nan)


def with_true_causes(
    cell_flags: Integers, shares: Floats, left_out: Integers, is_covered: Mask, mean_m_s: Floats, echo: Echo
) -> Integers:
    """Replace a probe's `no_echo` by any truer cause. `is_covered` and `mean_m_s` are [channel, cell]."""
    is_heard = np.isfinite(mean_m_s).any(axis=0) | echo.is_strong
    is_low = ~is_covered.any(axis=0) & _fails_correlation(shares) & is_heard
    causes = Flag.DEAD_RECEIVER.value * (left_out > 0) | Flag.LOW_CORRELATION.value * is_low
    return np.where(causes, cell_flags & ~Flag.NO_ECHO.value | causes, cell_flags)


def _fails_correlation(shares: Floats) -> Mask:
    return np.asarray(shares[Verdict.CORRELATION].max(axis=0) > _FAILING_SHARE)


def _mean_at_low_correlation(
    window: Window,
    strict_count: Floats,
    strict_mean_m_s: Floats,
    shares: Floats,
    left_out: Integers,
    wanted: Mask,
) -> Floats:
    """[channel, cell] of a velocimeter, for the `wanted` cells; NaN where it cannot be trusted.

    Strong turbulence in the sampling volume lowers the correlation at a good SNR. That adds noise but no bias, so
    the mean can use samples that the variances cannot. A limit that the user has set is not relaxed.
    """
    plan, unknown = window.plan, np.full(strict_count.shape, np.nan)
    correlation, amplitude, snr = echoes_used(window.columns)
    if correlation is None or plan.config.qc.min_correlation is not None:
        return unknown
    limits = replace(thresholds_of(plan), min_correlation_pct=MEAN_CORRELATION_PCT)
    # A Vectrino Profiler that has not measured its noise sends an SNR of zero.
    if snr is not None and np.nan_to_num(snr).any():
        limits = replace(limits, min_snr_db=max(limits.min_snr_db, MEAN_SNR_DB))
    samples = screen(window.columns["unscreened_m_s"], correlation, amplitude, snr, limits, False)[0]
    samples = grid_matching_pings(window, samples, left_out)
    samples[:, ~wanted] = np.nan
    clean(window, samples, shares, HeadMotion(window))
    count, mean_m_s = count_and_mean(samples)
    is_covered = (count > 0) & (count >= plan.settings.min_coverage * len(window.time_ns))
    for cell in np.flatnonzero(is_covered.any(axis=0)):
        used = is_covered[:, cell]
        values, mean = samples[used, cell], mean_m_s[used, cell]
        allowed_m_s = _AGREEING_SHARE * np.linalg.norm(mean[:3])
        spread_m_s = _AGREEING_SIGMAS * np.nanstd(values, axis=1)
        by_median = np.abs(np.nanmedian(values, axis=1) - mean) - spread_m_s / np.sqrt(count[used, cell])
        by_strict = np.abs(strict_mean_m_s[used, cell] - mean)
        by_strict -= spread_m_s / np.sqrt(np.maximum(strict_count[used, cell], 1))
        if not (np.fmax(by_median, by_strict) > allowed_m_s).any():
            unknown[used, cell] = mean
    return unknown
