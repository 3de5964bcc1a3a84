"""Linear waves on a current that is uniform with depth."""

import numpy as np

from dsp.compiled import Floats

GRAVITY_M_S2 = 9.81
SEAWATER_KG_M3 = 1025.0
# A sensor that reads less is taken to be absent, unzeroed or in air.
MIN_SUBMERSION_M = 0.3
_WAVENUMBERS_RAD_M = np.geomspace(1e-4, 100, 2000)


def pressure_depth_m(pressure_dbar: np.ndarray) -> np.ndarray:
    return np.asarray(pressure_dbar * (1e4 / (SEAWATER_KG_M3 * GRAVITY_M_S2)))


def intrinsic_rad_s(wavenumber_rad_m: Floats, depth_m: float) -> Floats:
    """The frequency that the moving water feels."""
    return np.sqrt(GRAVITY_M_S2 * wavenumber_rad_m * np.tanh(wavenumber_rad_m * depth_m))


def wavenumber_rad_m(frequency_hz: Floats, depth_m: float, current_m_s: float) -> Floats:
    """Solve ω = √(g·k·tanh(k·d)) + k·U, with U along the waves. NaN where an opposing current blocks them."""
    seen_rad_s = intrinsic_rad_s(_WAVENUMBERS_RAD_M, depth_m) + _WAVENUMBERS_RAD_M * current_m_s
    rising = slice(0, int(np.argmax(seen_rad_s)) + 1)
    return np.interp(2 * np.pi * frequency_hz, seen_rad_s[rising], _WAVENUMBERS_RAD_M[rising], right=np.nan)


def pressure_response(wavenumber_rad_m: Floats, depth_m: float, height_m: float | Floats) -> Floats:
    """cosh(k·z) / cosh(k·d), in a form that does not overflow."""
    decay = np.exp(wavenumber_rad_m * (height_m - depth_m))
    bed = (1 + np.exp(-2 * wavenumber_rad_m * height_m)) / (1 + np.exp(-2 * wavenumber_rad_m * depth_m))
    return np.asarray(decay * bed)
