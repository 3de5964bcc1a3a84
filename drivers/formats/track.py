"""What the makers' bottom tracks share.

Both give the bed's velocity past the head, signed as the water's is. The head's own is its opposite.
"""

from functools import lru_cache

import numpy as np

from drivers.formats.profiles import Matrix
from drivers.pings import Samples, Vector


def solve_beams(vectors: tuple[Vector, ...], beams_m_s: Matrix) -> Matrix:
    """[ping, beam] to [ping, 3]: X, Y and Z from all the beams, or from the three that found the bed."""
    found = ~np.isnan(beams_m_s)
    weights = _solutions(vectors)[found @ (1 << np.arange(len(vectors)))]
    return np.asarray((weights * np.where(found, beams_m_s, 0)[:, None]).sum(axis=2))


@lru_cache(maxsize=16)
def _solutions(vectors: tuple[Vector, ...]) -> Matrix:
    """[set of beams as bits, 3, beam]: the least-squares weights, or NaN where those beams are too few."""
    solutions = np.full((1 << len(vectors), 3, len(vectors)), np.nan)
    for bits in range(len(solutions)):
        used = np.array(vectors) * (bits >> np.arange(len(vectors)) & 1)[:, None]
        if np.linalg.matrix_rank(used, tol=0.05) == 3:
            solutions[bits] = np.linalg.pinv(used)
    return solutions


def head_velocity_m_s(bed_m_s: Matrix, rotation: Samples, axis: Vector) -> Samples:
    """Return the head's velocity [ping, 3], or NaN if it looks up: the surface or ice may be moving."""
    looks_up = rotation[:, 2] @ axis > 0
    return np.where(looks_up[:, None], np.nan, -bed_m_s).astype(np.float32)
