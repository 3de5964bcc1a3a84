"""What moves the water or the instrument without being turbulence: waves and vibration."""

from dataclasses import dataclass, replace

import numpy as np

from dsp.compiled import Floats, Mask
from dsp.flags import Flag
from dsp.turbulence.mean import MeanFlow
from dsp.turbulence.series import nan_mean
from dsp.turbulence.variation import Variation
from dsp.waves.linear import orbital_power, wavenumber_rad_m
from dsp.waves.sea import Sea
from dsp.waves.vibration import SHORTEST_WAVES_HZ, Peak, find_peaks
from monitor.pipeline.plan import Plan
from monitor.pipeline.window import Window
from monitor.stats.analysis import Analysis, Review, Section
from monitor.stats.motion_section import doubted_bins
from monitor.stats.waves_bridge import without_waves
from monitor.stats.waves_sea import channel_vectors, find_sea

# Orbital variance over a channel's turbulent variance. From the first the band is bridged; from the
# second, which raises the total intensity by about 5 %, the cell is flagged.
_BRIDGED_SHARE, _FLAGGED_SHARE = 0.15, 0.45
# A bin belongs to the wave band where waves make this share of its density.
_BAND_SHARE = 0.08
# A peak is a wave's if the measured sea explains this share of it.
_EXPLAINED = 0.3
# An orbit need be only this share as round as in still water, because a current changes its shape.
_OF_STILL_WATER = 0.1


@dataclass(frozen=True, eq=False)
class Disturbances:
    sea: Sea
    # [cell]: where waves reach enough to matter.
    wave_cells: Mask
    # [frequency] of `Variation.spectra`: bins that no fit of turbulence or noise may use.
    skipped_bins: Mask | None = None
    # [cell, channel, channel] to take out of the stresses.
    vibration_covariance: Floats | None = None
    # The frequency above which the −5/3 range is free of waves; 0 without waves.
    clear_above_hz: float = 0.0
    # The frequencies of the peaks in `vibration_covariance`, strongest first.
    removed_hz: tuple[float, ...] = ()
    # All narrow peaks, and those among them that are no wave's, strongest first.
    peaks: tuple[Peak, ...] = ()
    tones: tuple[Peak, ...] = ()
    # [cell, frequency]: `skipped_bins` for each cell by itself. Deep cells lose fewer.
    skipped_by_cell: Mask | None = None
    # [cell, frequency]: the wave band, which is interpolated across for the `_no_waves` values.
    wave_band: Mask | None = None
    # [cell, frequency]: the skipped bins that hold what is left of the head's motion.
    motion_bins: Mask | None = None


def find_disturbances(review: Review, mean: MeanFlow, variation: Variation) -> Disturbances:
    window, spectra, cells = review.motion.window, variation.spectra, len(mean.frames)
    if spectra is None:
        sea = find_sea(review, mean, variation, np.zeros(0, np.bool_))
        return Disturbances(sea, wave_cells=np.zeros(cells, np.bool_))
    frequency_hz = spectra.frequency_hz
    peaks = [
        replace(peak, is_wave=True) if _is_flat_orbit(window, mean, peak) else peak
        for peak in find_peaks(spectra, variation.usable, channel_vectors(window))
    ]
    sea = find_sea(review, mean, variation, _bins_of([p for p in peaks if not p.is_wave], len(frequency_hz)))
    orbital, share, band = _orbital_motion(window, variation, sea)
    shaking = [
        peak
        for peak in peaks
        if not peak.is_wave
        and orbital[:, peak.bins].sum(axis=1).mean() * spectra.step_hz < _EXPLAINED * peak.variance
    ]
    waves = band.any(axis=0) | _bins_of([peak for peak in peaks if peak not in shaking], len(frequency_hz))
    skipped = band | _bins_of(peaks, len(frequency_hz))
    motion_bins = doubted_bins(review, variation)
    # Where no sensor took the motion out, the flag says enough, and a head that only rocks keeps its numbers.
    if motion_bins is not None and review.motion.source:
        skipped |= motion_bins
    covariance, removed = None, _to_remove(window, shaking)
    if removed:
        both = variation.usable.T[:, :, None] & variation.usable.T[:, None, :]
        covariance = both * np.sum([peak.covariance for peak in removed], axis=0)
    return Disturbances(
        sea=sea,
        skipped_bins=np.asarray(skipped.any(axis=0)) if skipped.any() else None,
        vibration_covariance=covariance,
        clear_above_hz=float(frequency_hz[waves].max(initial=0)),
        removed_hz=tuple(peak.frequency_hz for peak in removed),
        peaks=tuple(peaks),
        tones=tuple(shaking),
        wave_cells=share > _FLAGGED_SHARE,
        skipped_by_cell=skipped if skipped.any() else None,
        wave_band=band & (share > _BRIDGED_SHARE)[:, None],
        motion_bins=motion_bins,
    )


def removes_vibration(plan: Plan) -> bool:
    """A probe's peaks go only on request: it cannot tell its shaking from the flow."""
    wanted = plan.config.remove_vibration
    return plan.setup.kind == "profiler" if wanted is None else wanted


def _to_remove(window: Window, tones: list[Peak]) -> list[Peak]:
    if not window.plan.settings.qc or not removes_vibration(window.plan):
        return []
    if window.plan.setup.kind == "velocimeter":
        return tones
    return [peak for peak in tones if peak.is_uniform]


