"""Length scales, dissipation, production, shear and stationarity."""

import numpy as np

from dsp.beams import MIN_RISE
from dsp.compiled import Floats, Integers, Mask, Samples
from dsp.flags import Flag
from dsp.scales import structure
from dsp.scales.correlation import autocovariance, integral_to, lag_plan, tone_covariance
from dsp.scales.dissipation import spectral_dissipation
from dsp.scales.shear import gradient, power_law
from dsp.scales.stationarity import Stationarity, stationarity
from dsp.spectra import Spectra
from dsp.turbulence.noise import lowest_fitted_hz
from dsp.turbulence.series import nan_mean
from monitor.pipeline.plan import Plan
from monitor.pipeline.window import Window
from monitor.stats.analysis import Analysis, Section
from monitor.stats.peaks import variance_in, variance_removed
from monitor.stats.waves import Disturbances

# No length scale is given for a variance within this many standard errors of zero.
_SIGMAS = 2.0
# The longest lag, as a share of the integral time to 1/e. Up to it the 2/3 law holds within a few per cent.
_INERTIAL_LAGS = 0.4
_PROBE_BEAM_WIDTH_M = 0.006


@np.errstate(divide="ignore", invalid="ignore")
def scales_section(analysis: Analysis, disturbances: Disturbances) -> Section:
    window, tensor, spectra = analysis.window, analysis.tensor, analysis.variation.spectra
    speed_m_s = moving_speed_m_s(analysis)
    to_zero_s, to_efold_s = np.full((2, 3, len(speed_m_s)), np.nan)
    dissipation, dissipation_se, dissipation_sf = np.full((3, len(speed_m_s)), np.nan)
    if spectra is not None:
        tones = _Tones(analysis, disturbances, spectra)
        to_zero_s, to_efold_s = _integral_times_s(analysis, tones, spectra.rate_hz)
        passing_m_s = speed_m_s * (analysis.sweep.gain if analysis.sweep else 1)
        dissipation, dissipation_se = _from_spectra(analysis, disturbances, spectra, passing_m_s)
        dissipation_sf = _from_structure(analysis, tones, spectra.rate_hz, passing_m_s, to_efold_s[0])
        # Null the cells with waves: orbital motion also rises with separation, and would pass for eddies.
        dissipation_sf = np.where(disturbances.wave_cells, np.nan, dissipation_sf)
    length_m, efold_m = to_zero_s * speed_m_s, to_efold_s * speed_m_s
    spread_m = 2 * np.array(window.plan.setup.range_m) * np.tan(_beam_angle_rad(window))
    profile_m_s = _profile_m_s(window, speed_m_s)
    shear = power_law(window.height_m, profile_m_s)
    cell, settled = _stationarity(analysis, speed_m_s)

    # Skip cells that are slack or have null variances, since another flag already explains those.
    cell_flags = Flag.SCALE_UNRESOLVED * (np.isfinite(speed_m_s + tensor.stresses[0]) & np.isnan(length_m[0]))
    cell_flags |= Flag.BEAM_SPREAD * (length_m[0] < spread_m)
    was_fitted = np.isfinite(speed_m_s) & analysis.variation.usable.any(axis=0)
    cell_flags |= Flag.NO_INERTIAL_RANGE * (was_fitted & np.isnan(dissipation))
    flags = Flag.POOR_SHEAR_FIT * shear.is_poor
    # Flag only probes: a profiler's window is limited by the tide, and nearly never converges.
    flags |= Flag.NOT_CONVERGED * (settled.converged is False and window.plan.geometry.coincident)
    body = {
        "cells": {
            **{f"length_{name}": length_m[i] for i, name in enumerate("uvw")},
            **{f"length_{name}_efold": efold_m[i] for i, name in enumerate("uvw")},
            "beam_spread": spread_m,
            "dissipation": dissipation,
            "dissipation_se": dissipation_se,
            "dissipation_sf": dissipation_sf,
            "production": -tensor.stresses[4] * gradient(window.height_m, profile_m_s),
        },
        "shear": {"alpha": shear.alpha, "r2": shear.r2},
        "stationarity": {
            "cell": cell,
            "period": settled.period_s,
            "converged": settled.converged,
            "mean_error": settled.mean_error,
            "variance_error": settled.variance_error,
        },
    }
    return Section(body, flags, np.asarray(cell_flags, np.int64))


