"""The set-up of a Vectrino's text export: from its `.hdr`, else from its first rows and the hints."""

import numpy as np
from numpy.typing import NDArray

from drivers.formats.dates import read_date_ns
from drivers.formats.exports.header import Header, PulsePairs
from drivers.formats.exports.vectrino_columns import CORRELATION, VELOCITY
from drivers.formats.exports.vectrino_coordinates import maybe_coordinates
from drivers.formats.hints import Hints
from drivers.formats.nortek.pulse_pairs import VECTRINO_CLOCK_HZ
from drivers.formats.nortek.vectrino import probe
from drivers.pings import Coordinates, Incomplete, Setup

_COORDINATES: dict[str, Coordinates] = {"XYZ": "instrument", "ENU": "instrument", "BEAM": "beam"}
_PULSE_PAIRS = PulsePairs(
    frequency_khz=10_000, clock_hz=VECTRINO_CLOCK_HZ, lags_by_nominal_range={0.3: 140, 1.0: 70}
)


def make_layout(
    header: Header, rows: NDArray[np.float64], timed_rate_hz: float | None, hints: Hints
) -> tuple[Setup, int] | Incomplete:
    """The set-up, and the time of the first of `rows`. `timed_rate_hz` is that of the time column."""
    start_ns = read_date_ns(header.word("Time of first measurement"), hints.date_order)
    if isinstance(start_ns, Incomplete):
        return start_ns
    rate_hz = header.maybe_number("Sampling rate") or timed_rate_hz or hints.rate_hz
    coordinates = (
        _COORDINATES.get(header.word("Coordinate system"))
        or hints.coordinates
        or maybe_coordinates(rows[:, VELOCITY], rows[:, CORRELATION])
    )
    if not rate_hz:
        return Incomplete(
            ("rate",) + ("coordinates",) * (not coordinates),
            "the export has no .hdr file beside it, and no time column to give its rate",
        )
    matrix = header.maybe_matrix(4)
    if matrix is None:
        matrix = probe.maybe_hinted_matrix(hints)
    is_ideal = matrix is None and coordinates == "beam"
    if is_ideal:
        matrix = probe.IDEAL_MATRIX
    channels = 3 + bool((rows[:, VELOCITY] if matrix is None else matrix.T)[:, 3].any())
    ambiguity_m_s = header.maybe_ambiguity_m_s(_PULSE_PAIRS, header.maybe_number("Soundspeed"))
    setup = Setup(
        format="vectrino",
        model="Vectrino",
        serial=header.serial,
        kind="velocimeter",
        coordinates="beam" if coordinates == "beam" else "instrument",
        channel_vectors=probe.CHANNEL_VECTORS[:channels],
        axis=probe.AXIS,
        beam_matrix=None if matrix is None else tuple(map(tuple, matrix[:channels].tolist())),
        range_m=(probe.FOCUS_M,),
        cell_size_m=probe.SAMPLING_VOLUME_M,
        rate_hz=rate_hz,
        frequency_khz=header.maybe_number("Head frequency"),
        ambiguity_m_s=(ambiguity_m_s,) * 4 if ambiguity_m_s else None,
        min_correlation_pct=probe.MIN_CORRELATION_PCT,
        mean_only_reason=probe.IDEAL_REASON if is_ideal else None,
        has_clock=start_ns is not None,
        missing=() if coordinates else ("coordinates",),
    )
    return setup, start_ns or 0