def _is_flat_orbit(window: Window, mean: MeanFlow, peak: Peak) -> bool:
    """Whether a probe's peak is a wave whose orbits the bed has flattened. It needs the height and depth.

    Motion across the current is ruled out: in a flume, waves run along it and vortex shedding swings across
    it.
    """
    if window.plan.setup.kind != "velocimeter" or not window.plan.config.height:
        return False
    height_m, depth_m = float(window.height_m.mean()), window.water.surface_m
    if not 0 < height_m < depth_m:
        return False
    ratio = np.tanh(wavenumber_rad_m(np.array(peak.frequency_hz), depth_m, 0.0) * height_m)
    is_round_enough = peak.least_roundness > _OF_STILL_WATER * 2 * ratio / (1 + ratio**2)
    current = nan_mean(np.where(mean.flags & Flag.SLACK, np.nan, mean.mean_m_s[:2]), axis=1)
    is_across = current @ peak.level_motion @ current < current @ current * np.trace(peak.level_motion) / 2
    return bool(peak.frequency_hz < SHORTEST_WAVES_HZ and is_round_enough and not is_across)


def _bins_of(peaks: list[Peak], bins: int) -> Mask:
    marked = np.zeros(bins, np.bool_)
    for peak in peaks:
        marked[peak.bins] = True
    return marked


def _orbital_motion(window: Window, variation: Variation, sea: Sea) -> tuple[Floats, Floats, Mask]:
    """By linear theory: the orbital density [cell, frequency], its share [cell], and the band that it fills."""
    spectra, usable, bins = variation.spectra, variation.usable, len(sea.elevation_m2_hz)
    assert spectra is not None
    orbital = np.zeros(spectra.density.shape[1:])
    band = np.zeros(orbital.shape, np.bool_)
    if not sea.elevation_m2_hz.any():
        return orbital, np.zeros(len(orbital)), band
    power = np.array(orbital_power(sea.wavenumber_rad_m, sea.depth_m, window.over_bed_m(window.height_m)))
    horizontal, vertical = np.nan_to_num(power) * sea.elevation_m2_hz * usable.T.any(axis=1, keepdims=True)
    orbital[:, :bins] = horizontal + vertical
    upright = float((channel_vectors(window)[:, 2] ** 2).mean())
    in_channel = upright * vertical + (1 - upright) / 2 * horizontal
    count = np.maximum(usable.sum(axis=0), 1)
    density = spectra.density.sum(axis=0, where=usable[..., None]) / count[:, None]
    variance = variation.variance.sum(axis=0, where=usable) / count
    noise = density[:, -max(1, density.shape[1] // 4) :].mean(axis=1) * spectra.rate_hz / 2
    eddies = np.maximum(variance - noise - in_channel.sum(axis=1) * spectra.step_hz, 0.15 * variance)
    share = orbital.sum(axis=1) * spectra.step_hz / np.maximum(eddies, 1e-20)
    strong = orbital[:, :bins] / 2 > _BAND_SHARE * density[:, :bins]
    # Make the band one run of bins, without the lowest, which hold little and may be the sensor's own noise.
    summed = np.cumsum(orbital[:, :bins], axis=1)
    strong &= (summed > 0.004 * summed[:, -1:]) & (share > _BRIDGED_SHARE / 3)[:, None]
    band[:, :bins] = (np.cumsum(strong, axis=1) > 0) & (np.cumsum(strong[:, ::-1], axis=1) > 0)[:, ::-1]
    return orbital, share, band


def waves_section(analysis: Analysis, disturbances: Disturbances) -> tuple[Section, Floats]:
    """Return the section, and the variances [uu/vv/ww, cell] less any waves that are known."""
    window, sea, stresses = analysis.window, disturbances.sea, analysis.tensor.stresses
    present = sea.exceeds(window.plan.config.wave_height)
    flags = Flag.WAVES * bool(present) | Flag.WAVES_UNKNOWN * bool(present is None or np.isnan(sea.hm0_m))
    flags |= Flag.NO_PRESSURE * bool(np.isnan(window.water.submersion_m))
    flags |= Flag.SHORT_WAVES_UNSEEN * sea.short_waves_unseen
    uu, vv, ww, uw, vw = without = without_waves(
        analysis, sea, disturbances.wave_band, disturbances.skipped_by_cell, disturbances.vibration_covariance
    )
    variances = without[:3]
    cell_flags = np.where(disturbances.wave_cells, int(Flag.WAVES), np.zeros(len(uu), np.int64))
    if sea.source is not None:
        cell_flags[(np.isnan(variances) & ~np.isnan(stresses[:3])).any(axis=0)] |= Flag.WAVES_UNKNOWN
    body = {
        "waves": {"present": present, "hm0": sea.hm0_m, "tp": sea.tp_s, "source": sea.source},
        "cells": {
            "ti_u_no_waves": analysis.mean.intensity(uu),
            "uu_no_waves": uu,
            "ww_no_waves": ww,
            "uw_no_waves": uw,
            "vw_no_waves": vw,
            "tke_no_waves": (uu + vv + ww) / 2,
        },
    }
    calm = np.where(np.isnan(variances) & ~disturbances.wave_cells, stresses[:3], variances)
    return Section(body, flags, cell_flags), calm
