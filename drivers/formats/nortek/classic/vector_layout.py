"""The Vector's set-up."""

import numpy as np

from drivers.formats.nortek.classic import records
from drivers.formats.nortek.classic.settings import FORMAT, Settings, lacking
from drivers.formats.nortek.pulse_pairs import VECTOR_CLOCK_HZ, maybe_ambiguity_m_s
from drivers.formats.profiles import NO_CELLS, XYZ, Layout
from drivers.pings import Incomplete, Setup

# The maker's nominal sampling volume, and the limit that it advises.
RANGE_M, CELL_SIZE_M, MIN_CORRELATION_PCT = 0.157, 0.015, 70.0
# The IMU lies 0.15 m inside the housing's end cap, and a fixed probe's transmitter 0.21 m outside it.
_FIXED_LEVER_ARM_M = (-0.006, -0.006, -0.517)


def maybe_configured_rate_hz(settings: Settings) -> float | None:
    stated, recalled = (
        records.TIMER_HZ / user.averaging if user and user.averaging else None
        for user in (settings.stated_user, settings.recalled_user)
    )
    return settings.precedence.pick(stated, settings.hints.rate_hz or None, recalled)


def make_layout(settings: Settings, rate_hz: float | None, *, has_imu: bool) -> Layout | Incomplete:
    coordinates, matrix = settings.coordinates(), settings.matrix(3, by_angle=False)
    # Beam data need the probe's own matrix: those of fixed and cabled probes have opposite signs.
    no_matrix = coordinates == "beam" and matrix is None
    if rate_hz is None or no_matrix:
        return lacking(
            *("rate",) * (not rate_hz), *("coordinates",) * (not coordinates), *("beam_matrix",) * no_matrix
        )
    burst_pings, burst_interval_s = settings.duty_cycle()
    user = settings.user()
    ambiguity_m_s = maybe_ambiguity_m_s(
        user.lag_ticks if user else None, VECTOR_CLOCK_HZ, settings.frequency_khz()
    )
    # The beams count positive from the sampling volume toward the probe, which gives a cabled probe's axis as +Z.
    is_cabled = matrix is not None and matrix[2].sum() < 0
    setup = Setup(
        format=FORMAT,
        model="Vector",
        serial=settings.serial(),
        kind="velocimeter",
        coordinates=coordinates or "instrument",
        channel_vectors=XYZ,
        axis=(0.0, 0.0, 1.0 if is_cabled else -1.0),
        lever_arm_m=None if is_cabled or matrix is None else _FIXED_LEVER_ARM_M,
        beam_matrix=None if matrix is None else tuple(map(tuple, matrix.tolist())),
        range_m=(RANGE_M,),
        cell_size_m=CELL_SIZE_M,
        rate_hz=rate_hz,
        burst_pings=burst_pings,
        burst_interval_s=burst_interval_s,
        frequency_khz=settings.frequency_khz(),
        ambiguity_m_s=(ambiguity_m_s,) * 3 if ambiguity_m_s else None,
        min_correlation_pct=MIN_CORRELATION_PCT,
        has_compass=has_imu or not settings.lacks(records.HAS_COMPASS),
        remembered=settings.precedence.remembered,
        missing=() if coordinates else ("coordinates",),
    )
    absent = {
        "vertical_velocity_m_s": True,
        "boundary_distance_m": True,
        "pressure_dbar": settings.lacks(records.HAS_PRESSURE),
        "rotation": not setup.has_compass and coordinates != "earth",
    }
    return Layout(
        setup=setup,
        rows=3,
        from_rows=np.eye(4, 3),
        to_channels=matrix @ np.eye(3, 4) if matrix is not None and coordinates == "beam" else np.eye(3, 4),
        vertical_cells=0,
        nearest_vertical=NO_CELLS,
        absent=tuple(name for name, is_absent in absent.items() if is_absent),
        motion=("acceleration_m_s2", "angular_rate_rad_s") if has_imu else (),
    )
