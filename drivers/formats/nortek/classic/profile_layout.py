"""Builds the set-up from a profile record and the settings."""

import math

import numpy as np

from drivers.formats import profiles
from drivers.formats.nortek.classic import records
from drivers.formats.nortek.classic.settings import FORMAT, Settings, UserRecord, lacking, symmetric_matrix
from drivers.formats.profiles import Layout, Matrix
from drivers.pings import Coordinates, Incomplete, Setup

MODELS = {
    records.POINT: "Aquadopp",
    records.AWAC: "AWAC",
    records.AQUADOPP: "Aquadopp Profiler",
    records.CONTINENTAL: "Continental",
    records.HR: "Aquadopp HR",
}
BEAM_ANGLE_DEG = 25.0
# The instruments count range along the beams; cells are quoted along the axis.
SLANT = math.cos(math.radians(BEAM_ANGLE_DEG))
BLANKING_M_PER_COUNT = 0.0229
CELL_M_PER_COUNT = {190: 0.2221, 400: 0.1195, 470: 0.0945, 600: 0.0797, 1000: 0.0478, 2000: 0.0239}
_HR_M_PER_COUNT = {1000: 0.0135, 2000: 0.00675}
# The point Aquadopp's cell and its factory blanking, along the beams.
_POINT_CELL_M, _POINT_BLANKING_M = 0.75, 0.35


def values_in(record: bytes) -> int:
    """Return the number of velocities in a record, which is beams times cells."""
    if record[1] == records.POINT:
        return 3
    return (len(record) - records.DATA_OFFSETS[record[1]] - 2) // (4 if record[1] == records.HR else 3)


def describes(user: UserRecord, record: bytes) -> bool:
    return record[1] == records.POINT or (user.beams <= 3 and user.beams * user.cells == values_in(record))


def make_layout(record: bytes, settings: Settings) -> Layout | Incomplete:
    """Build a record's layout. Any user record in `settings` must be one that `describes` the record."""
    record_id, coordinates = record[1], settings.coordinates()
    beams = _maybe_beams(record, settings)
    cell_size_m, blanking_m = _cell_and_blanking_m(record_id, settings)
    matrix = settings.matrix(beams or 3, by_angle=True)
    if matrix is None and record_id == records.AWAC and beams in (2, 3):
        matrix = symmetric_matrix(beams, BEAM_ANGLE_DEG)
    if beams == 1 and coordinates == "beam":
        matrix = np.eye(1)
    missing = {
        "coordinates": coordinates is None,
        "beams": beams is None,
        "cell_size": cell_size_m is None,
        "blanking": blanking_m is None,
        "beam_matrix": coordinates == "beam" and matrix is None and record_id != records.AWAC,
    }
    if not coordinates or not beams or cell_size_m is None or blanking_m is None or missing["beam_matrix"]:
        return lacking(*(key for key, is_missing in missing.items() if is_missing))

    averaged, reason = _averaging(record_id, settings.user())
    if coordinates == "earth":
        reason = reason or profiles.EARTH_REASON
    elif matrix is None:
        reason = reason or "without the head's matrix the beams cannot be recovered"
    directions = None if matrix is None else beam_vectors(matrix)
    axis = (1.0, 0.0, 0.0) if beams == 2 else (0.0, 0.0, 1.0)
    cosine = None if directions is None else float(np.clip((directions @ axis).mean(), -1, 1))
    along_axis = abs(cosine or 0.0) if record_id == records.POINT else 1.0
    vectors, to_channels = channels(coordinates, beams, directions, reason is None)
    burst_pings, burst_interval_s = settings.duty_cycle() if record_id == records.HR else (None, None)
    setup = Setup(
        format=FORMAT,
        model=MODELS[record_id],
        serial=settings.serial(),
        kind="profiler",
        coordinates=coordinates,
        channel_vectors=profiles.as_vectors(vectors),
        axis=axis,
        beam_angle_deg=None if cosine is None else round(math.degrees(math.acos(abs(cosine))), 1),
        range_m=profiles.cell_ranges(
            (blanking_m + cell_size_m) * along_axis, cell_size_m, values_in(record) // beams
        ),
        cell_size_m=round(cell_size_m, 4),
        rate_hz=_maybe_rate_hz(record_id, settings.stated_user),  # not a recalled rate, which may be stale
        burst_pings=burst_pings,
        burst_interval_s=burst_interval_s,
        frequency_khz=settings.frequency_khz(),
        pings_averaged=averaged,
        mean_only_reason=reason,
        has_compass=not settings.lacks(records.HAS_COMPASS),
        remembered=settings.precedence.remembered,
    )
    absent = {
        "vertical_velocity_m_s": True,
        "boundary_distance_m": True,
        "correlation_pct": record_id != records.HR,
        "pressure_dbar": settings.lacks(records.HAS_PRESSURE),
        "rotation": not setup.has_compass and coordinates != "earth",
    }
    return Layout(
        setup=setup,
        rows=beams,
        from_rows=np.eye(4, beams),
        to_channels=to_channels,
        vertical_cells=0,
        nearest_vertical=profiles.NO_CELLS,
        absent=tuple(name for name, is_absent in absent.items() if is_absent),
    )


