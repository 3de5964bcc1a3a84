"""Whether a profiler's beams stand in the same water, as every velocity and stress takes them to."""

from functools import lru_cache

import numpy as np

from dsp.compiled import Floats, Mask
from dsp.geometry import Geometry, channel_mask
from dsp.turbulence.mean import MeanFlow
from dsp.turbulence.variation import Variation

_SIGMAS = 4.0
# Shares of the speed: of the beams' disagreement about it, and of a dip in its profile.
_MOST_DISAGREEMENT, _MOST_DIP = 0.05, 0.1
# Between the beams with the most and the least of the small eddies, in ε^(2/3).
_MOST_LEVEL_RATIO = 2.0


@np.errstate(divide="ignore", invalid="ignore")
def means_disagree(variation: Variation, mean: MeanFlow, geometry: Geometry, eddy_s: float) -> Mask:
    """[cell]: no one velocity explains the beams' means. It takes a beam to spare.

    `eddy_s` is about how long the largest eddies take to pass.
    """
    differ, patterns = (
        np.zeros(len(mean.frames), np.bool_),
        (1 << np.arange(geometry.channels)) @ variation.usable,
    )
    for bits in set(patterns.tolist()):
        these, (misfit, gain) = patterns == bits, _misfit_of(geometry, bits)
        if (spare := round(np.trace(misfit))) < 1:
            continue
        squares = ((misfit @ np.nan_to_num(variation.mean[:, these])) ** 2).sum(axis=0) / spare
        by_chance = variation.variance_of_mean(misfit / spare, these, eddy_s)
        is_large = gain * np.sqrt(squares) > _MOST_DISAGREEMENT * mean.speed_m_s[these]
        differ[these] = is_large & (squares > _SIGMAS**2 * by_chance)
    return differ


@lru_cache(maxsize=512)
def _misfit_of(geometry: Geometry, bits: int) -> tuple[Floats, float]:
    """What takes from these beams the part that no velocity explains; and how far an error moves that velocity."""
    used = channel_mask(bits, geometry.channels)
    vectors = np.array(geometry.vectors) * used[:, None]
    inverse = np.linalg.pinv(vectors, rcond=1e-2)
    return np.diag(used) - vectors @ inverse, float(np.linalg.norm(inverse, 2))


@np.errstate(divide="ignore", invalid="ignore")
def levels_disagree(level: Floats, error: Floats) -> Mask:
    """[cell], from each beam's ε^(2/3) [channel, cell]. Small eddies are alike in all directions."""
    most, least = np.fmax.reduce(level - _SIGMAS / 2 * error), np.fmin.reduce(level + _SIGMAS / 2 * error)
    return np.asarray((least > 0) & (most > _MOST_LEVEL_RATIO * least))


def in_a_dip(variation: Variation, mean: MeanFlow, of_uu: Floats, speed_m_s: Floats, eddy_s: float) -> Mask:
    """[cell]: the profile sags, as in a wake, which is as narrow across the flow as it is high.

    Beams either side of it agree with each other, and still miss its core. `of_uu` [cell, channel, channel]
    makes `uu` of the beams' covariances.
    """
    dips, good = (
        np.zeros(len(speed_m_s), np.bool_),
        np.flatnonzero(np.isfinite(speed_m_s) & variation.usable.any(axis=0)),
    )
    if len(good) < 5:
        return dips
    velocity = mean.mean_m_s[:2, good]
    along = velocity.sum(axis=1) @ velocity / np.hypot(*velocity.sum(axis=1))
    # Layers that run different ways are another matter.
    if (along < 0.9 * speed_m_s[good]).any():
        return dips
    # One fast cell must not put all the others in a dip.
    steady = np.minimum(along, np.fmax(np.append(np.nan, along[:-1]), np.append(along[1:], np.nan)))
    outline = _concave_outline(good.astype(np.float64), steady)
    by_chance = np.sqrt(variation.variance_of_mean(of_uu[good], good, eddy_s))
    dips[good] = outline - along > np.maximum(_MOST_DIP * outline, _SIGMAS * by_chance)
    return dips


def _concave_outline(x: Floats, y: Floats) -> Floats:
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
