"""A head's motion as `stats` and `spectra` report it, and the cells and bands that it leaves in doubt."""

from typing import Any

import numpy as np

from dsp.compiled import Floats, Integers, Mask
from dsp.flags import Flag
from dsp.scales.bands import Bands
from dsp.turbulence.series import nan_mean
from dsp.turbulence.variation import Variation
from monitor.stats.analysis import Analysis, Review, Section

# A cell is flagged if the motion that is left comes to these shares of its level and its vertical variance.
_LEVEL_SHARE, _VERTICAL_SHARE = 0.1, 0.08
# Where nothing was taken out, less will do along the flow: a rotor feels all of a surge, and little of each eddy.
_UNCORRECTED_SHARE = 0.04
# A band is in doubt, and no fit uses it, if the motion that is left comes to this share of its density.
_BAND_SHARE = 0.2


def motion_section(analysis: Analysis, calm: Floats) -> Section:
    """`calm` [uu/vv/ww, cell] are the variances without any known waves."""
    motion, left = analysis.review.motion, analysis.review.motion_left
    window, velocity_m_s = analysis.window, motion.velocity_m_s
    removed = np.zeros(3)
    if motion.source and velocity_m_s is not None:
        removed = nan_mean((velocity_m_s - nan_mean(velocity_m_s, axis=0)) ** 2, axis=0)
    variance = np.zeros(3) if left.variance is None else left.variance
    # Taking out noise or waves can leave a variance under zero, which no motion at all would exceed.
    uu, vv, ww = np.maximum(np.fmin(calm, analysis.tensor.stresses[:3]), 0)
    # Where a head cannot measure `ww`, take it as a third of `uu`, which is usual.
    is_doubted = (variance[:2].sum() > _LEVEL_SHARE * (uu + np.nan_to_num(vv))) | (
        variance[2] > _VERTICAL_SHARE * np.where(np.isnan(ww), uu / 3, ww)
    )
    if left.variance is not None and np.isfinite(uu).any():
        # The same with the motion along the flow alone, which is what the intensity and the loads feel.
        along = (analysis.mean.mean_m_s[:2] / analysis.mean.speed_m_s) ** 2
        is_doubted |= variance[:2] @ along > (_LEVEL_SHARE if motion.source else _UNCORRECTED_SHARE) * uu
    table = {
        "source": motion.source,
        "level": np.sqrt(removed[:2].sum()),
        "vertical": np.sqrt(removed[2]),
        "heave": motion.heave_m.std() if motion.source else np.nan,
        "left": np.sqrt(variance.sum()) if motion.source or variance.any() else np.nan,
    }
    cell_flags: Integers = Flag.MOTION_LEFT.value * is_doubted.astype(np.int64)
    body = {
        "motion": table,
        "afloat": window.water.is_afloat,
        "cells": {"depth": window.water.surface_m - window.height_m},
    }
    return Section(body, Flag.MOTION_LEFT.value * bool(is_doubted.any()), cell_flags)


def doubted_bins(review: Review, variation: Variation) -> Mask | None:
    """[cell, frequency]: the bins that hold too much of the head's motion. None if none does."""
    left, spectra = _along_beams(review, review.motion_left.density), variation.spectra
    if left is None or spectra is None:
        return None
    usable = variation.usable[..., None]
    density = spectra.density.sum(axis=0, where=usable) / np.maximum(usable.sum(axis=0), 1)
    is_doubted = (left > _BAND_SHARE * density) & (density > 0)
    return np.asarray(is_doubted) if is_doubted.any() else None


def motion_spectra(review: Review, doubted: Mask | None, cells: Integers, bands: Bands) -> dict[str, Any]:
    """The `motion` table of a `spectra` message; empty for a head that kept still."""
    left = review.motion_left
    if left.removed is None and doubted is None:
        return {}
    removed = _along_beams(review, None if left.removed is None else left.removed.density)
    is_left = np.zeros((len(cells), len(bands.bins)), np.bool_)
    if doubted is not None:
        is_left = bands.mean(doubted[cells].astype(np.float64)) > 0.25
    return {"motion": {"removed": None if removed is None else bands.mean(removed), "in_doubt": is_left}}


def _along_beams(review: Review, density: Floats | None) -> Floats | None:
    """[frequency] from [east/north/up, frequency]: the mean over the channels."""
    if density is None:
        return None
    window = review.motion.window
    return np.asarray(
        ((np.array(window.plan.geometry.vectors) @ window.attitude.T) ** 2).mean(axis=0) @ density
    )
