"""What every encoder takes: a virtual head, and what it measured."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from drivers.pings import Setup


@dataclass(frozen=True, kw_only=True)
class Head:
    """A virtual instrument at rest. Angles are those that its maker's sensors would report."""

    rate_hz: float
    cells: int = 1
    cell_size_m: float = 1.0
    blanking_m: float = 0.5
    vertical_beam: bool = False
    looking_up: bool = True
    heading_deg: float = 0.0
    pitch_deg: float = 0.0
    roll_deg: float = 0.0
    serial: int = 1
    # True for a head with only the beam along its axis. Only a Signature can be built so.
    single_beam: bool = False
    # A profiler's velocity range along a beam, past which its phase wraps. None is the widest, which never does.
    ambiguity_m_s: float | None = None
    # True for a Signature with an AHRS, or a Vector with an IMU.
    has_imu: bool = False
    # True for a Signature or an RDI profiler that tracks the bed at each ping.
    bottom_track: bool = False


@dataclass(frozen=True, kw_only=True, eq=False)
class Readings:
    """Measurements to put on the wire; shapes and units are those of `Pings`."""

    time_ns: NDArray[np.int64]
    channels_m_s: NDArray[np.floating]
    correlation_pct: NDArray[np.floating]
    amplitude_db: NDArray[np.floating]
    pressure_dbar: NDArray[np.floating]
    temperature_c: float = 12.0
    # Without these, the head rests at its own attitude and finds no bed.
    rotation: NDArray[np.floating] | None = None
    acceleration_m_s2: NDArray[np.floating] | None = None
    angular_rate_rad_s: NDArray[np.floating] | None = None
    track_velocity_m_s: NDArray[np.floating] | None = None
    track_distance_m: NDArray[np.floating] | None = None


class Encoder(Protocol):
    """Writes one instrument's wire format. Built from a `Head`; raises ValueError for one it cannot be."""

    # The set-up that a decoder will read back. It gives the channels that `encode` expects.
    setup: Setup
    # XYZ to east, north, up for the head's attitude.
    rotation: NDArray[np.float64]

    def preamble(self, time_ns: int) -> bytes:
        """The configuration that opens a recording whose next ping is at `time_ns`."""

    def encode(self, readings: Readings) -> bytes:
        """The frames of these pings, in order."""
