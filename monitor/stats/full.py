"""The `_full` values: what a perfect probe would read of the turbulence, and when not to trust them."""

from dataclasses import dataclass

import numpy as np

from dsp.compiled import Floats, Mask
from dsp.eddies.fit import EddyFit
from dsp.eddies.full import WITH_TKE, full_stresses
from dsp.eddies.levels import Levels
from dsp.eddies.shape import MAX_MISFIT, SUSPECT_MISFIT
from dsp.flags import Flag
from dsp.quality.uniformity import in_a_dip, levels_disagree, means_disagree
from dsp.scales.dissipation import variance_past
from dsp.turbulence.series import nan_mean
from monitor.stats.analysis import Analysis, Section
from monitor.stats.scales import finest_m, is_vertical, moving_speed_m_s

# Shares of a value that are added to its error. Where the model does not fit, a profiler's estimate can be as far
# off as it is with no model at all. A probe without a −5/3 range has lost an unknown share of small eddies.
_WITHOUT_MODEL, _WITHOUT_TAIL = 0.2, 0.05
# The relative error of the small-eddy variance that is added to a probe's reading.
_TAIL_DOUBT = 0.5
# The model is doubted if the two dissipation rates, pooled over the profile, differ by more than this factor.
_MAX_RATE_RATIO = 2.5
# As shares of a beam's reach: the length of the largest eddies that differ between beams, and of those of u.
_EDDY_SHARE, _STREAK_SHARE = 0.25, 0.75


@dataclass(frozen=True, eq=False)
class _Estimate:
    """[uu/vv/ww/tke, cell], NaN where unknown."""

    values: Floats
    errors: Floats
    flags: np.ndarray | int = 0


@np.errstate(divide="ignore", invalid="ignore")
def full_section(analysis: Analysis, calm: Floats, dissipation: Floats, dissipation_sf: Floats) -> Section:
    """Return the `_full` values. `calm` [uu/vv/ww, cell] has the papers' estimates, less any known waves."""
    found = _Estimate(_with_tke(calm), analysis.tensor.errors[[0, 1, 2, -1]])
    if analysis.cells.beams.are_points:
        found = _of_probe(analysis, found, dissipation)
    elif analysis.eddies and analysis.levels:
        rate_ratio = float(np.exp(np.abs(nan_mean(np.log(dissipation / dissipation_sf)))))
        found = _of_profiler(analysis, analysis.eddies, analysis.levels, found, rate_ratio > _MAX_RATE_RATIO)
    is_negative = found.values < 0
    values = np.where(is_negative, np.nan, found.values)
    errors = np.where(np.isnan(values), np.nan, found.errors)

    cells: dict[str, Floats] = {}
    for name, value, error in zip(("uu", "vv", "ww", "tke"), values, errors, strict=True):
        cells |= {f"{name}_full": value, f"{name}_full_se": error}
    of_speed = _speed_error_m_s(analysis) / analysis.mean.speed_m_s
    for name, value, error in zip("uvw", values[:3], errors[:3], strict=True):
        intensity = analysis.mean.intensity(value)
        cells[f"ti_{name}_full"] = intensity
        cells[f"ti_{name}_full_se"] = intensity * np.hypot(error / (2 * value), of_speed)
    flags = found.flags | Flag.NEGATIVE_VARIANCE * is_negative.any(axis=0)
    return Section({"cells": cells}, cell_flags=np.asarray(flags, np.int64))


def _with_tke(variances: Floats) -> Floats:
    return np.vstack([variances, variances.sum(axis=0) / 2])


def _of_probe(analysis: Analysis, measured: _Estimate, dissipation: Floats) -> _Estimate:
    """Add the variance of the eddies that are too small for a probe's rate or sampling volume."""
    nyquist_rad_m = np.pi * analysis.window.grid.rate_hz / moving_speed_m_s(analysis)
    finest_rad_m = np.minimum(nyquist_rad_m, 2 * np.pi / finest_m(analysis.window.plan))
    tail = WITH_TKE.T @ variance_past(dissipation, finest_rad_m)
    doubt = np.where(np.isnan(tail), _WITHOUT_TAIL * measured.values, _TAIL_DOUBT * tail)
    return _Estimate(measured.values + np.nan_to_num(tail), np.hypot(measured.errors, doubt))


def _of_profiler(
    analysis: Analysis, eddies: EddyFit, levels: Levels, papers: _Estimate, rates_differ: bool
) -> _Estimate:
    """Correct a profiler by the model. If its spectra show no averaging, keep `papers` and flag it."""
    tensor, is_moving = analysis.tensor, np.isfinite(eddies.expected.observed.speed_m_s)
    values, errors, misfit = papers.values, papers.errors, np.full(len(is_moving), SUSPECT_MISFIT)
    # Leave null what the head cannot measure at all, such as a single beam's `ww`.
    is_measured = np.isfinite(_with_tke(tensor.signed[:3])) & is_moving
    if eddies.corrects:
        noise = tensor.noise
        full = full_stresses(eddies.expected, eddies.expectation, levels.level, noise.removed, noise.error)
        values, errors = full.values, full.errors
        misfit = np.fmax(np.fmax(eddies.shape.misfit, levels.misfit), SUSPECT_MISFIT * rates_differ)
    found_none = is_measured.any(axis=0) & np.isnan(values).all(axis=0)
    is_misfit = is_moving & (misfit >= SUSPECT_MISFIT) | found_none
    differ = _beams_differ(analysis, levels if eddies.corrects else None)
    doubt = is_misfit * _WITHOUT_MODEL * np.sqrt(misfit / SUSPECT_MISFIT)
    return _Estimate(
        np.where(is_measured & ~differ & (misfit <= MAX_MISFIT), values, np.nan),
        np.hypot(errors, doubt * values),
        Flag.MODEL_MISFIT * is_misfit | Flag.BEAMS_DIFFER * differ,
    )


def _beams_differ(analysis: Analysis, levels: Levels | None) -> Mask:
    variation, mean, geometry = analysis.variation, analysis.mean, analysis.window.plan.geometry
    speed_m_s, eddy_s = moving_speed_m_s(analysis), _EDDY_SHARE * _reach_s(analysis)
    differ = means_disagree(variation, mean, geometry, eddy_s)
    if levels:
        differ |= levels_disagree(levels.by_channel, levels.channel_error)
    if geometry.channels > 1 and is_vertical(analysis.window):
        differ |= in_a_dip(variation, mean, analysis.tensor.weights[:, 0], speed_m_s, eddy_s)
    return np.asarray(differ & np.isfinite(speed_m_s))


def _reach_s(analysis: Analysis) -> float:
    """How long the water takes to go as far as a beam reaches."""
    return float(analysis.cells.beams.path_m.max() / nan_mean(moving_speed_m_s(analysis)))


def _speed_error_m_s(analysis: Analysis) -> float:
    """Return the sampling error of a cell's mean speed, pooled over the cells."""
    cells = np.flatnonzero(np.isfinite(analysis.tensor.signed[0] + moving_speed_m_s(analysis)))
    if not len(cells):
        return np.nan
    of_uu = analysis.tensor.weights[cells, 0]
    return float(
        np.sqrt(analysis.variation.variance_of_mean(of_uu, cells, _STREAK_SHARE * _reach_s(analysis)))
    )
