"""Quality control that has the whole window to look at."""

from dataclasses import dataclass

import numpy as np

from dsp.compiled import Floats, Integers, Mask, Samples
from dsp.flags import Flag
from dsp.quality.spikes import MIN_SAMPLES, despike, longest_repeat
from dsp.quality.thresholds import Verdict, verdict_shares
from dsp.quality.wraps import unwrap, unwrap_mixed
from dsp.turbulence.series import count_and_mean
from monitor.pipeline.screening import DRY_UNDER_DBAR, ambiguity_m_s
from monitor.stats import quality_qartod as qartod
from monitor.stats.data import Review, Section, WindowData
from monitor.stats.quality_sensors import Echo, is_moving, seeding, sensor_means

# Shares of a series. A cell masked only under the troughs would keep a biased sample, so it goes whole.
_BOUNDARY_FLAGGED, _BOUNDARY_MASKED = 0.01, 0.1
_WRAPS_FLAGGED = 0.002
# A few leaps are steps in the flow, and a few spikes in a short window are chance.
_MIN_EVENTS = 6
_STUCK_S, _STUCK_PINGS = 5.0, 20
_FADED_DB = 3.0


@dataclass(frozen=True, eq=False)
class _Cleaning:
    """Counts of samples [channel, cell], NaN where the test did not run."""

    wrapped: Integers
    ambiguous: Mask
    lost_to_boundary: Floats
    lost_to_wraps: Floats
    dropped: Floats
    clipped: Floats
    jumps: Floats


def review(data: WindowData) -> Review:
    plan, pings = data.plan, len(data.time_ns)
    channels = data.grid.spread(data.columns["channels_m_s"])
    shares = verdict_shares(data.columns["verdicts"])
    stuck_pings = int(np.fmax(_STUCK_PINGS, _STUCK_S * data.grid.rate_hz))
    repeated = longest_repeat(channels, stuck_pings) / pings
    cleaning = _clean(data, channels, shares)
    count, mean_m_s = count_and_mean(channels)
    sensors, echo = sensor_means(data), Echo.of(data)

    good = count / pings if plan.settings.qc else shares[Verdict.GOOD]
    is_covered = (good > 0) & (good >= plan.settings.min_coverage)
    live = is_covered[: plan.geometry.joint].sum(axis=0) >= plan.geometry.rank
    tests_amplitude = plan.config.qc.min_amplitude is not None or "correlation_pct" not in data.columns
    evidence = qartod.Evidence(
        sensors=sensors,
        echo=echo,
        mean_m_s=mean_m_s,
        good=good,
        weak=shares[Verdict.AMPLITUDE]
        * (1 if tests_amplitude and "amplitude_db" in data.columns else np.nan),
        too_fast=shares[Verdict.SPEED],
        spikes=cleaning.dropped * (cleaning.dropped >= _MIN_EVENTS) / pings,
        jumps=cleaning.jumps * (cleaning.jumps >= _MIN_EVENTS) / pings,
        repeated=repeated if pings >= stuck_pings else repeated * np.nan,
    )
    of_sensors, of_cells = qartod.sensor_tests(data, sensors), qartod.cell_tests(data, evidence, live)
    grades = np.array(list(of_cells.values()))
    of_cell = qartod.worst_grade(grades, axis=0)

    cell_flags = _cell_flags(data, shares, cleaning, echo, of_cells, live)
    cell_flags[live & (of_cell >= qartod.SUSPECT) & (cell_flags == 0)] = Flag.SUSPECT.value
    moving, seeded = is_moving(data, mean_m_s), seeding(data, echo)
    is_silent = bool(np.all(cell_flags & (Flag.NO_ECHO | Flag.SIDE_LOBE).value)) and bool(
        cell_flags[0] & Flag.NO_ECHO.value
    )
    cell_flags |= Flag.OUT_OF_WATER.value * (is_silent and sensors["pressure"] < DRY_UNDER_DBAR)
    cell_flags |= Flag.MOVING.value * moving
    flags = (
        Flag.NO_ECHO.value * is_silent
        | Flag.TILTED.value * (of_sensors["tilt"] >= qartod.SUSPECT)
        | Flag.LOW_BATTERY.value * (of_sensors["battery"] >= qartod.SUSPECT)
        | Flag.SUSPECT.value * (of_sensors["sound_speed"] >= qartod.SUSPECT)
        | Flag.POOR_SEEDING.value * (seeded["state"] == "poor")
    )

    # A low battery is a warning of what is to come; it does not spoil the data in hand.
    for grade in (of_sensors["tilt"], of_sensors["sound_speed"], qartod.SUSPECT * moving):
        of_cell = np.maximum(of_cell, grade * (grade >= qartod.SUSPECT))
    of_cell[(cell_flags != 0) & (of_cell < qartod.SUSPECT)] = qartod.SUSPECT
    of_cell[~live] = qartod.FAIL
    is_missing = (shares[Verdict.MARKED_BAD] == 1).all(axis=0)
    of_cell[is_missing] = qartod.MISSING
    # Cells past the surface or the range always fail, and would make every window fail with them.
    of_window = qartod.worst_grade(grades[:, live] if live.any() else grades, axis=1)
    of_window[:] = qartod.MISSING if is_missing.all() else of_window
    body = {
        "sensors": sensors,
        "seeding": seeded,
        "qartod": of_sensors | dict(zip(of_cells, of_window.tolist(), strict=True)),
        "rejected": _rejected(data, shares, cleaning),
        "beams": {"good": count / pings, "correlation": echo.correlation_pct, "amplitude": echo.amplitude_db},
        "cells": {"qartod": of_cell},
    }
    return Review(channels, not (moving and plan.settings.qc), Section(body, flags, cell_flags))


