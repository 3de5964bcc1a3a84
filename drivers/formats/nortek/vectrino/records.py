"""The Vectrino's records, and the set-up that its configuration records give."""

import struct
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from drivers.formats.dates import maybe_time_ns
from drivers.formats.hints import Hints, Precedence
from drivers.formats.nortek.configuration import ConfigurationRecords, Records, serial_of
from drivers.formats.nortek.pulse_pairs import VECTRINO_CLOCK_HZ, maybe_ambiguity_m_s
from drivers.formats.nortek.vectrino import probe
from drivers.pings import Coordinates, Incomplete, Setup

USER, DISTANCE, HEAD, HARDWARE, PROBE_CHECK, FILE_INFO, HEADER, SAMPLE = 0, 2, 4, 5, 7, 0x0F, 0x50, 0x51
LENGTHS = {
    USER: 512,
    DISTANCE: 16,
    HEAD: 224,
    HARDWARE: 48,
    PROBE_CHECK: 2064,
    FILE_INFO: 26,
    HEADER: 42,
    SAMPLE: 22,
}
# In a sample's status byte: velocities are in 0.1 mm/s rather than mm/s.
FINE_SCALE = 1 << 5
TIMER_HZ = 50_000
_Rows = tuple[tuple[float, ...], ...]

# The ideal probe's matrix as a head record would hold it, in 1/4096.
NOMINAL_MATRIX = tuple(round(4096 * value) for value in probe.IDEAL_MATRIX.ravel().tolist())


def make_setup(
    configuration: ConfigurationRecords, hints: Hints, *, has_clock: bool, z2_seen: bool
) -> Setup | Incomplete:
    """Build the set-up. With no matrix, `z2_seen` (a non-zero fourth velocity) makes Z2 a channel."""
    stated, recalled = _Facts.parse(configuration.stated), _Facts.parse(configuration.recalled)
    precedence = Precedence()
    rate_hz = precedence.pick(stated.rate_hz, hints.rate_hz, recalled.rate_hz)
    coordinates = precedence.pick(stated.coordinates, hints.coordinates, recalled.coordinates)
    missing = () if coordinates else ("coordinates",)
    if not rate_hz:
        keys = ("rate", *missing)
        return Incomplete(keys, f"the stream has no configuration record to give its {' and '.join(keys)}")
    on_beams = coordinates == "beam"
    own = precedence.pick(stated.matrix, _maybe_hinted_matrix(hints), recalled.matrix)
    matrix = own or (_scaled(NOMINAL_MATRIX) if on_beams else None)
    channels = 3 + (any(matrix[3]) if matrix else z2_seen)
    frequency_khz = precedence.pick(stated.frequency_khz, None, recalled.frequency_khz)
    lag_ticks = precedence.pick(stated.lag_ticks, None, recalled.lag_ticks)
    ambiguity_m_s = maybe_ambiguity_m_s(lag_ticks, VECTRINO_CLOCK_HZ, frequency_khz)
    return Setup(
        format="vectrino",
        model="Vectrino",
        serial=precedence.pick(stated.serial, None, recalled.serial) or "",
        kind="velocimeter",
        coordinates="beam" if on_beams else "instrument",
        channel_vectors=probe.CHANNEL_VECTORS[:channels],
        axis=probe.AXIS,
        beam_matrix=matrix[:channels] if matrix else None,
        # No known field states the sampling volume.
        range_m=(probe.FOCUS_M,),
        cell_size_m=probe.SAMPLING_VOLUME_M,
        rate_hz=rate_hz,
        frequency_khz=frequency_khz,
        ambiguity_m_s=(ambiguity_m_s,) * 4 if ambiguity_m_s else None,
        min_correlation_pct=probe.MIN_CORRELATION_PCT,
        mean_only_reason=probe.IDEAL_REASON if on_beams and not own else None,
        has_clock=has_clock,
        remembered=precedence.remembered,
        missing=missing,
    )


@dataclass
class _Facts:
    serial: str | None
    frequency_khz: float | None = None
    matrix: _Rows | None = None
    rate_hz: float | None = None
    coordinates: Coordinates | None = None
    lag_ticks: int | None = None

    @classmethod
    def parse(cls, records: Records) -> "_Facts":
        facts = cls(serial_of(records, 14))
        if HEAD in records:
            frequency_khz, *matrix = struct.unpack_from("<6xH22x16h", records[HEAD])
            facts.frequency_khz = float(frequency_khz) or None
            # Ignore a matrix that cannot separate X, Y and Z.
            facts.matrix = _scaled(matrix) if np.linalg.matrix_rank(_scaled(matrix)[:3]) == 3 else None
        if USER in records:
            divisor, coordinates, facts.lag_ticks = struct.unpack_from("<16xH14xH414xH", records[USER])
            facts.rate_hz = TIMER_HZ / divisor if divisor else None
            facts.coordinates = "beam" if coordinates == 2 else "instrument"
        return facts


def _scaled(counts: Sequence[int]) -> _Rows:
    return tuple(map(tuple, (np.reshape(counts, (4, 4)) / 4096).tolist()))


def _maybe_hinted_matrix(hints: Hints) -> _Rows | None:
    matrix = probe.maybe_hinted_matrix(hints)
    return None if matrix is None else tuple(map(tuple, matrix.tolist()))


def maybe_start_ns(file_info: bytes) -> int | None:
    """The time of a file's first sample, which is written in BCD to the whole second."""
    try:
        minute, second, day, hour, year, month = (int(f"{byte:x}") for byte in file_info[4:10])
        return maybe_time_ns(2000 + year, month, day, hour, minute, second)
    except ValueError:
        return None
