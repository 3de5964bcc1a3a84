"""Builds the set-up from a data record's header and the configuration."""

import math
import struct
from dataclasses import dataclass

import numpy as np

from drivers.formats import profiles
from drivers.formats.hints import NO_HINTS, Hints
from drivers.formats.nortek.ad2cp import records
from drivers.formats.nortek.ad2cp.configuration import Configuration
from drivers.formats.profiles import Layout, Matrix
from drivers.pings import Coordinates, Incomplete, Setup, Vector

NO_ANGLE = Incomplete(
    ("beam_angle",),
    "the stream has no configuration record, so the beam angle is unknown "
    "(25 on a Signature 500 or 1000, 20 on a Signature 100 or 250)",
)
AZIMUTH_DEG = {1: 0.0, 2: -90.0, 3: 180.0, 4: 90.0}
COORDINATES: tuple[Coordinates, ...] = ("earth", "instrument", "beam")


@dataclass(frozen=True)
class Header:
    """The part of a data record that describes its profile."""

    contents: int
    serial: int
    cells: int
    coordinates: Coordinates
    beams: tuple[int, ...]
    cell_size_m: float
    first_range_m: float
    ambiguity_m_s: float
    plan: int

    @classmethod
    def parse(cls, payload: bytes) -> "Header":
        contents, serial, shape, size_mm, blanking, span, beam_map, exponent, status = struct.unpack_from(
            "<2xHI22x3H16x2H2xb9xI", payload
        )
        blanking_mm = blanking * (10 if status & records.BLANKING_IN_CM else 1)
        return cls(
            contents=contents,
            serial=serial,
            cells=shape & 0x3FF,
            coordinates=COORDINATES[shape >> 10 & 3],
            beams=tuple(beam_map >> 4 * row & 15 or row + 1 for row in range(shape >> 12)),
            cell_size_m=size_mm / 1000,
            first_range_m=(blanking_mm + size_mm) / 1000,
            # Halve the field, which is the whole span: pure noise fills half of it either side of zero.
            ambiguity_m_s=round(span * 10.0**exponent / 2, 4),
            plan=status >> records.PLAN_SHIFT & 1,
        )


@dataclass(frozen=True, kw_only=True, eq=False)
class Ad2cpLayout(Layout):
    # The physical beam of each row.
    beams: tuple[int, ...]
    has_track: bool


def make_layout(
    header: Header,
    vertical: Header | None,
    *,
    is_burst: bool,
    series: str,
    configuration: Configuration,
    hints: Hints,
    track_seen: bool = False,
    compass_seen: bool = False,
) -> Ad2cpLayout | Incomplete:
    """Build a layout. `vertical` is the latest record of beam 5 that goes with these pings, if any.

    `compass_seen`: this head's compass has worked before, so while it fails the pings have no attitude.
    """
    suffix = "1" if header.plan else ""
    plan, mode = "GETPLAN" + suffix, ("GETBURST" if is_burst else "GETAVG") + suffix
    directions = [_direction_deg(beam, configuration, hints) for beam in header.beams]
    if len(header.beams) == 1 and header.coordinates == "beam":
        # A single-beam head points along its axis, unless its configuration says otherwise.
        directions, vertical = [_direction_deg(header.beams[0], configuration, NO_HINTS) or (0.0, 0.0)], None
    known = [direction for direction in directions if direction is not None]
    if len(known) < len(directions):
        return NO_ANGLE
    beams = np.array([_unit_vector(*direction) for direction in known])

    # Average mode writes each ping, unless the record has the statistics of a mean.
    is_mean = not is_burst and bool(header.contents & records.HAS_STATISTICS)
    averaged = max(1, int(configuration.number(mode, "NPING") or 1)) if is_burst or is_mean else 1
    reason = profiles.averaging_reason(averaged)
    if is_mean and mode not in configuration.lines:
        reason = "each record is a mean of pings, which has removed part of the variance"
    if header.coordinates == "earth":
        reason = reason or profiles.EARTH_REASON
    on_beams = header.coordinates == "beam" or reason is None

    ambiguity_m_s = (header.ambiguity_m_s,) * len(beams)
    beams_set = configuration.number(mode, "NB")
    if beams_set == len(beams):
        vertical = None  # that record of beam 5 belonged to an earlier configuration
    ratio = 1.0
    if vertical is None and is_burst and beams_set == 5 and len(beams) > 1:
        vertical = header  # a stand-in until the first record of beam 5
        slanted_range, vertical_range = configuration.number(mode, "VR"), configuration.number(mode, "VR5")
        ratio = vertical_range / slanted_range if slanted_range and vertical_range else 1.0
    range_m = profiles.cell_ranges(header.first_range_m, header.cell_size_m, header.cells)
    vectors = profiles.as_vectors(beams) if on_beams else profiles.XYZ
    nearest = profiles.NO_CELLS
    if vertical and on_beams:
        vectors += ((0.0, 0.0, 1.0),)
        ambiguity_m_s += (vertical.ambiguity_m_s * ratio,)
        nearest = profiles.nearest_cells(
            range_m, vertical.first_range_m, vertical.cell_size_m, vertical.cells
        )

    rate_hz = _burst_rate_hz(configuration, plan, mode) if is_burst else None
    burst_pings, burst_interval_s = _duty_cycle(configuration, plan, mode) if is_burst else (None, None)
    # Z1 and Z2 are each the sum of two beams divided by this gain.
    z_gain = round(2 * float(beams[0, 2]), 6)
    setup = Setup(
        format="ad2cp",
        model=configuration.text("ID", "STR") or "Signature",
        serial=str(header.serial),
        kind="profiler",
        series=series,
        coordinates=header.coordinates,
        channel_vectors=vectors,
        has_vertical_beam=len(nearest) > 0,
        beam_angle_deg=max(tilt for tilt, _ in known),
        range_m=range_m,
        cell_size_m=header.cell_size_m,
        rate_hz=rate_hz or (None if series else hints.rate_hz),
        burst_pings=burst_pings,
        burst_interval_s=burst_interval_s,
        frequency_khz=configuration.number(plan, "FREQ"),
        pings_averaged=averaged,
        ambiguity_m_s=ambiguity_m_s if all(ambiguity_m_s) else None,
        misfit_weights=(0.0, 0.0, z_gain, -z_gain) if len(beams) == 4 and not on_beams else None,
        mean_only_reason=reason,
        # Earth coordinates imply a compass, since they cannot be undone without a valid heading.
        has_compass=bool(header.contents & records.COMPASS_VALID)
        or compass_seen
        or header.coordinates == "earth",
        pressure_offset_dbar=configuration.number("GETUSER", "POFF"),
        remembered=configuration.recalled,
    )
    from_rows, to_channels = _weights(header, beams, on_beams)
    present = {
        "vertical_velocity_m_s": vertical is not None,
        "amplitude_db": header.contents & records.HAS_AMPLITUDE,
        "correlation_pct": header.contents & records.HAS_CORRELATION,
        "boundary_distance_m": header.contents & (records.HAS_ALTIMETER | records.HAS_SURFACE_TRACK),
    }
    motion = {
        "acceleration_m_s2": True,
        "angular_rate_rad_s": header.contents & records.HAS_AHRS,
        "vertical_lead_s": vertical is not None,
    }
    # Bottom track belongs to the mode that asks for it, or to all where the configuration names none.
    unclaimed = track_seen and not any(map(configuration.tracks, configuration.lines))
    return Ad2cpLayout(
        setup=setup,
        rows=len(beams),
        from_rows=from_rows,
        to_channels=to_channels,
        vertical_cells=vertical.cells if vertical else 0,
        nearest_vertical=nearest,
        absent=tuple(name for name, found in present.items() if not found),
        motion=tuple(name for name, found in motion.items() if found),
        beams=header.beams,
        has_track=len(beams) > 1 and (configuration.tracks(mode) or unclaimed),
    )


