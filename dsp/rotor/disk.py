"""Averages over a rotor's disk, by exact strips of the circle (Mullings et al. 2023, eq. 3)."""

import numpy as np

from dsp.compiled import Floats, Samples, ping_kernel


@ping_kernel
def strip_shares(height_m: Floats, thickness_m: float, hub_m: float, diameter_m: float) -> Floats:
    """The share of the disk's area in each cell's strip.

    With no thickness, the cells are points that stand for the whole disk together: a probe, or a level beam.
    """
    shares = np.empty(len(height_m))
    for cell in range(len(height_m)):
        if thickness_m == 0:
            shares[cell] = 1 / len(height_m)
        else:
            middle, half = 2 * (height_m[cell] - hub_m) / diameter_m, thickness_m / diameter_m
            shares[cell] = _share_below(middle + half) - _share_below(middle - half)
    return shares


@ping_kernel
def _share_below(radii: float) -> float:
    """The share of a circle below a chord `radii` above its centre; zero if that is NaN."""
    if np.isnan(radii):
        return 0.0
    y = min(1.0, max(-1.0, radii))
    return float(0.5 + (y * np.sqrt(1 - y * y) + np.arcsin(y)) / np.pi)


def cube_mean(values: Floats, shares: Floats, min_coverage: float) -> float:
    """(Σ xᵢ³·Aᵢ / Σ Aᵢ)^(1/3) over the cells that have a value; NaN if they cover too little."""
    seen = np.isfinite(values) & (shares > 0)
    coverage = shares[seen].sum()
    if coverage >= max(min_coverage, 1e-9):
        return float(np.cbrt(values[seen] ** 3 @ shares[seen] / coverage))
    return np.nan


def value_at(heights_m: Floats, height_m: Floats, values: Floats, thickness_m: float) -> Floats:
    """Interpolate `values` to `heights_m`; NaN further than one cell from any that has a value."""
    seen = np.flatnonzero(np.isfinite(values) & np.isfinite(height_m))
    if not len(seen):
        return np.full(len(heights_m), np.nan)
    seen = seen[np.argsort(height_m[seen])]
    is_near = np.abs(heights_m[:, None] - height_m[seen]).min(axis=1) <= thickness_m
    return np.where(is_near, np.interp(heights_m, height_m[seen], values[seen]), np.nan)


@ping_kernel
def disk_flow(
    velocity_m_s: Samples, mean_speed_m_s: Floats, uu_m2_s2: Floats, height_m: Samples, thickness_m: Floats,
    hub_m: Floats, diameter_m: float, min_coverage: float, slack_speed_m_s: float,
) -> Samples:  # fmt: skip
    """[speed, rolling intensity, coverage] by ping, from velocity [axis, cell, ping] and the rest [ping, cell]."""
    _, cells, pings = velocity_m_s.shape
    result = np.full((3, pings), np.nan, np.float32)
    heights = np.empty(cells)
    for ping in range(pings):
        for cell in range(cells):
            heights[cell] = height_m[ping, cell]
        shares = strip_shares(heights, thickness_m[ping], hub_m[ping], diameter_m)
        seen = east = north = known = speed = variance = 0.0
        for cell in range(cells):
            if not np.isnan(velocity_m_s[0, cell, ping]):
                seen += shares[cell]
                east += shares[cell] * velocity_m_s[0, cell, ping]
                north += shares[cell] * velocity_m_s[1, cell, ping]
            if not np.isnan(uu_m2_s2[ping, cell]):
                known += shares[cell]
                speed += shares[cell] * mean_speed_m_s[ping, cell]
                variance += shares[cell] * uu_m2_s2[ping, cell]
        result[2, ping] = seen
        if seen > 0 and seen >= min_coverage:
            # Project on the disk's mean direction, since noise across it would add to each cell's speed.
            length, cubes = np.hypot(east, north), 0.0
            for cell in range(cells):
                along = (velocity_m_s[0, cell, ping] * east + velocity_m_s[1, cell, ping] * north) / length
                cubes += 0.0 if np.isnan(along) else shares[cell] * along**3
            result[0, ping] = np.cbrt(max(cubes, 0.0) / seen)
        if known > 0 and known >= min_coverage and speed / known > slack_speed_m_s and variance >= 0:
            result[1, ping] = np.sqrt(variance / known) / (speed / known)
    return result


@ping_kernel
def smoothed(time_ns: np.ndarray, values: Samples, time_constant_s: float, state: Floats) -> Floats:
    """An exponential mean that passes over NaN. `state` (mean, weight, last time) begins as zeros."""
    result = np.empty(len(values))
    for ping in range(len(values)):
        if not np.isnan(values[ping]):
            time_s = time_ns[ping] * 1e-9
            state[1] = state[1] * np.exp(min(0.0, state[2] - time_s) / time_constant_s) + 1
            state[0] += (values[ping] - state[0]) / state[1]
            state[2] = time_s
        result[ping] = state[0] if state[1] else np.nan
    return result
