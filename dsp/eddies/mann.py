"""Mann's spectral tensor of sheared turbulence (J. Fluid Mech. 273, 1994), tabulated for integrals over it.

A *shape* is a pair of his length L and shear distortion Γ; the level ε^(2/3) only scales the tensor. Lengths
and wavenumbers along the flow rise in the same steps, so another L is the same table read further along.
All are in units of the shortest L.
"""

from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from dsp.compiled import Floats, Samples

# In E(k) = α·ε^(2/3)·k^(−5/3); u's spectrum along the flow then has the constant 0.5.
_KOLMOGOROV_3D = 0.5 * 55 / 18
LOG_STEP = float(np.log(2) / 2)
LENGTHS = np.exp(LOG_STEP * np.arange(16))
DISTORTIONS = np.arange(6.0)
SHAPES = len(LENGTHS) * len(DISTORTIONS)
WAVENUMBERS = np.exp(LOG_STEP * np.arange(-20, 9))
# The tensor's terms by index. The first `EVEN` are unchanged by a left-right reflection.
COMPONENTS = ((0, 0), (1, 1), (2, 2), (0, 2), (0, 1), (1, 2))
EVEN = 4

_DIRECTIONS, _MIN_ACROSS, _MAX_ACROSS = 610, 0.05, 3000.0
# Past either end of `WAVENUMBERS`, spectra are continued for so many steps.
_BEYOND, _FINE = 30, 16


def tensor(k1: Samples, k2: Samples, k3: Samples, distortion: float | Samples) -> Samples:
    """The spectral tensor [component, ...] for L = 1 and ε = 1. The arguments broadcast."""
    level = k1**2 + k2**2
    squared = level + k3**2
    strain = np.asarray(distortion, np.float32) * _lifetime(squared)
    k30 = k3 + strain * k1
    unsheared = level + k30**2
    c1 = strain * k1**2 * (unsheared - 2 * k30**2 + strain * k1 * k30) / (squared * level)
    turned = np.arctan2(strain * k1 * np.sqrt(level), unsheared - k30 * k1 * strain)
    c2 = k2 * unsheared / (level * np.sqrt(level)) * turned
    zeta1, zeta2, stretch = c1 - k2 / k1 * c2, k2 / k1 * c1 + c2, unsheared / squared
    terms = [
        k2**2 + k30**2 - 2 * k1 * k30 * zeta1 + level * zeta1**2,
        k1**2 + k30**2 - 2 * k2 * k30 * zeta2 + level * zeta2**2,
        stretch**2 * level,
        stretch * (level * zeta1 - k1 * k30),
        level * zeta1 * zeta2 - k1 * k2 - k1 * k30 * zeta2 - k2 * k30 * zeta1,
        stretch * (level * zeta2 - k2 * k30),
    ]
    energy = np.exp(np.float32(-17 / 6) * np.log1p(unsheared)) * np.float32(_KOLMOGOROV_3D / (4 * np.pi))
    return np.asarray(np.array(terms) * energy, np.float32)


def _lifetime(squared: Samples) -> Samples:
    """Eddy lifetime at k² = `squared`: 1 / (k·√(energy of all smaller eddies)), which tends to k^(−2/3)."""
    log_k, log_lifetime = _lifetime_table()
    return np.asarray(np.exp(np.interp(np.log(squared) / 2, log_k, log_lifetime)), np.float32)


@lru_cache(maxsize=1)
def _lifetime_table() -> tuple[Floats, Floats]:
    log_k = np.linspace(-10, 20, 601)
    energy = np.exp(5 * log_k) * (1 + np.exp(2 * log_k)) ** (-17 / 6)
    steps = (energy[1:] + energy[:-1]) / 2 * (log_k[1] - log_k[0])
    smaller = np.append(np.cumsum(steps[::-1])[::-1], 0) + 1.5 * energy[-1]
    return log_k, -log_k - np.log(smaller / 1.5) / 2


@lru_cache(maxsize=1)
def _directions() -> tuple[Samples, Samples]:
    """[3, direction]: wave vectors with k1 = 1 on a spiral, even in log size and in angle; the area of each."""
    span, number = np.log(_MAX_ACROSS / _MIN_ACROSS), np.arange(_DIRECTIONS) + 0.5
    across, angle = _MIN_ACROSS * np.exp(span * number / _DIRECTIONS), np.pi * (np.sqrt(5) - 1) * number
    vectors = np.array([np.ones(_DIRECTIONS), across * np.cos(angle), across * np.sin(angle)], np.float32)
    return vectors, (2 * np.pi * across**2 * span / _DIRECTIONS).astype(np.float32)