def _clean(data: WindowData, channels: Samples, shares: Floats) -> _Cleaning:
    """Mask, unwrap and despike [channel, cell, slot] in place."""
    plan, pings = data.plan, len(data.time_ns)
    none, untested = np.zeros(channels.shape[:2]), np.full(channels.shape[:2], np.nan)
    if not plan.settings.qc:
        return _Cleaning(none.astype(np.int64), none > 0, none, none, untested, untested, untested)
    near_boundary = shares[Verdict.BOUNDARY] > _BOUNDARY_MASKED
    channels[near_boundary] = np.nan
    wrapped, ambiguous = _unwrap(data, channels)
    channels[ambiguous] = np.nan
    passed = shares[Verdict.GOOD] * pings
    masked = (wrapped, ambiguous, passed * near_boundary, passed * ambiguous)
    method = plan.config.qc.despike or ("phase_space" if plan.setup.kind == "velocimeter" else "median")
    if method == "off" or pings < MIN_SAMPLES:
        return _Cleaning(*masked, untested, untested, untested)
    spikes = despike(channels, data.grid.rate_hz, method)
    return _Cleaning(*masked, none + spikes.dropped, none + spikes.clipped, none + spikes.jumps)


def _unwrap(data: WindowData, channels: Samples) -> tuple[Integers, Mask]:
    plan, limit_m_s = data.plan, ambiguity_m_s(data.plan)
    mixing = np.array(plan.setup.beam_matrix or (), float)
    is_invertible = mixing.shape == (len(channels),) * 2 and abs(np.linalg.det(mixing)) > 1e-3
    if limit_m_s is not None and plan.channels_are_beams:
        wraps = unwrap(channels, limit_m_s, from_last_cell=bool(data.attitude[2] @ plan.setup.axis < -0.5))
    elif limit_m_s is not None and plan.setup.kind == "velocimeter" and is_invertible:
        wraps = unwrap_mixed(channels, mixing, limit_m_s)
    else:
        return np.zeros(channels.shape[:2], np.int64), np.zeros(channels.shape[:2], bool)
    return wraps.count, wraps.ambiguous


def _cell_flags(
    data: WindowData, shares: Floats, cleaning: _Cleaning, echo: Echo, tests: dict[str, Integers], live: Mask
) -> Integers:
    at_boundary = (shares[Verdict.BOUNDARY] > _BOUNDARY_FLAGGED).any(axis=0)
    # Full-scale noise fails the speed test before its echo is looked at.
    noisy = shares[Verdict.CORRELATION : Verdict.SPEED + 1].sum(axis=0)
    is_noise = ((noisy > 0) & (noisy > shares[Verdict.GOOD])).any(axis=0) & ~live
    # Poor correlation with a full echo is turbulence or interference, unless no cell does better.
    amplitude_db = np.fmax.reduce(echo.amplitude_db)
    is_full = amplitude_db > np.fmax.reduce(amplitude_db) - _FADED_DB
    is_doubtful = np.maximum(tests["spike"], tests["rate_of_change"]) >= qartod.SUSPECT
    wraps = (cleaning.wrapped > _WRAPS_FLAGGED * len(data.time_ns)) | cleaning.ambiguous
    boundary = Flag.BOUNDARY if data.plan.setup.kind == "velocimeter" else Flag.SIDE_LOBE
    flags = (
        boundary.value * at_boundary
        | Flag.NO_ECHO.value
        * (is_noise & ~(shares[Verdict.BOUNDARY] > 0.5).any(axis=0) & ~(is_full & live.any()))
        | Flag.PHASE_WRAP.value * (wraps.any(axis=0) & ~is_noise)
        | Flag.SPIKY.value * (is_doubtful & ~is_noise)
        | Flag.STUCK.value * (tests["flat_line"] >= qartod.SUSPECT)
    )
    return np.asarray(flags, np.int64)


def _rejected(data: WindowData, shares: Floats, cleaning: _Cleaning) -> dict[str, float]:
    """Shares of all the window's samples."""
    by_verdict = shares.mean(axis=(1, 2))
    by_verdict[Verdict.MARKED_BAD + 1 :] *= data.plan.settings.qc
    rejected = {verdict.name.lower(): float(by_verdict[verdict]) for verdict in Verdict if verdict}
    samples = data.columns["verdicts"].size
    rejected["boundary"] += float(cleaning.lost_to_boundary.sum() / samples)
    counts = {
        "phase_wrap": cleaning.lost_to_wraps,
        "spike": cleaning.dropped,
        "clipped": cleaning.clipped,
        "unwrapped": cleaning.wrapped * ~cleaning.ambiguous,
    }
    return rejected | {name: float(np.nansum(count) / samples) for name, count in counts.items()}
