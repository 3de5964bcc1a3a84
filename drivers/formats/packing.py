"""What the encoders share: frames are the rows of a byte matrix, filled a field at a time."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from drivers.formats.profiles import STANDARD_GRAVITY_M_S2
from drivers.heads import Head, Readings
from drivers.pings import Setup

Rows = NDArray[np.uint8]
BAD_VELOCITY = -32768


def repeated(template: bytes | bytearray, count: int) -> Rows:
    return np.tile(np.frombuffer(template, np.uint8), (count, 1))


def put(rows: Rows, at: int, values: NDArray[Any]) -> None:
    """Write each frame's values, in their own type, from byte `at`."""
    raw = np.ascontiguousarray(values).reshape(len(rows), -1).view(np.uint8)
    rows[:, at : at + raw.shape[1]] = raw


def counts(values: ArrayLike, unit: float, dtype: str, missing: int = 0) -> NDArray[Any]:
    """Convert values to whole counts of `unit`, saturating, with `missing` for NaN."""
    limits = np.iinfo(dtype)
    lowest = limits.min + (limits.min < 0)  # the lowest signed value marks bad data
    scaled = np.clip(np.rint(np.asarray(values, np.float64) / unit), lowest, limits.max)
    return np.where(np.isnan(scaled), missing, scaled).astype(dtype)


def attitude_counts(head: Head, per_deg: int) -> tuple[int, int, int]:
    """Heading, pitch and roll in whole counts."""
    heading, pitch, roll = (round(deg * per_deg) for deg in (head.heading_deg, head.pitch_deg, head.roll_deg))
    return heading % (360 * per_deg), pitch, roll


def put_angles(rows: Rows, at: int, angles_deg: NDArray[Any], per_deg: int) -> None:
    """Write each frame's heading, pitch and roll [frame, 3] as 16-bit counts."""
    whole = np.rint(angles_deg * per_deg).astype(np.int64)
    whole[:, 0] %= 360 * per_deg
    put(rows, at, whole.astype("<u2"))


def calendar(time_ns: NDArray[np.int64], tick_ns: int) -> NDArray[np.int64]:
    """[ping, 7]: year, month, day, hour, minute, second and ticks, to the nearest tick."""
    seconds, ticks = np.divmod((time_ns + tick_ns // 2) // tick_ns, 10**9 // tick_ns)
    days = (seconds // 86400).astype("M8[D]")
    months = days.astype("M8[M]")
    year, month = np.divmod(months.astype(np.int64), 12)
    day = (days - months).astype(np.int64)
    return np.column_stack(
        [year + 1970, month + 1, day + 1, seconds // 3600 % 24, seconds // 60 % 60, seconds % 60, ticks]
    )


def require(condition: bool, problem: str) -> None:
    if not condition:
        raise ValueError(problem)


class BaseEncoder(ABC):
    """Checks the readings against the set-up before a subclass packs them."""

    setup: Setup
    rotation: NDArray[np.float64]

    def encode(self, readings: Readings) -> bytes:
        shape = (len(readings.time_ns), len(self.setup.channel_vectors), len(self.setup.range_m))
        for name in ("channels_m_s", "correlation_pct", "amplitude_db"):
            found = getattr(readings, name).shape
            require(found == shape, f"{name} has shape {found}, and this {self.setup.model} needs {shape}")
        return self._pack(readings) if len(readings.time_ns) else b""

    def _inertial(self, readings: Readings) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any]]:
        """By ping: the rotation, the acceleration in g and the angular rate, or those of a head at rest."""
        pings, rotation = len(readings.time_ns), readings.rotation
        rotation = np.tile(self.rotation, (pings, 1, 1)) if rotation is None else rotation
        acceleration, rate = readings.acceleration_m_s2, readings.angular_rate_rad_s
        in_g = rotation[:, 2] if acceleration is None else acceleration / STANDARD_GRAVITY_M_S2
        return rotation, in_g, np.zeros((pings, 3)) if rate is None else rate

    def _bed_track(self, readings: Readings) -> tuple[NDArray[Any], NDArray[Any]]:
        """[ping, slanted beam]: the bed's velocity past the head, and its distance. NaN where it is not found."""
        if readings.track_velocity_m_s is None or readings.track_distance_m is None:
            lost = np.full((len(readings.time_ns), 4), np.nan)
            return lost, lost
        vectors = np.array(self.setup.channel_vectors[:4])
        return -readings.track_velocity_m_s @ vectors.T, readings.track_distance_m

    @abstractmethod
    def _pack(self, readings: Readings) -> bytes:
        """Return the frames of one or more pings."""