def wave_vectors(unit_m: float) -> Samples:
    """The wave vectors [3, wavenumber, direction] in rad/m at which `integrate` needs its weights."""
    return np.asarray(_directions()[0][:, None] * (WAVENUMBERS / unit_m).astype(np.float32)[:, None])


@lru_cache(maxsize=1)
def energies() -> Samples:
    """[component, k1·L, Γ, direction]: the covariance in one unit of ln k1, for L = 1 and ε = 1."""
    vectors, area = _directions()
    steps = np.arange(len(WAVENUMBERS) + len(LENGTHS) - 1)
    k1 = (WAVENUMBERS[0] * np.exp(LOG_STEP * steps)).astype(np.float32)
    table = np.empty((len(COMPONENTS), len(k1), len(DISTORTIONS), _DIRECTIONS), np.float32)
    distortions = DISTORTIONS.astype(np.float32)[:, None]
    # Fill row by row, so that the intermediate arrays stay in the CPU cache.
    for row, along in enumerate(k1):
        k = vectors * along
        table[:, row] = tensor(k[0], k[1], k[2], distortions) * (2 * along**3 * area)
    return table


def integrate(energy: Samples, weights: Samples, unit_m: float) -> Samples:
    """[shape, wavenumber, ...]: one of `energies`, or a sum of them, times `weights` [..., wavenumber, direction].

    The result is a covariance in one unit of ln k1, in m²/s² for ε = 1 m²/s³.
    """
    rows = energy.reshape(-1, _DIRECTIONS)
    by_length = sliding_window_view(rows, SHAPES, axis=0)[:: len(DISTORTIONS)].swapaxes(1, 2)
    columns = weights.reshape(-1, len(WAVENUMBERS), _DIRECTIONS).transpose(1, 2, 0)
    level = np.repeat((LENGTHS * unit_m) ** (2 / 3), len(DISTORTIONS)).astype(np.float32)
    summed = (by_length @ np.ascontiguousarray(columns, np.float32)).swapaxes(0, 1) * level[:, None, None]
    return np.asarray(summed.reshape(SHAPES, len(WAVENUMBERS), *weights.shape[:-2]))


def products(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """[component, ...]: what each term adds to the covariance of the velocities along two vectors [3, ...]."""
    return np.array([first[i] * second[j] + (i != j) * first[j] * second[i] for i, j in COMPONENTS])


def below(wavenumber: Floats) -> Samples:
    """[..., wavenumber]: weights on a result of `integrate` that give the covariance below each `wavenumber`."""
    table = _cumulative_weights()
    place = (np.log(np.maximum(wavenumber, 1e-30) / WAVENUMBERS[0]) / LOG_STEP + _BEYOND) * _FINE
    place = np.clip(place, 0, len(table) - 1.001)
    index = place.astype(np.int64)
    lower = table[index]
    return np.asarray(lower + (place - index).astype(np.float32)[..., None] * (table[index + 1] - lower))


def whole() -> Samples:
    """[wavenumber]: the weights that give all of the covariance."""
    return np.asarray(_cumulative_weights()[-1])


@lru_cache(maxsize=1)
def _cumulative_weights() -> Samples:
    """The integral of cubics in ln k1. Spectra are flat below the table, and fall as −5/3 above it."""
    count = len(WAVENUMBERS)
    nodes = np.arange(-_BEYOND, count + _BEYOND)
    nearest = nodes.clip(0, count - 1)
    continued = np.zeros((len(nodes), count))
    continued[np.arange(len(nodes)), nearest] = np.exp(
        LOG_STEP * (nodes - nearest) * np.where(nodes < 0, 1, -2 / 3)
    )
    # Lagrange's cubic through the four nearest nodes, at the middle of each fine step.
    x = (np.arange(_FINE)[:, None] + 0.5) / _FINE
    spline = np.hstack(
        [-x * (x - 1) * (x - 2) / 6, (x**2 - 1) * (x - 2) / 2, -x * (x + 1) * (x - 2) / 2, x * (x**2 - 1) / 6]
    )
    around = continued[(np.arange(len(nodes) - 1)[:, None] + np.arange(-1, 3)).clip(0, len(nodes) - 1)]
    steps = (spline @ around).reshape(-1, count) * LOG_STEP / _FINE
    return np.vstack([np.zeros(count), np.cumsum(steps, axis=0)]).astype(np.float32)