def moving_speed_m_s(analysis: Analysis) -> Floats:
    """Return the mean speed [cell], with NaN in slack water, where Taylor's hypothesis fails."""
    return np.where(analysis.mean.flags & Flag.SLACK, np.nan, analysis.mean.speed_m_s)


def finest_m(plan: Plan) -> float:
    """Return the smallest eddy that a probe resolves, which is twice the size of its sampling volume."""
    return 2 * max(plan.setup.cell_size_m, _PROBE_BEAM_WIDTH_M)


def is_vertical(window: Window) -> bool:
    return bool(abs(window.axis_rise) >= MIN_RISE)


def hub_cells(window: Window, among: Integers) -> list[int]:
    """Return the cell in `among` that is nearest to each rotor's hub."""
    site = window.plan.site
    hubs_m = [
        window.water.surface_m - (rotor.hub_depth or 0) if rotor.hub_height is None else rotor.hub_height
        for rotor in (site.rotor, *site.rotors.values())
        if rotor is not None
    ]
    distances = (np.abs(window.height_m[among] - hub_m) for hub_m in hubs_m)
    return [int(among[np.nanargmin(each)]) for each in distances if np.isfinite(each).any()]


class _Tones:
    """The narrow peaks that the scales leave out, each with a share of their variance by its height.

    A tone has no length scale or dissipation, so a velocimeter's are left out even where its stresses keep them.
    """

    def __init__(self, analysis: Analysis, disturbances: Disturbances, spectra: Spectra) -> None:
        tensor, frequency_hz = analysis.tensor, disturbances.removed_hz
        total = removed = variance_removed(analysis, disturbances)
        if analysis.window.plan.geometry.coincident:
            frequency_hz = tuple(tone.frequency_hz for tone in disturbances.tones)
            total = variance_in(analysis, disturbances.tones)
        self.frequency_hz = np.array(frequency_hz, np.float64)
        # [component, cell]: the variances without the tones.
        self.rest = tensor.stresses[:3] + removed - total
        # [component, cell, tone]
        self.variance = np.zeros((*total.shape, 0))
        if frequency_hz:
            bins = np.abs(spectra.frequency_hz - self.frequency_hz[:, None]).argmin(axis=1)
            height = np.fmax(tensor.spectra[:3, :, bins], 1e-30)
            self.variance = total[..., None] * height / height.sum(axis=-1, keepdims=True)

    def structure_of_u(self, lag_s: Floats) -> Floats:
        swing = 1 - np.cos(2 * np.pi * self.frequency_hz * lag_s[..., None])
        return np.asarray(2 * (self.variance[0, :, None] * swing).sum(axis=-1))


def _integral_times_s(analysis: Analysis, tones: _Tones, rate_hz: float) -> tuple[Floats, Floats]:
    """[component, cell], to the first zero and to 1/e."""
    tensor, residuals = analysis.tensor, analysis.variation.residuals
    lag_s, block_s = np.array(lag_plan(residuals.shape[-1])) / rate_hz
    covariance = autocovariance(residuals, tensor.weights[:, :3])
    covariance -= tones.variance @ tone_covariance(tones.frequency_hz, lag_s, block_s, rate_hz)
    covariance[..., 0] = variance = tones.rest
    correlation = covariance / variance[..., None]
    # Give no scale if the variance may be zero, or the eddies decorrelate within one ping.
    correlation[~(variance > _SIGMAS * tensor.errors[:3]) | (correlation[..., 1] <= 1 / np.e)] = np.nan
    return integral_to(correlation, lag_s, 0.0), integral_to(correlation, lag_s, 1 / np.e)


