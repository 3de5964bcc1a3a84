"""Tests the assumption, behind every velocity and stress, that a profiler's beams are in the same flow."""

from functools import lru_cache

import numpy as np

from dsp.compiled import Floats, Mask
from dsp.geometry import Geometry, channel_mask
from dsp.turbulence.mean import MeanFlow
from dsp.turbulence.variation import Variation

_SIGMAS = 4.0
# Limits as shares of the speed: on the beams' disagreement, and on a dip in the profile.
_MAX_DISAGREEMENT, _MAX_DIP = 0.05, 0.1
# The limit on the ratio of the highest beam's ε^(2/3) to the lowest's.
_MAX_LEVEL_RATIO = 2.0


@np.errstate(divide="ignore", invalid="ignore")
def means_disagree(variation: Variation, mean: MeanFlow, geometry: Geometry, eddy_s: float) -> Mask:
    """Return the cells in which no one velocity explains the beams' means. It needs a redundant beam.

    `eddy_s` is about how long the largest eddies take to pass.
    """
    differ = np.zeros(len(mean.frames), np.bool_)
    patterns = (1 << np.arange(geometry.channels)) @ variation.usable
    for bits in set(patterns.tolist()):
        these, (misfit, gain) = patterns == bits, _misfit_of(geometry, bits)
        if (spare := round(np.trace(misfit))) < 1:
            continue
        squares = ((misfit @ np.nan_to_num(variation.mean[:, these])) ** 2).sum(axis=0) / spare
        sampling = variation.variance_of_mean(misfit / spare, these, eddy_s)
        is_large = gain * np.sqrt(squares) > _MAX_DISAGREEMENT * mean.speed_m_s[these]
        differ[these] = is_large & (squares > _SIGMAS**2 * sampling)
    return differ


@lru_cache(maxsize=512)
def _misfit_of(geometry: Geometry, bits: int) -> tuple[Floats, float]:
    """Return the projection onto these beams' misfit, and the gain from a beam's error to the velocity."""
    used = channel_mask(bits, geometry.channels)
    vectors = np.array(geometry.vectors) * used[:, None]
    inverse = np.linalg.pinv(vectors, rcond=1e-2)
    return np.diag(used) - vectors @ inverse, float(np.linalg.norm(inverse, 2))


@np.errstate(divide="ignore", invalid="ignore")
def levels_disagree(level: Floats, error: Floats) -> Mask:
    """Return the cells whose beams differ in ε^(2/3) [channel, cell], which isotropy would make equal."""
    most, least = np.fmax.reduce(level - _SIGMAS / 2 * error), np.fmin.reduce(level + _SIGMAS / 2 * error)
    return np.asarray((least > 0) & (most > _MAX_LEVEL_RATIO * least))


def in_a_dip(variation: Variation, mean: MeanFlow, of_uu: Floats, speed_m_s: Floats, eddy_s: float) -> Mask:
    """Return the cells in which the speed dips under the profile's concave hull, as in a wake.

    A wake is as narrow as it is high, so beams either side of it agree and still miss its core. `of_uu`
    [cell, channel, channel] gives `uu` from the beams' covariances.
    """
    dips = np.zeros(len(speed_m_s), np.bool_)
    good = np.flatnonzero(np.isfinite(speed_m_s) & variation.usable.any(axis=0))
    if len(good) < 5:
        return dips
    velocity = mean.mean_m_s[:2, good]
    along = velocity.sum(axis=1) @ velocity / np.hypot(*velocity.sum(axis=1))
    # Skip the test if layers run in different directions, which would look like a dip.
    if (along < 0.9 * speed_m_s[good]).any():
        return dips
    # Cap each cell at its faster neighbour, so that one fast cell does not put all the others in a dip.
    steady = np.minimum(along, np.fmax(np.append(np.nan, along[:-1]), np.append(along[1:], np.nan)))
    hull = _upper_hull(good.astype(np.float64), steady)
    sampling = np.sqrt(variation.variance_of_mean(of_uu[good], good, eddy_s))
    dips[good] = hull - along > np.maximum(_MAX_DIP * hull, _SIGMAS * sampling)
    return dips


def _upper_hull(x: Floats, y: Floats) -> Floats:
    """The least concave curve that lies on or over the points."""
    corners: list[tuple[float, float]] = []
    for point in zip(x.tolist(), y.tolist(), strict=True):
        while len(corners) > 1:
            (x0, y0), (x1, y1) = corners[-2:]
            if (y1 - y0) * (point[0] - x0) > (point[1] - y0) * (x1 - x0):
                break
            corners.pop()
        corners.append(point)
    return np.asarray(np.interp(x, *np.array(corners).T))
