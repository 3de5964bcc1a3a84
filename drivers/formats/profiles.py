"""What the profilers' decoders share: the arrays that kernels fill, and the way from rows to channels."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from drivers.compiled import kernel
from drivers.formats.fields import Integers
from drivers.pings import Pings, Samples, Setup, Vector

Matrix = NDArray[np.float64]

XYZ: tuple[Vector, ...] = ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0))
HEADING, PITCH, ROLL, PRESSURE, TEMPERATURE, SOUND_SPEED, BATTERY, BOUNDARY, VERTICAL_LEAD = range(9)
# These two each take three rows.
ACCELERATION, ANGULAR_RATE, _SENSORS = 9, 12, 15
STANDARD_GRAVITY_M_S2 = 9.80665
_MOTION_ROWS: dict[str, slice | int] = {
    "acceleration_m_s2": slice(ACCELERATION, ACCELERATION + 3),
    "angular_rate_rad_s": slice(ANGULAR_RATE, ANGULAR_RATE + 3),
    "vertical_lead_s": VERTICAL_LEAD,
}
# `Layout.nearest_vertical` where no vertical beam is a channel.
NO_CELLS: Integers = np.empty(0, np.int64)
EARTH_REASON = "recorded in earth coordinates, from which the beams cannot be recovered"


class Block(NamedTuple):
    """The arrays that a kernel fills. Shapes are those of `Pings`; `sensors` is [sensor, ping]."""

    time_ns: Integers
    suspect: NDArray[np.bool_]
    velocity: Samples
    vertical: Samples
    channels: Samples
    correlation: Samples
    amplitude: Samples
    rotation: Samples
    sensors: Samples

    def first(self, count: int) -> "Block":
        arrays: list[Any] = [array[:count] for array in self[:-1]]
        return Block._make([*arrays, self.sensors[:, :count]])


def empty_block(count: int, rows: int, beams: int, channels: int, cells: int, vertical_cells: int) -> Block:
    return Block(
        np.empty(count, np.int64),
        np.empty(count, np.bool_),
        np.empty((count, rows, cells), np.float32),
        np.empty((count, vertical_cells), np.float32),
        np.empty((count, channels, cells), np.float32),
        np.empty((count, beams, cells), np.float32),
        np.empty((count, beams, cells), np.float32),
        np.empty((count, 3, 3), np.float32),
        np.empty((_SENSORS, count), np.float32),
    )


@dataclass(frozen=True, kw_only=True, eq=False)
class Layout:
    """How like frames become pings. It may change under one set-up, as when a frame drops a block."""

    setup: Setup
    rows: int
    # channels = to_channels · undo · from_rows · rows, where undo turns the first three values into XYZ.
    from_rows: Matrix
    to_channels: Matrix
    vertical_cells: int
    # The vertical beam's cell for each cell, or -1. Empty unless that beam is a channel.
    nearest_vertical: Integers
    # Fields of `Pings` that these frames lack.
    absent: tuple[str, ...]
    # The fields of `Pings` on the head's motion that these frames have. Most formats have none.
    motion: tuple[str, ...] = ()

    def new_block(self, count: int) -> Block:
        cells = len(self.setup.range_m)
        beams = self.rows + self.setup.has_vertical_beam
        return empty_block(
            count, self.rows, beams, len(self.setup.channel_vectors), cells, self.vertical_cells
        )

    def pings(self, block: Block, applied: Samples, snr_db: Samples | None = None) -> Pings:
        """Build the pings. `applied` is each ping's rotation from XYZ to the recorded ship or earth axes."""
        rotated = self.setup.coordinates in ("ship", "earth")
        _fill_channels(block.velocity, self.from_rows, self.to_channels, rotated, applied, block.channels)
        sensors = block.sensors
        arrays = {
            "vertical_velocity_m_s": block.vertical,
            "correlation_pct": block.correlation,
            "amplitude_db": block.amplitude,
            "rotation": block.rotation,
            "heading_deg": sensors[HEADING],
            "pitch_deg": sensors[PITCH],
            "roll_deg": sensors[ROLL],
            "pressure_dbar": sensors[PRESSURE],
            "temperature_c": sensors[TEMPERATURE],
            "sound_speed_m_s": sensors[SOUND_SPEED],
            "battery_v": sensors[BATTERY],
            "boundary_distance_m": sensors[BOUNDARY],
        }
        for name in self.absent:
            del arrays[name]
        for name in self.motion:
            arrays[name] = sensors[_MOTION_ROWS[name]].T
        return Pings(
            setup=self.setup,
            time_ns=block.time_ns,
            time_suspect=block.suspect,
            velocity_m_s=block.velocity,
            channels_m_s=block.channels,
            snr_db=snr_db,
            **arrays,
        )

    def reusing_setup(self, previous: "Layout | None") -> Self:
        """Return this layout with the previous set-up, if only figures that depend on sound speed differ."""
        if previous is None:
            return self
        old, new = previous.setup, self.setup
        alike = (
            replace(new, range_m=old.range_m, ambiguity_m_s=old.ambiguity_m_s) == old
            and _close(old.range_m, new.range_m, rtol=0, atol=new.cell_size_m / 4)
            and _close(old.ambiguity_m_s or (), new.ambiguity_m_s or (), rtol=0.1, atol=0)
        )
        return replace(self, setup=old) if alike else self


def _close(old: tuple[float, ...], new: tuple[float, ...], rtol: float, atol: float) -> bool:
    return len(old) == len(new) and np.allclose(old, new, rtol=rtol, atol=atol)


def as_vectors(matrix: Matrix) -> tuple[Vector, ...]:
    return tuple((x, y, z) for x, y, z in (matrix.round(12) + 0.0).tolist())


def cell_ranges(first_m: float, size_m: float, cells: int) -> tuple[float, ...]:
    return tuple(round(first_m + cell * size_m, 4) for cell in range(cells))


def nearest_cells(range_m: tuple[float, ...], first_m: float, size_m: float, cells: int) -> Integers:
    """The vertical beam's cell that holds each range, or -1."""
    nearest = np.floor((np.array(range_m) - first_m) / size_m + 0.5).astype(np.int64)
    return np.where((nearest >= 0) & (nearest < cells), nearest, -1)


def averaging_reason(pings_averaged: int) -> str | None:
    if pings_averaged == 1:
        return None
    return f"each record is a mean of {pings_averaged} pings, which has removed part of the variance"


@kernel
def _fill_channels(
    rows: Samples, from_rows: Matrix, to_channels: Matrix, rotated: bool, applied: Samples, channels: Samples
) -> None:
    for ping in range(rows.shape[0]):
        for channel in range(to_channels.shape[0]):
            for cell in range(rows.shape[2]):
                channels[ping, channel, cell] = 0.0
            for row in range(rows.shape[1]):
                weight = to_channels[channel, 3] * from_rows[3, row]
                for axis in range(3):
                    if rotated:
                        for recorded in range(3):
                            undo = applied[ping, recorded, axis]
                            weight += to_channels[channel, axis] * undo * from_rows[recorded, row]
                    else:
                        weight += to_channels[channel, axis] * from_rows[axis, row]
                # Skip zero weights, so that a NaN spoils only the channels that depend on it.
                if weight != 0.0:
                    for cell in range(rows.shape[2]):
                        channels[ping, channel, cell] += weight * rows[ping, row, cell]
