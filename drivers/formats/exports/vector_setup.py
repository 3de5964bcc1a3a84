"""The set-up of a Vector's text export: from its `.hdr` and `.sen`, else from the hints."""

from dataclasses import dataclass

import numpy as np

from drivers.formats.dates import read_date_ns
from drivers.formats.exports import vector_sensors
from drivers.formats.exports.header import Header, PulsePairs
from drivers.formats.exports.vector_sensors import Sensors
from drivers.formats.hints import Hints
from drivers.formats.nortek.classic.settings import FORMAT
from drivers.formats.nortek.classic.vector_layout import CELL_SIZE_M, MIN_CORRELATION_PCT, RANGE_M
from drivers.formats.nortek.pulse_pairs import VECTOR_CLOCK_HZ
from drivers.formats.profiles import XYZ, Matrix, as_vectors
from drivers.pings import Coordinates, Incomplete, Setup

_COORDINATES: dict[str, Coordinates] = {"ENU": "earth", "XYZ": "instrument", "BEAM": "beam"}
_PULSE_PAIRS = PulsePairs(frequency_khz=6000, clock_hz=VECTOR_CLOCK_HZ, lags_by_nominal_range={0.1: 300})


@dataclass(frozen=True)
class VectorLayout:
    setup: Setup
    # The header's start time, for an export with no `.sen`.
    start_ns: int
    has_sensors: bool
    has_attitude: bool
    has_pressure: bool


def make_layout(header: Header, sensors: Sensors, hints: Hints) -> VectorLayout | Incomplete:
    # Ignore the header's date, which can be ambiguous, if there is a `.sen`: that always has the month first.
    start_ns = None if sensors else read_date_ns(header.word("Time of first measurement"), hints.date_order)
    if isinstance(start_ns, Incomplete):
        return start_ns
    rate_hz = header.maybe_number("Sampling rate") or hints.rate_hz
    hinted = None if hints.coordinates == "ship" else hints.coordinates
    coordinates = _COORDINATES.get(header.word("Coordinate system")) or hinted
    matrix = header.maybe_matrix(3)
    if matrix is None:
        matrix = _maybe_hinted_matrix(hints)
    no_matrix = coordinates == "beam" and matrix is None
    if not rate_hz or no_matrix:
        keys = ("rate",) * (not rate_hz) + ("coordinates",) * (not coordinates) + ("beam_matrix",) * no_matrix
        return Incomplete(keys, "the Vector's export has no usable .hdr file beside it")

    has_attitude = bool(sensors) and header.word("Compass") != "NO"
    # Drop the matrix: without the attitude the axes are east, north and up, and it leads to XYZ.
    if coordinates == "earth" and not has_attitude:
        matrix = None
    sound_speed_m_s = sensors.first(vector_sensors.SOUND_SPEED) if sensors else None
    ambiguity_m_s = header.maybe_ambiguity_m_s(_PULSE_PAIRS, sound_speed_m_s)
    samples, interval_s = header.maybe_number("Samples per burst"), header.maybe_number("Burst interval")
    in_bursts = bool(samples and samples >= 1 and interval_s)
    setup = Setup(
        format=FORMAT,
        model="Vector",
        serial=header.serial,
        kind="velocimeter",
        coordinates=coordinates or "instrument",
        channel_vectors=XYZ,
        axis=(0.0, 0.0, -1.0) if matrix is None else as_vectors(_transmit_axis(matrix))[0],
        beam_matrix=None if matrix is None else tuple(map(tuple, matrix.tolist())),
        range_m=(RANGE_M,),
        cell_size_m=CELL_SIZE_M,
        rate_hz=rate_hz,
        burst_pings=int(samples) if samples and in_bursts else None,
        burst_interval_s=interval_s if in_bursts else None,
        frequency_khz=header.maybe_number("Head frequency"),
        ambiguity_m_s=(ambiguity_m_s,) * 3 if ambiguity_m_s else None,
        min_correlation_pct=MIN_CORRELATION_PCT,
        has_clock=bool(sensors) or start_ns is not None,
        has_compass=has_attitude or coordinates == "earth",
        missing=() if coordinates else ("coordinates",),
    )
    has_pressure = header.word("Pressure sensor") != "NO"
    return VectorLayout(setup, start_ns or 0, bool(sensors), has_attitude, has_pressure)


def _maybe_hinted_matrix(hints: Hints) -> Matrix | None:
    rows = hints.beam_matrix or ()
    if [len(row) for row in rows] != [3, 3, 3]:
        return None
    matrix = np.array(rows, np.float64)
    return matrix if np.isfinite(matrix).all() and np.linalg.matrix_rank(matrix) == 3 else None


def _transmit_axis(matrix: Matrix) -> Matrix:
    """Return the axis [1, 3] along which flow toward the probe gives all beams one positive velocity."""
    toward = matrix.sum(axis=1)
    nearest = int(abs(toward).argmax())
    return np.asarray(-np.sign(toward[nearest]) * np.eye(3)[nearest : nearest + 1], np.float64)
