"""Quality control of a whole window: cleaning, flags and QARTOD grades."""

import numpy as np

from dsp.compiled import Floats, Integers, Mask
from dsp.flags import Flag
from dsp.quality.spikes import longest_repeat
from dsp.quality.thresholds import Verdict, verdict_shares
from dsp.turbulence.series import count_and_mean
from monitor.pipeline.surroundings import dry_under_dbar
from monitor.pipeline.window import Window
from monitor.stats import quality_qartod as qartod
from monitor.stats.analysis import Review, Section
from monitor.stats.motion import HeadMotion, head_motion
from monitor.stats.motion_left import motion_left
from monitor.stats.quality_cleaning import AfterStep, Cleaning, clean
from monitor.stats.quality_receivers import grid_matching_pings, left_out_beams, probe_means, with_true_causes
from monitor.stats.quality_sensors import Echo, is_moving, seeding, sensor_means

# A cell is flagged if more than these shares of its samples hit a boundary, wrapped or had a fault.
_BOUNDARY_FLAGGED, _WRAPS_FLAGGED, _FAULTS_FLAGGED = 0.01, 0.002, 0.02
# Ignore fewer jumps or spikes than this: a few jumps are steps in the flow, and a few spikes are chance.
_MIN_EVENTS = 6
_STUCK_S, _STUCK_PINGS = 5.0, 20
_FADED_DB = 3.0


def review(
    window: Window, after_step: AfterStep = lambda step, channels: None, motion: HeadMotion | None = None
) -> Review:
    plan, pings = window.plan, len(window.time_ns)
    is_probe = plan.setup.kind == "velocimeter"
    left_out, motion = left_out_beams(window), motion or head_motion(window)
    channels = grid_matching_pings(window, window.columns["channels_m_s"], left_out)
    after_step("dead_receiver", channels)
    shares = verdict_shares(window.columns["verdicts"])
    stuck_pings = int(np.fmax(_STUCK_PINGS, _STUCK_S * window.grid.rate_hz))
    repeated = longest_repeat(channels, stuck_pings) / pings
    cleaning = clean(window, channels, shares, motion, after_step)
    count, mean_m_s = count_and_mean(channels)
    sensors, all_echoes = sensor_means(window), Echo.of(window)
    echo = all_echoes.without(left_out)

    good = count / pings if plan.settings.qc else shares[Verdict.GOOD]
    is_covered = (good > 0) & (good >= plan.settings.min_coverage)
    live = is_covered[: plan.geometry.joint].sum(axis=0) >= plan.geometry.rank
    tests_amplitude = plan.config.qc.min_amplitude is not None or "correlation_pct" not in window.columns
    measures = qartod.CellMeasures(
        echo=echo,
        mean_m_s=mean_m_s,
        good=good,
        weak=shares[Verdict.AMPLITUDE]
        * (1 if tests_amplitude and "amplitude_db" in window.columns else np.nan),
        too_fast=shares[Verdict.SPEED],
        spikes=cleaning.dropped * (cleaning.dropped >= _MIN_EVENTS) / pings,
        jumps=cleaning.jumps * (cleaning.jumps >= _MIN_EVENTS) / pings,
        repeated=repeated if pings >= stuck_pings else repeated * np.nan,
    )
    of_sensors, of_cells = qartod.sensor_tests(window, sensors), qartod.cell_tests(window, measures, live)
    grades = np.array(list(of_cells.values()))
    of_cell = qartod.worst_grade(grades, axis=0)

    cell_flags = _cell_flags(window, shares, cleaning, echo, of_cells, live)
    own_mean_m_s = None
    if is_probe:
        own_mean_m_s = probe_means(window, count, mean_m_s, shares, left_out, cleaning, echo)
        cell_flags = with_true_causes(cell_flags, shares, left_out, is_covered, own_mean_m_s, echo)
    else:
        cell_flags |= Flag.BEAM_MISSING.value * (left_out > 0)
    cell_flags[live & (of_cell >= qartod.SUSPECT) & (cell_flags == 0)] = Flag.SUSPECT.value
    left, seeded = motion_left(motion, channels, count, mean_m_s), seeding(window, echo)
    moving = motion.is_underway or left.spoils or (not motion.is_steadied and is_moving(window, mean_m_s))
    is_silent = bool(np.all(cell_flags & (Flag.NO_ECHO | Flag.SIDE_LOBE).value)) and bool(
        cell_flags[0] & Flag.NO_ECHO.value
    )
    cell_flags |= Flag.OUT_OF_WATER.value * (is_silent and sensors["pressure"] < dry_under_dbar(plan))
    cell_flags |= Flag.MOVING.value * moving
    flags = (
        Flag.NO_ECHO.value * is_silent
        | Flag.TILTED.value * (of_sensors["tilt"] >= qartod.SUSPECT)
        | Flag.LOW_BATTERY.value * (of_sensors["battery"] >= qartod.SUSPECT)
        | Flag.SUSPECT.value * (of_sensors["sound_speed"] >= qartod.SUSPECT)
        | Flag.POOR_SEEDING.value * (seeded["state"] == "poor")
        | Flag.DEPTH_CONFLICT.value * window.water.has_conflict
        | motion.flags
    )

    # Raise each cell's grade for tilt, sound speed and motion. A low battery does not spoil the data.
    for grade in (of_sensors["tilt"], of_sensors["sound_speed"], qartod.SUSPECT * moving):
        of_cell = np.maximum(of_cell, grade * (grade >= qartod.SUSPECT))
    of_cell[(cell_flags != 0) & (of_cell < qartod.SUSPECT)] = qartod.SUSPECT
    of_cell[~live] = qartod.FAIL
    is_missing = (shares[Verdict.MARKED_BAD] == 1).all(axis=0)
    of_cell[is_missing] = qartod.MISSING
    # Grade the window by its live cells, since cells past the surface or the range always fail.
    of_window = qartod.worst_grade(grades[:, live] if live.any() else grades, axis=1)
    of_window[:] = qartod.MISSING if is_missing.all() else of_window
    body = {
        "sensors": sensors,
        "seeding": seeded,
        "qartod": of_sensors | dict(zip(of_cells, of_window.tolist(), strict=True)),
        "rejected": _rejected(window, shares, cleaning),
        "beams": {
            "good": count / pings,
            "correlation": all_echoes.correlation_pct,
            "amplitude": all_echoes.amplitude_db,
        },
        "cells": {"qartod": of_cell}
        | ({"dead_receiver": np.where(left_out, left_out, np.nan)} if is_probe else {}),
    }
    section, allows_turbulence = Section(body, flags, cell_flags), not (moving and plan.settings.qc)
    return Review(channels, allows_turbulence, section, left_out, own_mean_m_s, motion, left)


