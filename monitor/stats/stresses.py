"""Mean flow, stresses and intensities, as `stats` holds them."""

import numpy as np

from dsp.compiled import Floats
from dsp.flags import Flag
from dsp.geometry import bearing_deg
from dsp.turbulence.mean import MeanFlow
from dsp.turbulence.stress import TERMS
from dsp.turbulence.tensor import alignment
from monitor.stats.analysis import Analysis, Section


def stress_section(analysis: Analysis) -> Section:
    window, mean, variation, tensor = analysis.window, analysis.mean, analysis.variation, analysis.tensor
    east, north, up = mean.mean_m_s
    compass = np.nan if window.flags & Flag.NO_COMPASS else 1.0
    uu, vv, ww = tensor.stresses[:3]
    errors = tensor.errors
    ti_u = mean.intensity(uu)
    angle_deg, least_uu, most_uu = alignment(tensor, mean.frames)
    geometry = window.plan.geometry
    if geometry.coincident or geometry.joint != 4:
        # Only two pairs of beams have axes to be off; a head that fixes `uu` by itself needs no bounds.
        angle_deg = np.full_like(uu, np.nan)
        least_uu = most_uu = np.where(tensor.measured[0], uu, np.nan)
    assumed = np.isfinite(tensor.stresses) & ~tensor.measured
    cells = {
        "range": np.array(window.plan.setup.range_m),
        "height": window.height_m,
        "speed": mean.speed_m_s,
        "speed_max": _highest_speed_m_s(mean),
        "direction": bearing_deg(east, north) * compass,
        "east": east * compass,
        "north": north * compass,
        "up": up,
        **dict(zip(TERMS, tensor.stresses, strict=True)),
        "tke": tensor.tke,
        **{f"{term}_raw": values for term, values in zip(TERMS, tensor.raw, strict=True)},
        **{f"{name}_se": error for name, error in zip((*TERMS, "tke"), errors, strict=True)},
        "ti_u": ti_u,
        "ti_v": mean.intensity(vv),
        "ti_w": mean.intensity(ww),
        "ti_total": mean.intensity(2 * tensor.tke / 3),
        "ti_u_raw": mean.intensity(tensor.raw[0]),
        "ti_u_se": ti_u * errors[0] / (2 * np.where(uu > 0, uu, np.nan)),
        "ti_u_low": mean.intensity(least_uu),
        "ti_u_high": mean.intensity(most_uu),
        "misalignment": angle_deg,
        "anisotropy": ww / np.where(uu + vv > 0, uu + vv, np.nan),
        "coverage": mean.coverage,
        "assumed": [
            [term for term, is_so in zip(TERMS, cell, strict=True) if is_so] for cell in assumed.T.tolist()
        ],
    }
    variance, noise_variance = analysis.cells.as_recorded(variation.variance, tensor.noise.variance)
    variance = variance if window.plan.settings.turbulence else np.full_like(variance, np.nan)
    body = {
        "depth": window.water.depth_m,
        "beams": {"variance": variance, "noise_variance": noise_variance},
        "cells": cells,
    }
    return Section(body, cell_flags=mean.flags | variation.flags | tensor.flags)


def _highest_speed_m_s(mean: MeanFlow) -> Floats:
    """Return each cell's highest level speed in one ping; NaN where too few pings passed to give a mean."""
    east, north = mean.velocity_m_s[:2]
    highest = np.sqrt(np.fmax.reduce(east * east + north * north, axis=1))
    return np.where(np.isfinite(mean.speed_m_s), highest, np.nan)
