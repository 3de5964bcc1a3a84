"""Mann's sheared turbulence (J. Fluid Mech. 273, 1994), as the matrix that turns random numbers into eddies.

Wave vectors are in units of 1/L, along the flow, to its left and up. Velocities are for α·ε^(2/3)·L^(2/3) = 1.
The estimator has a separate implementation, so that a mistake in one shows against the other.
"""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

_Floats = NDArray[np.floating[Any]]

# In E(k) = α·ε^(2/3)·k^(−5/3). It gives u's spectrum along the flow the usual constant, 0.5.
KOLMOGOROV_3D = 0.5 * 55 / 18
_GOLDEN = (np.sqrt(5) - 1) / 2
_SPECTRUM_WAVES = 2584


def lifetime(size: _Floats) -> _Floats:
    """How long an eddy of wavenumber `size` is sheared for, over Γ."""
    return np.asarray(np.exp(np.interp(np.log(size), *_lifetime_table())))


@lru_cache(maxsize=1)
def _lifetime_table() -> tuple[_Floats, _Floats]:
    # scipy takes a while to load, and the simple flow does not need it.
    from scipy.special import hyp2f1

    size = np.geomspace(1e-6, 1e9, 1500)
    return np.log(size), np.log(size ** (-2 / 3) / np.sqrt(hyp2f1(1 / 3, 17 / 6, 4 / 3, -(size**-2))))


def eddies(k1: _Floats, k2: _Floats, k3: _Floats, distortion: float, draws: np.ndarray) -> np.ndarray:
    """Velocities [uvw, ...] from `draws` [3, ...]. For unit draws, their covariance is the spectral tensor.

    An isotropic eddy is made at the wave vector that it had before the shear, and is then distorted
    (Mann 1998, Probab. Eng. Mech. 13, eqs. 13 to 16).
    """
    flat = k1**2 + k2**2
    now = flat + k3**2
    strain = distortion * lifetime(np.sqrt(now))
    k30 = k3 + strain * k1
    before = flat + k30**2
    size = (1 + before) ** (-17 / 12) / np.sqrt(4 * np.pi)
    u = size * (k2 * draws[2] - k30 * draws[1])
    v = size * (k30 * draws[0] - k1 * draws[2])
    w = size * (k1 * draws[1] - k2 * draws[0])
    c1 = strain * k1**2 * (before - 2 * k30**2 + strain * k1 * k30) / (now * flat)
    c2 = k2 * before / flat**1.5 * np.arctan2(strain * k1 * np.sqrt(flat), before - k30 * k1 * strain)
    return np.array([u + (c1 - k2 / k1 * c2) * w, v + (k2 / k1 * c1 + c2) * w, before / now * w])


def across_flow(k1: _Floats, offsets: _Floats) -> tuple[_Floats, _Floats, _Floats]:
    """For `k1` [row, wave]: k2, k3, and the area that each stands for.

    A row's waves lie on a spiral, evenly in log size and in angle. `offsets` [2, row] shift it.
    """
    count = k1.shape[-1]
    least, most = k1 / 20, 40 * np.hypot(k1, 5)
    span = np.log(most / least)
    radius = least * np.exp(span * (np.arange(count) + offsets[0, :, None]) / count)
    angle = 2 * np.pi * (np.arange(count) * _GOLDEN + offsets[1, :, None])
    return radius * np.cos(angle), radius * np.sin(angle), 2 * np.pi * radius**2 * span / count


def spectra(k1: _Floats, distortion: float) -> _Floats:
    """Return the one-sided spectra along the flow, as [k1, 3, 3]."""
    along = np.repeat(k1[:, None], _SPECTRUM_WAVES, axis=1)
    k2, k3, area = across_flow(along, np.full((2, len(k1)), 0.5))
    root = eddies(along, k2, k3, distortion, np.eye(3)[:, :, None, None])
    return np.asarray(2 * np.einsum("idkw,jdkw,kw->kij", root, root, area))


@lru_cache(maxsize=16)
def statistics(distortion: float) -> tuple[_Floats, float]:
    """The stress tensor, and the integral scale of u over L."""
    step = 0.4
    k1 = np.exp(np.arange(-8, 16, step))
    density = spectra(k1, distortion)
    stresses = np.tensordot(step * k1, density, 1)
    # Zero uv and vw, since the flow is symmetric from left to right.
    stresses[1, [0, 2]] = stresses[[0, 2], 1] = 0
    return stresses, float(np.pi / 2 * density[0, 0, 0] / stresses[0, 0])
