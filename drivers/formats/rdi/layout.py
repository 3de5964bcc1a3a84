"""From an ensemble's leaders to the set-up."""

import math
import struct
from collections.abc import Mapping

import numpy as np

from drivers.formats import profiles
from drivers.formats.hints import Hints
from drivers.formats.profiles import Layout, Matrix
from drivers.formats.rdi import blocks
from drivers.pings import Coordinates, Incomplete, Setup

_COORDINATES: tuple[Coordinates, ...] = ("beam", "instrument", "ship", "earth")
_ANGLES_DEG = {0: 15.0, 1: 20.0, 2: 30.0}
_FREQUENCIES_KHZ = dict(enumerate([75.0, 150.0, 300.0, 600.0, 1200.0, 2400.0]))
_SENTINEL_FREQUENCIES_KHZ = {2: 307.2, 3: 491.52, 4: 983.04}
_MODELS_BY_FIRMWARE = {
    **dict.fromkeys([8, 16, 43, 50, 51, 52, 77, 78], "Workhorse"),
    **dict.fromkeys([47, 66], "Sentinel V"),
    **{10: "Rio Grande", 19: "Navigator", 23: "Ocean Surveyor", 34: "Explorer", 56: "RiverPro"},
}


def nominal_matrix(angle_deg: float, convex: bool = True) -> Matrix:
    """Beams to X, Y, Z and error velocity."""
    across, along = 1 / (2 * math.sin(math.radians(angle_deg))), 1 / (4 * math.cos(math.radians(angle_deg)))
    side = across if convex else -across
    scales = np.array([[side], [side], [along], [across / math.sqrt(2)]])
    return np.array(scales * [[1, -1, 0, 0], [0, 0, -1, 1], [1, 1, 1, 1], [1, 1, -1, -1]], np.float64)


def make_layout(found: Mapping[int, bytes], hints: Hints) -> Layout | Incomplete:
    """`found` holds one ensemble's blocks by column, each long enough for its cells."""
    fixed = found[blocks.FIXED]
    firmware, system, head, cells, pings, size_cm, transform, alignment, first_cm = struct.unpack_from(
        "<2xBxBB3xBHH11xBh4xH", fixed
    )
    stated_deg = fixed[58] if len(fixed) > 58 and 0 < fixed[58] < 90 else None
    angle_deg = stated_deg or _ANGLES_DEG.get(head & 3) or hints.beam_angle_deg
    if not angle_deg:
        return Incomplete(("beam_angle",), "the ensembles do not state their beam angle")
    to_beams = _maybe_own_inverse(found.get(blocks.MATRIX))
    if to_beams is None:
        nominal = nominal_matrix(angle_deg, bool(system & blocks.CONVEX))
        to_beams = np.linalg.inv(nominal).round(12).astype(np.float64)

    coordinates = _COORDINATES[transform >> 3 & 3]
    averaged = max(1, pings)
    reason = profiles.averaging_reason(averaged) or _inexact_reason(coordinates, transform, alignment)
    on_beams = coordinates == "beam" or reason is None
    range_m = profiles.cell_ranges(first_cm / 100, size_cm / 100, cells)
    # Water that moves toward the transducer is positive, so the vectors point into the housing.
    vectors = profiles.as_vectors(to_beams[:, :3]) if on_beams else profiles.XYZ
    vertical_cells, nearest = 0, profiles.NO_CELLS
    if blocks.VERTICAL_VELOCITY in found:
        vertical_cells, step_cm, start_cm = struct.unpack_from("<2xH2x2H", found[blocks.VERTICAL_LEADER])
        if on_beams:
            vectors += ((0.0, 0.0, 1.0),)
            nearest = profiles.nearest_cells(range_m, start_cm / 100, step_cm / 100, vertical_cells)

    model = _MODELS_BY_FIRMWARE.get(firmware, "RDI profiler")
    serial = int.from_bytes(fixed[54:58], "little") if len(fixed) >= 58 else 0
    ambiguity_m_s = int.from_bytes(found.get(blocks.PING_SETUP, b"")[24:26], "little") / 1000
    setup = Setup(
        format="pd0",
        model=model,
        serial=str(serial or ""),
        kind="profiler",
        coordinates=coordinates,
        channel_vectors=vectors,
        has_vertical_beam=len(nearest) > 0,
        axis=(0.0, 0.0, -1.0),
        beam_angle_deg=float(angle_deg),
        range_m=range_m,
        cell_size_m=size_cm / 100,
        rate_hz=hints.rate_hz,
        frequency_khz=(_SENTINEL_FREQUENCIES_KHZ if model == "Sentinel V" else _FREQUENCIES_KHZ).get(
            system & 7
        ),
        pings_averaged=averaged,
        ambiguity_m_s=(ambiguity_m_s,) * (4 + (len(nearest) > 0)) if ambiguity_m_s else None,
        min_correlation_pct=25.0,  # just under RDI's 64 counts, so that 64 itself passes
        mean_only_reason=reason,
    )
    present = {
        "vertical_velocity_m_s": vertical_cells > 0,
        "correlation_pct": blocks.CORRELATION in found,
        "amplitude_db": blocks.ECHO in found,
        "pressure_dbar": len(found[blocks.VARIABLE]) >= 52,
        "battery_v": False,
        "boundary_distance_m": False,
    }
    return Layout(
        setup=setup,
        rows=4,
        from_rows=np.eye(4),
        to_channels=np.eye(4) if coordinates == "beam" else to_beams if on_beams else np.eye(3, 4),
        vertical_cells=vertical_cells,
        nearest_vertical=nearest,
        absent=tuple(name for name, there in present.items() if not there),
    )


def _maybe_own_inverse(block: bytes | None) -> Matrix | None:
    """The inverse of the unit's calibrated matrix, if that describes four beams of unit length."""
    if block is None:
        return None
    matrix = np.frombuffer(block, "<i2", 16, 2).reshape(4, 4) / 10000
    if abs(np.linalg.det(matrix)) < 1e-3:
        return None
    inverse = np.linalg.inv(matrix).astype(np.float64)
    return inverse if np.allclose(np.linalg.norm(inverse[:, :3], axis=1), 1, atol=0.05) else None


def _inexact_reason(coordinates: Coordinates, transform: int, alignment: int) -> str | None:
    if coordinates == "beam":
        return None
    if transform & blocks.BINS_MAPPED:
        return f"recorded in {coordinates} coordinates with bin mapping, which mixes the beams' cells"
    if coordinates == "ship" or (coordinates == "earth" and alignment):
        return f"recorded in {coordinates} coordinates aligned to a vessel, so the beams cannot be recovered"
    return None