def _from_spectra(
    analysis: Analysis, disturbances: Disturbances, spectra: Spectra, speed_m_s: Floats
) -> tuple[Floats, Floats]:
    if analysis.eddies and analysis.levels and analysis.eddies.corrects:
        return analysis.levels.dissipation(moving_speed_m_s(analysis), analysis.eddies.shape.level_error)
    variation, plan, frequency_hz = analysis.variation, analysis.window.plan, spectra.frequency_hz
    highest_hz = np.inf
    if plan.geometry.coincident:
        highest_hz = float(nan_mean(speed_m_s)) / finest_m(plan)
    lowest_hz = max(min(lowest_fitted_hz(spectra.rate_hz), highest_hz / 8), disturbances.clear_above_hz)
    fitted: Mask = (frequency_hz >= lowest_hz) & (frequency_hz <= highest_hz)
    if disturbances.skipped_bins is not None:
        fitted &= ~disturbances.skipped_bins
    variance = variation.variance - np.nan_to_num(analysis.tensor.noise.removed)
    along_flow = np.array(plan.geometry.vectors) @ analysis.mean.frames[:, 0].T
    return spectral_dissipation(
        spectra, fitted, np.where(variation.usable, variance, np.nan), along_flow, speed_m_s
    )


def _from_structure(
    analysis: Analysis, tones: _Tones, rate_hz: float, speed_m_s: Floats, time_s: Floats
) -> Floats:
    plan, tensor = analysis.window.plan, analysis.tensor
    if plan.geometry.coincident:
        noise = np.einsum("cab,cab->c", tensor.weights[:, 0], np.nan_to_num(tensor.noise.covariance))
        u_m_s = _streamwise_m_s(analysis, slice(None))
        longest_s = _INERTIAL_LAGS * time_s
        return structure.along_flow(u_m_s, rate_hz, speed_m_s, longest_s, noise, tones.structure_of_u)
    if analysis.cells.structure is None:
        return np.full_like(speed_m_s, np.nan)
    eddies = analysis.eddies
    expected = (
        eddies.expectation.structure
        if eddies and eddies.corrects
        else structure.for_points(analysis.cells.beams.step_m)
    )
    noise = np.where(analysis.variation.usable, np.nan_to_num(tensor.noise.removed), np.nan)
    return structure.along_beams(analysis.cells.structure, expected, noise)


def _streamwise_m_s(analysis: Analysis, cells: slice) -> Samples:
    """Return the streamwise velocity [cell, slot], with the mean and the noise left in."""
    mean = analysis.mean
    east, north = (mean.mean_m_s[:2, cells] / mean.speed_m_s[cells]).astype(np.float32)[..., None]
    return np.asarray(east * mean.velocity_m_s[0, cells] + north * mean.velocity_m_s[1, cells])


def _beam_angle_rad(window: Window) -> float:
    """Return the beams' angle from the axis; zero if all channels see the same water."""
    plan = window.plan
    if plan.geometry.coincident or plan.geometry.channels == 1:
        return 0.0
    if plan.setup.beam_angle_deg is not None:
        return float(np.radians(plan.setup.beam_angle_deg))
    cosine = np.abs(np.array(plan.geometry.vectors) @ plan.setup.axis).min()
    return float(np.arccos(min(cosine, 1.0))) if plan.channels_are_beams else np.nan


def _profile_m_s(window: Window, speed_m_s: Floats) -> Floats:
    """Return the speeds of a vertical profile, nulling side-lobe cells, which have a speed if QC is off."""
    head_m, surface_m = window.water.head_m, window.water.surface_m
    spoilt = window.height_m - head_m > (surface_m - head_m) * np.cos(np.nan_to_num(_beam_angle_rad(window)))
    return np.where(is_vertical(window) & ~spoilt, speed_m_s, np.nan)


def _stationarity(analysis: Analysis, speed_m_s: Floats) -> tuple[int | None, Stationarity]:
    """Return the good cell nearest the hub, or else the middle one, and its stationarity."""
    uu = analysis.tensor.stresses[0]
    good = np.flatnonzero(np.isfinite(speed_m_s + uu))
    if not len(good):
        return None, Stationarity()
    cell = [*hub_cells(analysis.window, good), int(good[len(good) // 2])][0]
    u_m_s = _streamwise_m_s(analysis, slice(cell, cell + 1))[0]
    return cell, stationarity(u_m_s, analysis.window.grid.rate_hz, float(uu[cell]))
