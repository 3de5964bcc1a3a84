"""The Vectrino's records, and the set-up that its configuration records give."""

import struct
from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np

from drivers.formats.hints import Hints
from drivers.formats.profiles import XYZ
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

# An ideal down-looking probe, whose bisectors lean 15°, in 1/4096.
NOMINAL_MATRIX = (7913, 0, -7913, 0, 0, 7913, 0, -7913, 2120, 0, 2120, 0, 0, 2120, 0, 2120)
_NOMINAL_REASON = (
    "beam data joined without the probe's own matrix, so that of an ideal down-looking probe is used"
)


@dataclass
class Configuration:
    """What the stream has said so far."""

    serial: str = ""
    frequency_khz: float | None = None
    matrix: tuple[int, ...] | None = None
    rate_hz: float | None = None
    coordinates: Coordinates | None = None

    def read(self, record: bytes) -> None:
        if record[1] == HARDWARE:
            self.serial = "".join(
                chr(byte) for byte in record[4:18].split(b"\0")[0] if 32 <= byte < 127
            ).strip()
        elif record[1] == HEAD:
            frequency_khz, *matrix = struct.unpack_from("<6xH22x16h", record)
            self.frequency_khz = float(frequency_khz) or None
            self.matrix = tuple(matrix) if any(matrix) else None
        elif record[1] == USER:
            divisor, coordinates = struct.unpack_from("<16xH14xH", record)
            self.rate_hz = TIMER_HZ / divisor if divisor else None
            self.coordinates = "beam" if coordinates == 2 else "instrument"

    def setup(self, hints: Hints, *, has_clock: bool, z2_seen: bool) -> Setup | Incomplete:
        """`z2_seen`: some fourth velocity has not been zero, which decides when there is no matrix."""
        rate_hz, coordinates = self.rate_hz or hints.rate_hz, self.coordinates or hints.coordinates
        if not rate_hz or not coordinates:
            keys = ("rate",) * (not rate_hz) + ("coordinates",) * (not coordinates)
            return Incomplete(
                keys, f"the stream has no configuration record to give its {' and '.join(keys)}"
            )
        on_beams = coordinates == "beam"
        matrix = self.matrix or (NOMINAL_MATRIX if on_beams else None)
        channels = 3 + (any(matrix[12:]) if matrix else z2_seen)
        rows = np.reshape(matrix, (4, 4))[:channels] / 4096 if matrix else None
        return Setup(
            format="vectrino",
            model="Vectrino",
            serial=self.serial,
            kind="velocimeter",
            coordinates="beam" if on_beams else "instrument",
            channel_vectors=(*XYZ, XYZ[2])[:channels],
            axis=(0.0, 0.0, -1.0),
            beam_matrix=None if rows is None else tuple(map(tuple, rows.tolist())),
            # The laboratory probe's sampling volume: no known field states it.
            range_m=(0.05,),
            cell_size_m=0.006,
            rate_hz=rate_hz,
            frequency_khz=self.frequency_khz,
            min_correlation_pct=70.0,
            mean_only_reason=_NOMINAL_REASON if on_beams and not self.matrix else None,
            has_clock=has_clock,
        )


def maybe_start_ns(file_info: bytes) -> int | None:
    """The time of a file's first sample, which is written in BCD to the whole second."""
    try:
        minute, second, day, hour, year, month = (int(f"{byte:x}") for byte in file_info[4:10])
        return int(datetime(2000 + year, month, day, hour, minute, second, tzinfo=UTC).timestamp()) * 10**9
    except ValueError:
        return None
