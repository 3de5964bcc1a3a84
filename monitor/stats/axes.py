"""A velocimeter's signed means and stresses, in its own axes."""

import numpy as np

from dsp.compiled import Floats
from dsp.flags import Flag
from dsp.turbulence.series import weighted
from monitor.stats.analysis import Analysis, Section

_TERMS = {"xx": (0, 0), "yy": (1, 1), "zz": (2, 2), "xy": (0, 1), "xz": (0, 2), "yz": (1, 2)}
# Flag flow this far off the XY plane: it meets the probe's stem or wake, and `speed` holds little of it.
_OFF_AXIS_RAD = np.radians(30)


def axes_section(analysis: Analysis, removed_peaks: Floats | None) -> Section:
    """Each value needs only its own channels, so it may be known when the flow's frame is not."""
    plan, variation, tensor = analysis.window.plan, analysis.variation, analysis.tensor
    review = analysis.review
    if review.own_mean_m_s is None or plan.setup.missing:
        return Section()
    vectors = np.array(plan.geometry.vectors)
    # [axis, channel]: an axis that is measured twice is the mean of the two.
    shares = vectors.T / vectors.sum(axis=0)[:, None]
    mean_m_s = weighted(shares, review.own_mean_m_s)
    covariance = (
        variation.covariance - tensor.noise.covariance - (0 if removed_peaks is None else removed_peaks)
    )
    covariance[tensor.flags & Flag.IMPOSSIBLE_STRESS != 0] = np.nan
    pairs = np.array([np.outer(shares[first], shares[second]).ravel() for first, second in _TERMS.values()])
    stresses = weighted(pairs, covariance.reshape(len(covariance), -1).T)
    is_negative = stresses[:3] < 0
    stresses[:3][is_negative] = np.nan
    in_plane_m_s = np.hypot(mean_m_s[0], mean_m_s[1])
    is_off = np.abs(mean_m_s[2]) > np.maximum(
        np.tan(_OFF_AXIS_RAD) * in_plane_m_s, plan.settings.slack_speed_m_s
    )
    cells = {f"mean_{axis}": values for axis, values in zip("xyz", mean_m_s, strict=True)}
    flags = Flag.OFF_AXIS * is_off | Flag.NEGATIVE_VARIANCE * is_negative.any(axis=0)
    return Section({"cells": cells | dict(zip(_TERMS, stresses, strict=True))}, cell_flags=flags)
