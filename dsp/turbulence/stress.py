"""Solves for the Reynolds stresses, in m²/s², of any head.

A beam along e has the noise-free variance v = eᵀ·R·e. Stacked, v = Q·r with r the terms of R
(Thiébaut et al. 2020). Beams fix only part of r, so r = r₀ + Q⁺(v − Q·r₀), with r₀ from the
covariance of the instantaneous velocities. With r as all nine terms, the result is the same in any
frame: it is solved once in the instrument's axes, and tilt and heading only turn it.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from dsp.compiled import Floats
from dsp.geometry import Geometry, channel_mask

TERMS = {"uu": (0, 0), "vv": (1, 1), "ww": (2, 2), "uv": (0, 1), "uw": (0, 2), "vw": (1, 2)}

# Q⁺ drops combinations that the beams see this weakly, since they are mostly amplified noise. r₀ gives them.
_WEAKEST_SEEN = 0.01
# The assumed uu : vv : ww of eddies the size of the beam spread, between isotropic and the whole tensor's.
_SMALL_EDDY_SHAPE = np.diag([2.0, 2.0, 1.0])
# Usual sizes of `TERMS` over a rough bed, from σv = 0.75 σu and σw = 0.56 σu; a cross term stands twice in R.
_USUAL_SIZE = np.array([1, 0.56, 0.31, 0.75, 0.56, 0.42])
_TIMES_IN_TENSOR = np.array([1, 1, 1, 2, 2, 2])
# A term counts as measured if r₀ can move it by no more than this: `uu` up to 8° off a five-beam head's axis.
_MAX_FROM_PRIOR = 0.25


@dataclass(frozen=True, eq=False)
class Solver:
    """Linear maps to the flattened R, from the joint channels' covariance and every channel's variance."""

    from_covariance: Floats  # [9, joint, joint]
    from_variance: Floats  # [9, channel]
    # [9, 9]: projects a tensor on what is measured.
    measured: Floats
    # False where the channels give no three-dimensional velocity, so no r₀.
    has_prior: bool


def beam_rows(vectors: Floats) -> tuple[Floats, Floats]:
    """Q and Q⁺ for beams [beam, 3]."""
    rows = np.einsum("bi,bj->bij", vectors, vectors).reshape(-1, 9)
    return rows, np.linalg.pinv(rows, rcond=_WEAKEST_SEEN)


@lru_cache(maxsize=512)
def solver_for(geometry: Geometry, bits: int) -> Solver:
    """The solver that uses the channels whose bits are set."""
    used = channel_mask(bits, geometry.channels)
    vectors = np.array(geometry.vectors) * used[:, None]
    joint = geometry.joint
    inverse = geometry.inverses[bits % 2**joint]
    has_prior = geometry.rank == 3 and bool(np.isfinite(inverse).all())
    prior = np.zeros((9, joint, joint))
    if has_prior:
        prior = np.einsum("ia,jb->ijab", inverse, inverse).reshape(9, joint, joint)
    if geometry.coincident:
        return Solver(prior, np.zeros((9, geometry.channels)), np.eye(9) * has_prior, has_prior)
    if has_prior:
        prior = prior + _small_eddy_correction(vectors[:joint], inverse, used[:joint])
    rows, rows_inverse = beam_rows(vectors)
    measured = rows_inverse @ rows
    return Solver(np.tensordot(np.eye(9) - measured, prior, 1), rows_inverse, measured, has_prior)


def _small_eddy_correction(vectors: Floats, inverse: Floats, used: Floats) -> Floats:
    """What to add to r₀ because eddies smaller than the beam spread differ between beams.

    The inverse amplifies them as it does noise. With a beam to spare, their variance shows in the
    misfit (the error velocity); it is taken out of each beam and put back with a usual shape.
    """
    misfit = np.diag(used) - vectors @ inverse
    spare_beams = np.trace(misfit)
    if spare_beams < 0.5:
        return np.zeros((9, *misfit.shape))
    shape = _SMALL_EDDY_SHAPE / (np.trace(vectors @ _SMALL_EDDY_SHAPE @ vectors.T) / used.sum())
    return np.asarray(np.multiply.outer((shape - inverse @ inverse.T).ravel(), misfit / spare_beams))


def term_selectors(frames: Floats) -> Floats:
    """[cell, term, 9]: each picks one of `TERMS` from a flattened tensor. Rows of `frames` are u, v, w."""
    first, second = np.array(list(TERMS.values())).T
    outer: Floats = np.einsum("cti,ctj->ctij", frames[:, first], frames[:, second])
    return ((outer + outer.swapaxes(2, 3)) / 2).reshape(len(frames), len(TERMS), 9)


def is_measured(selectors: Floats, measured: Floats) -> np.ndarray:
    """[cell, term]: whether the beams fix the term, or it rests on r₀."""
    from_prior = (selectors - selectors @ measured) @ selectors.swapaxes(1, 2)
    return np.asarray(np.abs(from_prior) @ (_USUAL_SIZE * _TIMES_IN_TENSOR) <= _MAX_FROM_PRIOR * _USUAL_SIZE)
