"""Measures the sea state with the best of a window's sensors that can do so."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from dsp.compiled import Floats, Mask, Samples
from dsp.spectra import MIN_SLOTS, welch
from dsp.turbulence.mean import MeanFlow
from dsp.turbulence.series import count_and_mean, detrend, nan_mean
from dsp.turbulence.variation import Variation
from dsp.waves.linear import MIN_SUBMERSION_M, pressure_depth_m
from dsp.waves.sea import Orbits, Sea, band_hz, measure_sea
from dsp.waves.surface import clean_track, echo_track
from monitor.pipeline.window import Window
from monitor.stats.analysis import Review

# A record must hold this many of the longest waves.
_MIN_PERIODS = 2.25
_MIN_SHARE = 0.7
_UPRIGHT = float(np.cos(np.radians(15)))
# A profiler that looks down from less than this depth is taken to float, and so to ride the waves.
_FLOATING_M = 5.0
_TOP_CELLS, _DIRECTION_CELLS = 3, 10
_LEAST_AFLOAT_M = 0.3


def channel_vectors(window: Window) -> Floats:
    """[channel, east/north/up]"""
    return np.asarray(np.array(window.plan.geometry.vectors) @ np.nan_to_num(window.attitude).T)


def find_sea(review: Review, mean: MeanFlow, variation: Variation, shaken: Mask) -> Sea:
    """`shaken` [frequency] marks the bins of `variation.spectra` that hold vibration."""
    window = review.motion.window
    if len(window.time_ns) < MIN_SLOTS or not _stands_still(review):
        return Sea()
    config, grid = window.plan.config, window.grid
    good = np.flatnonzero(np.isfinite(mean.speed_m_s))
    current_m_s = mean.mean_m_s[:2, good].mean(axis=1) if len(good) else np.zeros(2)
    top = good[np.argsort(window.height_m[good])[-_DIRECTION_CELLS:]]
    sea = Sea()
    for source, depth_m, by_ping in _sources(review, len(good) > 0):
        if len(window.time_ns) / grid.rate_hz < _MIN_PERIODS / band_hz(depth_m)[0]:
            continue
        series = nan_mean(mean.velocity_m_s[:, top], axis=1).astype(np.float32)
        if by_ping is not None:
            series = np.vstack([series, grid.spread(by_ping)])
        if detrend(series).count[-1] < _MIN_SHARE * len(grid):
            continue
        orbits = _orbits(window, variation, shaken, depth_m)
        spectra = welch(series, grid.rate_hz)
        sea = measure_sea(
            spectra,
            source,
            current_m_s,
            depth_m,
            window.over_bed_m(window.water.head_m),
            orbits,
            config.wave_height,
        )
        if sea.source is not None:
            break
    # The integral of the accelerometers' noise makes a low, slow sea of its own, whose period means nothing.
    return replace(sea, tp_s=np.nan) if review.motion.source and sea.hm0_m < _LEAST_AFLOAT_M else sea


def _stands_still(review: Review) -> bool:
    """Whether the samples are those of a head that keeps its place, as it did or by correction."""
    motion, window, plan = review.motion, review.motion.window, review.motion.window.plan
    if review.motion_left.spoils or not (
        motion.is_steadied or window.motion_deg <= plan.settings.max_motion_deg
    ):
        return False
    inertial = motion.inertial
    if (inertial and inertial.is_at_rest) or (motion.is_steadied and (inertial is None or inertial.shifts)):
        return True
    if plan.setup.kind == "profiler" and window.axis_rise < -0.5:
        return plan.config.height > 0 and window.water.surface_m - plan.config.height > _FLOATING_M
    return True


def _sources(review: Review, has_current: bool) -> Iterator[tuple[str, float, Samples | None]]:
    """Yield each usable source, best first: its name, the water's depth, and its series in m by ping."""
    window, heave_m = review.motion.window, review.motion.heave_m.astype(np.float32)
    plan, height_m, surface_m = (
        window.plan,
        window.plan.config.height,
        window.over_bed_m(window.water.surface_m),
    )
    for source, track in _tracks(window):
        if track is None:
            continue
        rise = (
            window.columns["rotation"][:, 2] @ plan.setup.axis if review.motion.source else window.axis_rise
        )
        track = track * np.asarray(rise, np.float32) + heave_m
        distance_m = float(count_and_mean(track[None])[1][0])
        # Allow more disagreement with a depth from the site file, which does not follow the tide.
        share = 0.25 if plan.config.depth else 0.08
        if not abs(distance_m + height_m - window.water.surface_m) > max(share * distance_m, 1.0):
            yield source, distance_m + height_m, track
    if not has_current:
        return
    if np.isfinite(window.water.submersion_m):
        # With its heave added, a floating sensor reads what a fixed one would at its mean depth.
        yield "pressure", surface_m, pressure_depth_m(window.columns["pressure_dbar"]) + heave_m
    # Require a probe's height, since nothing else says how much of the waves' motion reaches it.
    if surface_m > max(height_m, MIN_SUBMERSION_M / 10) and (height_m or plan.setup.kind == "profiler"):
        yield "velocity", surface_m, None


def _tracks(window: Window) -> Iterator[tuple[str, Samples | None]]:
    setup, columns = window.plan.setup, window.columns
    if setup.kind != "profiler" or window.axis_rise < _UPRIGHT:
        return
    if "boundary_distance_m" in columns:
        yield "surface_track", clean_track(columns["boundary_distance_m"])
    is_vertical = (
        window.plan.channels_are_beams and abs(np.dot(setup.channel_vectors[-1], setup.axis)) > 0.999
    )
    if is_vertical and "amplitude_db" in columns:
        yield "echo", echo_track(columns["amplitude_db"][:, -1], np.array(setup.range_m))


def _orbits(window: Window, variation: Variation, shaken: Mask, depth_m: float) -> Orbits | None:
    live, height_m = variation.usable.any(axis=1), window.over_bed_m(window.height_m)
    cells = np.flatnonzero(variation.usable[live].all(axis=0) & (height_m < depth_m))
    vectors = channel_vectors(window)[live]
    weakest, strongest = np.linalg.eigvalsh(vectors[:, :2].T @ vectors[:, :2])
    vertical = float(vectors[:, 2] @ vectors[:, 2])
    # Give up if the beams favour one heading, because the waves' direction would then be needed.
    if variation.spectra is None or not len(cells) or strongest - weakest > 0.3 * (weakest + vertical):
        return None
    top = cells[np.argsort(height_m[cells])[-_TOP_CELLS:]]
    spectra, these = variation.spectra, (np.flatnonzero(live)[:, None], top)
    density = spectra.density[these] / np.clip(spectra.gap_response[these], 0.3, None)
    # Count all cells and beams as at most two independent ones, since they share their large eddies.
    averages = float(spectra.averages[these].mean()) * (1.5 if len(top) == 1 else 2.0)
    horizontal = float(weakest + strongest) / 2
    return Orbits(density.sum(axis=0).mean(axis=0), averages, shaken, height_m[top], horizontal, vertical)
