"""What the configuration records say, and the geometry of the heads."""

import math
import struct
from dataclasses import dataclass

import numpy as np

from drivers.formats.hints import Hints, Precedence
from drivers.formats.nortek.configuration import HEAD, USER, ConfigurationRecords, Records, serial_of
from drivers.formats.profiles import Matrix
from drivers.pings import Coordinates, Incomplete

FORMAT = "nortek-classic"
Rows = tuple[tuple[float, ...], ...]
_COORDINATES: dict[int, Coordinates] = {0: "earth", 1: "instrument", 2: "beam"}


@dataclass(frozen=True)
class HeadRecord:
    sensors: int
    frequency_khz: int
    # The matrix from beams to XYZ, 3 by 3 even on a head with two beams.
    matrix: Rows

    @classmethod
    def maybe_parse(cls, records: Records) -> "HeadRecord | None":
        if HEAD not in records:
            return None
        sensors, frequency_khz, *matrix = struct.unpack_from("<4x2H22x9h", records[HEAD])
        return cls(sensors, frequency_khz, tuple(map(tuple, (np.reshape(matrix, (3, 3)) / 4096).tolist())))


@dataclass(frozen=True)
class UserRecord:
    blanking_counts: int
    receive_counts: int
    sample_ticks: int
    pings: int
    # Timer ticks on a Vector, seconds on the others.
    averaging: int
    beams: int
    frame: int
    cells: int
    cell_counts: int
    interval_s: int
    mode: int
    wave_mode: int
    # A Vector's shorter lag between pulses.
    lag_ticks: int
    # On a Vector and an HR profiler; 0 when sampling is continuous.
    burst_samples: int

    @classmethod
    def maybe_parse(cls, records: Records) -> "UserRecord | None":
        if USER not in records:
            return None
        return cls(*struct.unpack_from("<6x2H2x4H12x4H18xH376xH10xH2xH", records[USER]))

    @property
    def coordinates(self) -> Coordinates | None:
        return _COORDINATES.get(self.frame)


class Settings:
    """The values for one set-up, each from the stream, else the hints, else the recalled configuration."""

    def __init__(self, records: ConfigurationRecords, hints: Hints) -> None:
        self.hints, self.precedence = hints, Precedence()
        self._records = records
        self.stated_user = UserRecord.maybe_parse(records.stated)
        self.recalled_user = UserRecord.maybe_parse(records.recalled)
        self._stated_head = HeadRecord.maybe_parse(records.stated)
        self._recalled_head = HeadRecord.maybe_parse(records.recalled)

    def user(self) -> UserRecord | None:
        return self.precedence.pick(self.stated_user, None, self.recalled_user)

    def head(self) -> HeadRecord | None:
        return self.precedence.pick(self._stated_head, None, self._recalled_head)

    def serial(self) -> str:
        stated, recalled = serial_of(self._records.stated, 8), serial_of(self._records.recalled, 8)
        return self.precedence.pick(stated, None, recalled) or ""

    def frequency_khz(self) -> float | None:
        head = self.head()
        return float(head.frequency_khz) if head and head.frequency_khz else None

    def duty_cycle(self) -> tuple[int | None, float | None]:
        """Return a Vector's or HR profiler's samples per burst and burst interval, never recalled ones."""
        user = self.stated_user
        if user and user.burst_samples > 1 and user.interval_s:
            return user.burst_samples, float(user.interval_s)
        return None, None

    def lacks(self, sensor: int) -> bool:
        head = self.head()
        return head is not None and not head.sensors & sensor

    def coordinates(self) -> Coordinates | None:
        stated, recalled = (
            user.coordinates if user else None for user in (self.stated_user, self.recalled_user)
        )
        # These instruments have no ship frame.
        hinted = None if self.hints.coordinates == "ship" else self.hints.coordinates
        return self.precedence.pick(stated, hinted, recalled)

    def matrix(self, beams: int, *, by_angle: bool) -> Matrix | None:
        """Return the square matrix from beams to axes. `by_angle` allows one from a hinted beam angle."""
        hinted = _maybe_invertible(self.hints.beam_matrix, beams)
        if hinted is None and by_angle and self.hints.beam_angle_deg:
            hinted = _maybe_invertible(symmetric_matrix(beams, self.hints.beam_angle_deg), beams)
        stated, recalled = (
            _maybe_invertible(head.matrix if head else None, beams)
            for head in (self._stated_head, self._recalled_head)
        )
        return self.precedence.pick(stated, hinted, recalled)


def _maybe_invertible(rows: Rows | Matrix | None, beams: int) -> Matrix | None:
    if rows is None or len(rows) < beams or any(len(row) < beams for row in rows):
        return None
    matrix = np.array([row[:beams] for row in rows[:beams]], np.float64)
    return matrix if np.isfinite(matrix).all() and np.linalg.cond(matrix) < 1000 else None


def symmetric_matrix(beams: int, angle_deg: float) -> Matrix:
    """From beams to axes: two beams either side of X, or three around Z with the first toward X."""
    sin, cos = math.sin(math.radians(angle_deg)), math.cos(math.radians(angle_deg))
    across = sin * math.sqrt(3) / 2
    around = [[sin, 0, cos], [-sin / 2, -across, cos], [-sin / 2, across, cos]]
    return np.asarray(np.linalg.pinv([[cos, -sin], [cos, sin]] if beams == 2 else around), np.float64)


def lacking(*keys: str) -> Incomplete:
    names = " and ".join(key.replace("_", " ") for key in keys)
    return Incomplete(keys, f"the stream has no usable configuration record to give its {names}")
