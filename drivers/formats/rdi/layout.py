"""Builds the set-up from an ensemble's leaders."""

import struct
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from drivers.formats import profiles
from drivers.formats.hints import Hints
from drivers.formats.profiles import Layout
from drivers.formats.rdi import blocks
from drivers.formats.rdi.geometry import MODELS_BY_FIRMWARE, Geometry, make_geometry
from drivers.pings import Coordinates, Incomplete, Setup

_COORDINATES: tuple[Coordinates, ...] = ("beam", "instrument", "ship", "earth")
_FREQUENCIES_KHZ = dict(enumerate([75.0, 150.0, 300.0, 600.0, 1200.0, 2400.0]))
_SENTINEL_FREQUENCIES_KHZ = {2: 307.2, 3: 491.52, 4: 983.04}
_ADAPTING_MODELS = ("RiverRay", "RiverPro")


@dataclass(frozen=True, kw_only=True, eq=False)
class Pd0Layout(Layout):
    geometry: Geometry
    is_horizontal: bool
    # True where the channels are beams worked back from X, Y, Z and error velocity.
    recovers_beams: bool
    # The correlation under which the instrument leaves a beam out of its solution.
    screened_under_pct: float
    has_track: bool
    has_navigation: bool


def make_layout(found: Mapping[int, bytes], hints: Hints, seen: int = 0) -> Pd0Layout | Incomplete:
    """Build a layout. `found` holds one ensemble's blocks by column, each long enough for its cells.

    `seen` has the `blocks.SEEN_` flags of this ensemble and those before it.
    """
    fixed = found[blocks.FIXED]
    firmware, system, cells, pings, size_cm, threshold, transform, alignment, first_cm = struct.unpack_from(
        "<2xBxB4xBHH3xB7xBh4xH", fixed
    )
    geometry = make_geometry(fixed, found.get(blocks.MATRIX), hints)
    if isinstance(geometry, Incomplete):
        return geometry

    coordinates = _COORDINATES[transform >> 3 & 3]
    averaged = max(1, pings)
    reason = profiles.averaging_reason(averaged) or _inexact_reason(
        coordinates, transform, alignment, len(geometry.to_beams)
    )
    on_beams = coordinates == "beam" or reason is None
    rows = len(geometry.to_beams)
    if coordinates == "beam" and fixed[8] == 3 and not _uses_fourth_beam(found[blocks.VELOCITY], cells):
        rows = 3
    axes = 2 if geometry.is_horizontal else 3
    range_m = profiles.cell_ranges(first_cm / 100, size_cm / 100, cells)
    vectors = profiles.as_vectors(geometry.to_beams[:rows, :3]) if on_beams else profiles.XYZ[:axes]
    vertical_cells, nearest = 0, profiles.NO_CELLS
    if blocks.VERTICAL_VELOCITY in found:
        vertical_cells, step_cm, start_cm = struct.unpack_from("<2xH2x2H", found[blocks.VERTICAL_LEADER])
        if on_beams and rows == 4:
            vectors += ((0.0, 0.0, 1.0),)
            nearest = profiles.nearest_cells(range_m, start_cm / 100, step_cm / 100, vertical_cells)

    model = MODELS_BY_FIRMWARE.get(firmware, "RDI profiler")
    serial = int.from_bytes(fixed[54:58], "little") if len(fixed) >= 58 else 0
    ambiguity_m_s = int.from_bytes(found.get(blocks.PING_SETUP, b"")[24:26], "little") / 1000
    # The error velocity goes into each of four beams by this weight, and their misfit is the sum.
    error_gain = round(float(np.abs(geometry.to_beams[:, 3]).sum()), 6)
    setup = Setup(
        format="pd0",
        model=model,
        serial=str(serial or ""),
        kind="profiler",
        coordinates=coordinates,
        channel_vectors=vectors,
        has_vertical_beam=len(nearest) > 0,
        axis=geometry.axis,
        beam_angle_deg=geometry.angle_deg,
        range_m=range_m,
        cell_size_m=size_cm / 100,
        rate_hz=hints.rate_hz,
        frequency_khz=(_SENTINEL_FREQUENCIES_KHZ if model == "Sentinel V" else _FREQUENCIES_KHZ).get(
            system & 7
        ),
        pings_averaged=averaged,
        ambiguity_m_s=(ambiguity_m_s,) * (rows + (len(nearest) > 0)) if ambiguity_m_s else None,
        misfit_weights=(0.0, 0.0, 0.0, error_gain) if rows == 4 and not on_beams else None,
        min_correlation_pct=25.0,  # just under RDI's 64 counts, so that 64 itself passes
        mean_only_reason=reason,
        has_compass=bool(fixed[30] & fixed[31] & blocks.HEADING_SENSOR or seen & blocks.SEEN_HEADING),
        is_bin_mapped=coordinates != "beam" and bool(transform & blocks.BINS_MAPPED),
        adapts_cells=model in _ADAPTING_MODELS,
    )
    present = {
        "vertical_velocity_m_s": vertical_cells > 0,
        "correlation_pct": blocks.CORRELATION in found,
        "amplitude_db": blocks.ECHO in found,
        "pressure_dbar": len(found[blocks.VARIABLE]) >= 52,
        "battery_v": False,
        "boundary_distance_m": False,
    }
    recovers_beams = on_beams and coordinates != "beam"
    has_track = bool(seen & blocks.SEEN_TRACK) and not geometry.is_horizontal
    return Pd0Layout(
        setup=setup,
        rows=rows,
        from_rows=np.eye(4, rows),
        to_channels=geometry.to_beams if recovers_beams else np.eye(rows if on_beams else axes, 4),
        vertical_cells=vertical_cells,
        nearest_vertical=nearest,
        absent=tuple(name for name, there in present.items() if not there),
        geometry=geometry,
        is_horizontal=geometry.is_horizontal,
        recovers_beams=recovers_beams,
        screened_under_pct=(threshold - 0.5) * blocks.CORRELATION_UNIT_PCT,
        has_track=has_track,
        # Bottom track implies a boat: add the field from the start, as the first fix can come much later.
        has_navigation=has_track or bool(seen & blocks.SEEN_NAVIGATION),
    )


def _uses_fourth_beam(velocity: bytes, cells: int) -> bool:
    """Whether a Janus head that runs on three beams has given up one of the first three."""
    is_silent = (np.frombuffer(velocity, "<i2", 4 * cells, 2).reshape(cells, 4) == -32768).all(axis=0)
    return bool(is_silent[:3].any() and not is_silent[3])


def _inexact_reason(coordinates: Coordinates, transform: int, alignment: int, beams: int) -> str | None:
    if coordinates == "beam":
        return None
    if beams < 4:
        return f"recorded in {coordinates} coordinates, from which this head's beams are not recovered"
    if transform & blocks.BINS_MAPPED:
        return f"recorded in {coordinates} coordinates with bin mapping, which mixes the beams' cells"
    if coordinates == "ship" or (coordinates == "earth" and alignment):
        return f"recorded in {coordinates} coordinates aligned to a vessel, so the beams cannot be recovered"
    return None