def beam_vectors(matrix: Matrix) -> Matrix:
    """Return the beams' directions [beam, 3]. Two beams lie in the plane of X and Y; one points along Z."""
    if len(matrix) == 1:
        return np.array([[0.0, 0.0, 1.0]])
    return np.asarray(np.linalg.inv(matrix) @ np.eye(len(matrix), 3), np.float64)


def channels(
    coordinates: Coordinates, beams: int, directions: Matrix | None, recover: bool
) -> tuple[Matrix, Matrix]:
    """The channels' vectors, and the matrix to them from the recorded rows once these are in XYZ."""
    if directions is not None and coordinates == "beam":
        return directions, np.eye(beams, 4)
    if directions is not None and recover:
        return directions, directions @ np.eye(3, 4)
    return np.eye(beams, 3), np.eye(beams, 4)


def _maybe_beams(record: bytes, settings: Settings) -> int | None:
    values = values_in(record)
    if record[1] == records.POINT:
        return 3
    if record[1] == records.HR and record[34] <= 3 and record[34] * record[35] == values:
        return record[34]
    possible = [beams for beams in (2, 3) if values % beams == 0]
    stated, hinted, recalled = settings.stated_user, settings.hints.beams, settings.recalled_user
    known = settings.precedence.pick(
        stated.beams if stated else None,
        hinted if hinted in (1, *possible) else None,
        recalled.beams if recalled else None,
    )
    # An HR profiler can also run on one beam, so its length alone settles nothing.
    return known or (possible[0] if len(possible) == 1 and record[1] != records.HR else None)


def _cell_and_blanking_m(record_id: int, settings: Settings) -> tuple[float | None, float | None]:
    frequency_khz = int(settings.frequency_khz() or 0)
    stated, recalled = (
        _counted_m(record_id, user, frequency_khz) for user in (settings.stated_user, settings.recalled_user)
    )
    cell_size_m = settings.precedence.pick(stated[0], settings.hints.cell_size_m, recalled[0])
    blanking_m = settings.precedence.pick(stated[1], settings.hints.blanking_m, recalled[1])
    if record_id == records.POINT:
        return cell_size_m or _POINT_CELL_M, _POINT_BLANKING_M if blanking_m is None else blanking_m
    return cell_size_m, blanking_m


def _counted_m(
    record_id: int, user: UserRecord | None, frequency_khz: int
) -> tuple[float | None, float | None]:
    unit_m = (_HR_M_PER_COUNT if record_id == records.HR else CELL_M_PER_COUNT).get(frequency_khz)
    if user is None or unit_m is None:
        return None, None
    first_m = user.blanking_counts * (unit_m if record_id == records.HR else BLANKING_M_PER_COUNT)
    if record_id == records.POINT:
        size_m = user.receive_counts * unit_m
    else:
        size_m, first_m = user.cell_counts / 256 * unit_m * SLANT, first_m * SLANT
    return (size_m, first_m - size_m) if size_m else (None, None)


def _averaging(record_id: int, user: UserRecord | None) -> tuple[int, str | None]:
    if record_id == records.HR and (user is None or user.averaging <= 1):
        # Count an HR sample as one ping: like a velocimeter's, it is a few pulse pairs within its own period.
        return 1, None
    if user is None:
        return 1, "the stream has no configuration record, and such records are usually means of pings"
    averaged = max(1, user.pings) * max(1, user.averaging)
    return averaged, profiles.averaging_reason(averaged)


def _maybe_rate_hz(record_id: int, user: UserRecord | None) -> float | None:
    if user is None:
        return None
    if record_id == records.HR:
        return records.TIMER_HZ / user.sample_ticks if 0 < user.sample_ticks < records.TIMER_HZ else None
    return 1 / user.interval_s if user.interval_s else None
