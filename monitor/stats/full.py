"""The `_full` values: what a perfect probe would read of the turbulence, and when not to trust them."""

import numpy as np

from dsp.compiled import Floats, Mask
from dsp.eddies.fit import DOUBTFUL_MISFIT, HOPELESS_MISFIT
from dsp.eddies.full import WITH_TKE, full_stresses
from dsp.flags import Flag
from dsp.quality.uniformity import in_a_dip, levels_disagree, means_disagree
from dsp.scales.dissipation import variance_past
from dsp.turbulence.series import nan_mean
from monitor.stats.data import Analysis, Section
from monitor.stats.scales import finest_m, is_vertical, moving_speed_m_s

# Shares of a value that are added to its error. Where the model does not fit, a profiler's estimate can be as far
# off as it is with no model at all; a probe without a −5/3 range has lost an unknown share of small eddies.
_WITHOUT_MODEL, _WITHOUT_TAIL = 0.2, 0.05
# Of the small eddies that are added to a probe's reading.
_TAIL_DOUBT = 0.5
# Between the two dissipation rates, pooled over the profile.
_MOST_RATE_RATIO = 2.5


@np.errstate(divide="ignore", invalid="ignore")
def full_section(analysis: Analysis, calm: Floats, dissipation: Floats, dissipation_sf: Floats) -> Section:
    """`calm` [uu/vv/ww, cell] are the papers' estimates, without the waves where those are known."""
    tensor, eddies, levels = analysis.tensor, analysis.eddies, analysis.levels
    values, errors = WITH_TKE.T @ np.nan_to_num(calm), tensor.errors[[0, 1, 2, -1]]
    is_unknown = (WITH_TKE.T @ np.isnan(calm)) > 0
    differ = is_misfit = np.zeros(len(dissipation), np.bool_)
    if analysis.beams.are_points:
        tail = WITH_TKE.T @ variance_past(dissipation, _finest_rad_m(analysis))
        errors = np.hypot(errors, np.where(np.isnan(tail), _WITHOUT_TAIL * values, _TAIL_DOUBT * tail))
        values = values + np.nan_to_num(tail)
    elif eddies and levels:
        differ, is_moving = _beams_differ(analysis), np.isfinite(eddies.expected.observed.speed_m_s)
        misfit = np.full(len(dissipation), DOUBTFUL_MISFIT)
        if eddies.corrects:
            full = full_stresses(
                eddies.expected, eddies.expectation, levels.level, tensor.noise.removed, tensor.noise.error
            )
            values, errors, misfit = full.values, full.errors, np.fmax(eddies.shape.misfit, levels.misfit)
            is_unknown = (WITH_TKE.T @ np.isnan(tensor.signed[:3])) > 0
            if abs(nan_mean(np.log(dissipation / dissipation_sf))) > np.log(_MOST_RATE_RATIO):
                misfit = np.fmax(misfit, DOUBTFUL_MISFIT)
        has_stresses = is_moving & ~is_unknown.all(axis=0)
        is_misfit = has_stresses & ((misfit >= DOUBTFUL_MISFIT) | np.isnan(values[0] + values[2]))
        errors = np.hypot(errors, is_misfit * _WITHOUT_MODEL * np.sqrt(misfit / DOUBTFUL_MISFIT) * values)
        is_unknown |= ~is_moving | differ | (misfit > HOPELESS_MISFIT)
    is_negative = (values < 0) & ~is_unknown
    values = np.where(is_unknown | is_negative, np.nan, values)
    errors = np.where(np.isnan(values), np.nan, errors)

    cells = {}
    for name, value, error in zip(("uu", "vv", "ww", "tke"), values, errors, strict=True):
        cells |= {f"{name}_full": value, f"{name}_full_se": error}
    for name, value, error in zip("uvw", values[:3], errors[:3], strict=True):
        intensity = analysis.mean.intensity(value)
        cells |= {f"ti_{name}_full": intensity, f"ti_{name}_full_se": intensity * error / (2 * value)}
    flags = (
        Flag.MODEL_MISFIT * is_misfit
        | Flag.BEAMS_DIFFER * differ
        | Flag.NEGATIVE_VARIANCE * is_negative.any(axis=0)
    )
    return Section({"cells": cells}, cell_flags=np.asarray(flags, np.int64))


def _finest_rad_m(analysis: Analysis) -> Floats:
    """[cell]: the wavenumber past which a probe loses eddies, to its rate or to its sampling volume."""
    nyquist_rad_m = np.pi * analysis.data.grid.rate_hz / moving_speed_m_s(analysis)
    return np.asarray(np.minimum(nyquist_rad_m, 2 * np.pi / finest_m(analysis.data.plan)))


def _beams_differ(analysis: Analysis) -> Mask:
    variation, mean, geometry = analysis.variation, analysis.mean, analysis.data.plan.geometry
    speed_m_s = moving_speed_m_s(analysis)
    differ = means_disagree(variation, mean, geometry)
    if analysis.levels and analysis.eddies and analysis.eddies.corrects:
        differ |= levels_disagree(analysis.levels.by_channel, analysis.levels.channel_error)
    if geometry.channels > 1 and is_vertical(analysis.data):
        differ |= in_a_dip(variation, mean, analysis.tensor.weights[:, 0], speed_m_s)
    return np.asarray(differ & np.isfinite(speed_m_s))
