"""Linear waves on a current that is uniform with depth."""

import numpy as np

from dsp.compiled import Floats

GRAVITY_M_S2 = 9.81
SEAWATER_KG_M3 = 1025.0
ATMOSPHERE_DBAR = 10.13
# A sensor that reads less is taken to be absent, unzeroed or in air.
MIN_SUBMERSION_M = 0.3
_WAVENUMBERS_RAD_M = np.geomspace(1e-3, 100, 200)


def pressure_depth_m(pressure_dbar: np.ndarray) -> np.ndarray:
    return np.asarray(pressure_dbar * (1e4 / (SEAWATER_KG_M3 * GRAVITY_M_S2)))


def intrinsic_rad_s(wavenumber_rad_m: Floats, depth_m: float) -> Floats:
    """The wave frequency relative to the moving water: √(g·k·tanh(k·d))."""
    return np.sqrt(GRAVITY_M_S2 * wavenumber_rad_m * np.tanh(wavenumber_rad_m * depth_m))


def wavenumber_rad_m(frequency_hz: Floats, depth_m: float, current_m_s: Floats | float) -> Floats:
    """Solve ω = √(g·k·tanh(k·d)) + k·U, with U along the waves. NaN where an opposing current blocks them."""
    table = _WAVENUMBERS_RAD_M
    wanted, current = np.broadcast_arrays(2 * np.pi * frequency_hz, current_m_s)
    still = intrinsic_rad_s(table, depth_m)
    passed = (still + table * current[..., None] >= wanted[..., None]).argmax(axis=-1)
    above = np.maximum(passed, 1)
    low, high = (still[i] + table[i] * current for i in (above - 1, above))
    found = table[above - 1] + (table[above] - table[above - 1]) * (wanted - low) / (high - low)
    return np.where(passed > 0, found, np.nan)


def pressure_response(wavenumber_rad_m: Floats, depth_m: float, height_m: float | Floats) -> Floats:
    """cosh(k·z) / cosh(k·d), in a form that does not overflow."""
    decay = np.exp(wavenumber_rad_m * (height_m - depth_m))
    bed = (1 + np.exp(-2 * wavenumber_rad_m * height_m)) / (1 + np.exp(-2 * wavenumber_rad_m * depth_m))
    return np.asarray(decay * bed)


def orbital_power(wavenumber_rad_m: Floats, depth_m: float, height_m: Floats) -> tuple[Floats, Floats]:
    """[height, wavenumber]: horizontal and vertical velocity variance for each m² of elevation variance."""
    k, z = wavenumber_rad_m, np.clip(height_m, 0, depth_m)[:, None]
    scale = GRAVITY_M_S2 * k / np.tanh(k * depth_m) / (1 + np.exp(-2 * k * depth_m)) ** 2
    # The caps keep clear of denormal numbers, which are slow.
    direct, mirrored = np.exp(np.maximum(k * (z - depth_m), -50)), np.exp(np.maximum(-k * (z + depth_m), -50))
    return scale * (direct + mirrored) ** 2, scale * (direct - mirrored) ** 2


def beam_gain(wavenumber_rad_m: Floats, height_m: float, aside_m: float, away_m: float) -> Floats:
    """By how much two opposite beams overstate a wave's u, since they meet its w in different phases.

    The beams are `aside_m` either side of the axis, at `away_m` above the head. The gain is at least 0.5.
    """
    phase = wavenumber_rad_m * aside_m
    vertical = np.tanh(wavenumber_rad_m * height_m) * wavenumber_rad_m * away_m
    gain = np.cos(phase) + vertical * np.sinc(phase / np.pi)
    return np.asarray(np.maximum(np.abs(gain), 0.5))