def _cell_flags(
    window: Window, shares: Floats, cleaning: Cleaning, echo: Echo, tests: dict[str, Integers], live: Mask
) -> Integers:
    at_boundary = (shares[Verdict.BOUNDARY] > _BOUNDARY_FLAGGED).any(axis=0)
    # Count failed speed tests as noise too: without correlation, full-scale noise may fail no other test.
    noisy = (
        shares[Verdict.CORRELATION : Verdict.SPEED].sum(axis=0) + shares[Verdict.SPEED] * ~cleaning.too_fast
    )
    is_noise = ((noisy > 0) & (noisy > shares[Verdict.GOOD])).any(axis=0) & ~live
    # A strong echo with poor correlation is turbulence or interference, so not `no_echo` if any cell is live.
    amplitude_db = np.fmax.reduce(echo.amplitude_db)
    is_full = amplitude_db > np.fmax.reduce(amplitude_db) - _FADED_DB
    is_doubtful = np.maximum(tests["spike"], tests["rate_of_change"]) >= qartod.SUSPECT
    wraps = (
        cleaning.unwrapped + cleaning.lost_to_wraps > _WRAPS_FLAGGED * len(window.time_ns)
    ) | cleaning.ambiguous
    boundary = Flag.BOUNDARY if window.plan.setup.kind == "velocimeter" else Flag.SIDE_LOBE
    flags = (
        boundary.value * at_boundary
        | Flag.NO_ECHO.value
        * (is_noise & ~(shares[Verdict.BOUNDARY] > 0.5).any(axis=0) & ~(is_full & live.any()))
        | Flag.PHASE_WRAP.value * (wraps.any(axis=0) & ~is_noise)
        | Flag.TOO_FAST.value * (cleaning.too_fast.any(axis=0) & ~is_noise)
        | Flag.SPIKY.value * (is_doubtful & ~is_noise)
        | Flag.BAD_BEAM.value * (shares[Verdict.BAD_BEAM] > _FAULTS_FLAGGED).any(axis=0)
        | Flag.FALSE_TARGET.value * (shares[Verdict.FALSE_TARGET] > _FAULTS_FLAGGED).any(axis=0)
        | Flag.STUCK.value * (tests["flat_line"] >= qartod.SUSPECT)
    )
    return np.asarray(flags, np.int64)


def _rejected(window: Window, shares: Floats, cleaning: Cleaning) -> dict[str, float]:
    """Return the share of all the window's samples that each test rejected or altered."""
    by_verdict = shares.mean(axis=(1, 2))
    by_verdict[Verdict.MARKED_BAD + 1 :] *= window.plan.settings.qc
    rejected = {verdict.name.lower(): float(by_verdict[verdict]) for verdict in Verdict if verdict}
    samples = window.columns["verdicts"].size
    rejected["boundary"] += float(cleaning.lost_to_boundary.sum() / samples)
    rejected["speed"] += float(cleaning.lost_to_speed.sum() / samples)
    counts = {
        "phase_wrap": cleaning.lost_to_wraps,
        "spike": cleaning.dropped,
        "clipped": cleaning.clipped,
        "unwrapped": cleaning.unwrapped,
    }
    return rejected | {name: float(np.nansum(count) / samples) for name, count in counts.items()}