def maybe_beam_vectors(
    beams: tuple[int, ...], configuration: Configuration, hints: Hints
) -> tuple[Vector, ...] | None:
    directions = [_direction_deg(beam, configuration, hints) for beam in beams]
    known = [_unit_vector(*direction) for direction in directions if direction is not None]
    return profiles.as_vectors(np.array(known)) if len(known) == len(beams) else None


def _direction_deg(beam: int, configuration: Configuration, hints: Hints) -> tuple[float, float] | None:
    """A beam's tilt from Z, and its azimuth from X toward Y."""
    tilt, azimuth = configuration.number(f"BEAM{beam}", "THETA"), configuration.number(f"BEAM{beam}", "PHI")
    overruled = configuration.recalled and hints.beam_angle_deg is not None
    if tilt is not None and azimuth is not None and not overruled:
        return tilt, azimuth
    if beam not in AZIMUTH_DEG:
        return 0.0, 0.0
    return None if hints.beam_angle_deg is None else (hints.beam_angle_deg, AZIMUTH_DEG[beam])


def _unit_vector(tilt_deg: float, azimuth_deg: float) -> list[float]:
    tilt, azimuth = math.radians(tilt_deg), math.radians(azimuth_deg)
    return [math.sin(tilt) * math.cos(azimuth), math.sin(tilt) * math.sin(azimuth), math.cos(tilt)]


def _burst_rate_hz(configuration: Configuration, plan: str, mode: str) -> float | None:
    interval_s = configuration.number(plan, "MIBURST") or 0
    if configuration.number(mode, "NS") == 1 and interval_s > 0:
        return 1 / interval_s
    rate_hz = configuration.number(mode, "SR") or 0
    return rate_hz if rate_hz > 0 else None


def _duty_cycle(configuration: Configuration, plan: str, mode: str) -> tuple[int | None, float | None]:
    """The pings in a burst and the seconds between starts, unless one burst runs into the next."""
    pings, rate_hz = configuration.number(mode, "NS") or 0, configuration.number(mode, "SR") or 0
    interval_s = configuration.number(plan, "MIBURST") or 0
    return (int(pings), interval_s) if 1 < pings < round(interval_s * rate_hz) else (None, None)


def _weights(header: Header, beams: Matrix, on_beams: bool) -> tuple[Matrix, Matrix]:
    rows = len(beams)
    from_rows = np.eye(4, rows)
    if header.coordinates == "beam":
        return from_rows, np.eye(rows, 4)
    to_beams = np.column_stack([beams, np.zeros(rows)])
    if rows == 4 and on_beams:
        # Beams 1 and 3 made Z1, beams 2 and 4 made Z2.
        to_beams[1::2, 2:] = to_beams[1::2, :1:-1].copy()
    elif rows == 4:
        from_rows[2, 2:] = 0.5
    return from_rows, to_beams.round(12) if on_beams else np.eye(3, 4)
