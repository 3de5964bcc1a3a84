"""Echo strength and correlation, and what the surface or the bed does to a profiler's cells."""

import numpy as np

from drivers.pings import Setup
from monitor.simulator.flow import Floats
from monitor.simulator.geometry import Geometry

NEAR_ECHO_DB = 85.0
NOISE_FLOOR_DB = 28.0
ABSORPTION_DB_M = 0.2
BOUNDARY_ECHO_DB = 35.0
SIDE_LOBE_ECHO_DB = 10.0
CLEAN_CORRELATION_PCT = 94.0
LOST_CORRELATION_PCT = 25.0
# Cells in a side lobe read slow and noisy at good correlation, since they also hear the still boundary.
SIDE_LOBE_GAIN = 0.6
SIDE_LOBE_NOISE_M_S = 0.25
LOST_RANGE_M_S = 2.0
# A beam within 20° of level has no side-lobe echo: the nearest boundary is too far off its axis.
LEVEL_RISE = 0.34


def apply_echo(
    setup: Setup,
    geometry: Geometry,
    depth_m: Floats,
    velocity_m_s: Floats,
    random: np.random.Generator,
    height_m: Floats,
    rise: Floats,
) -> tuple[Floats, Floats, Floats]:
    """Velocity, correlation and amplitude [ping, channel, cell], given the depth of water at each ping.

    `height_m` [ping] is the transducer's, and `rise` [ping, channel] the upward part of each beam.
    """
    shape = velocity_m_s.shape
    correlation = CLEAN_CORRELATION_PCT + 8 * (random.random(shape, dtype=np.float32) - 0.5)
    flicker_db = 2 * (random.random(shape, dtype=np.float32) - 0.5)
    if setup.kind == "velocimeter":
        return velocity_m_s, correlation, flicker_db + 60.0

    # Everything below is in metres along each beam.
    cosine, rise, height_m = geometry.cosine[:, None], rise[..., None], height_m[:, None, None]
    path = (np.array(setup.range_m) / cosine).astype(np.float32)
    cell = (setup.cell_size_m / cosine).astype(np.float32)
    nearest = np.where(rise > 0, depth_m[:, None, None] - height_m, height_m)
    past_nearest = (path - nearest.astype(np.float32)) / cell
    past_boundary = (path - (nearest / np.maximum(np.abs(rise), 1e-3)).astype(np.float32)) / cell
    past_nearest = np.where(np.abs(rise) < LEVEL_RISE, past_boundary, past_nearest)

    water_db = NEAR_ECHO_DB - 20 * np.log10(np.maximum(path, 1.0)) - ABSORPTION_DB_M * path
    water_db = np.maximum(water_db, NOISE_FLOOR_DB + 15)
    fading = np.clip((past_boundary - 2) / 3, 0, 1)
    amplitude = water_db + (NOISE_FLOOR_DB - water_db) * fading + flicker_db
    amplitude += np.maximum(
        BOUNDARY_ECHO_DB * _pulse(past_boundary), SIDE_LOBE_ECHO_DB * _pulse(past_nearest)
    )

    velocity = velocity_m_s.copy()
    spoiled, lost = past_nearest > -0.5, past_boundary > 0.5
    side_lobe_m_s = random.normal(0, SIDE_LOBE_NOISE_M_S, spoiled.sum())
    velocity[spoiled] = SIDE_LOBE_GAIN * velocity[spoiled] + side_lobe_m_s
    correlation[spoiled] -= 15
    velocity[lost] = random.uniform(-LOST_RANGE_M_S, LOST_RANGE_M_S, lost.sum())
    correlation[lost] = LOST_CORRELATION_PCT + random.uniform(-20, 20, lost.sum())
    return velocity, correlation, amplitude


def _pulse(cells_away: Floats) -> Floats:
    # The cap keeps the result clear of denormal numbers, which are slow.
    return np.exp(-np.minimum(cells_away**2, 30))
