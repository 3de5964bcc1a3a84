"""What every decoder returns. Nothing past these types knows a maker."""

from dataclasses import dataclass, fields, replace
from typing import Any, Literal, Protocol, Self

import numpy as np
from numpy.typing import NDArray

Coordinates = Literal["beam", "instrument", "ship", "earth"]
Vector = tuple[float, float, float]
Samples = NDArray[np.float32]


@dataclass(frozen=True, kw_only=True)
class Setup:
    """How an instrument measures. A stream's set-up changes only when its statistics must restart.

    Statistics run on *channels*. Channel i measures `channel_vectors[i] · u`, with u the water velocity
    in the instrument's right-handed XYZ; the maker's sign rule is part of the vector.

    - A profiler's channels are its beams, the vertical one last, if they were recorded or can be
      recovered exactly. Otherwise they are X, Y, Z and `mean_only_reason` says why.
    - A velocimeter's channels are X, Y, Z, and Z2 where the probe has a second real vertical.
    """

    format: str
    model: str
    serial: str = ""
    kind: Literal["profiler", "velocimeter"]
    # "" for the stream's main series; a short word such as "average" for each further one.
    series: str = ""
    coordinates: Coordinates
    channel_vectors: tuple[Vector, ...]
    has_vertical_beam: bool = False
    # Unit vector in XYZ along which range is counted, away from the transducer.
    axis: Vector = (0.0, 0.0, 1.0)
    beam_angle_deg: float | None = None
    # A velocimeter's matrix from beams to channels, by rows.
    beam_matrix: tuple[tuple[float, ...], ...] | None = None
    # The matrix from beams to channels for each cell, where cells have their own.
    cell_matrices: tuple[tuple[tuple[float, ...], ...], ...] = ()
    range_m: tuple[float, ...]
    # True where the instrument has allowed for its tilt, so that `range_m` is vertical.
    is_bin_mapped: bool = False
    cell_size_m: float
    # None where the stream does not state the rate, which must then come from the time stamps.
    rate_hz: float | None = None
    # The duty cycle, where the configuration states it: the pings in a burst, and from one's start to the next's.
    burst_pings: int | None = None
    burst_interval_s: float | None = None
    frequency_khz: float | None = None
    pings_averaged: int = 1
    # Along-beam speed past which the phase wraps, for each beam.
    ambiguity_m_s: tuple[float, ...] | None = None
    # Where the instrument has solved four beams: weights for the rows of `Pings.velocity_m_s` that give the error
    # along one beam that would explain their disagreement.
    misfit_weights: tuple[float, ...] | None = None
    # The maker's customary lower limit, on the scale of `Pings.correlation_pct`.
    min_correlation_pct: float = 50.0
    mean_only_reason: str | None = None
    # Without a clock, times count from 1970 at the sample rate.
    has_clock: bool = True
    # False where no compass or gyro gives the heading. `Pings.rotation` then holds the tilts alone.
    has_compass: bool = True
    # What the instrument has taken off the absolute pressure, where the stream says. 0 leaves the air's weight in.
    pressure_offset_dbar: float | None = None
    # From the motion sensors to the transducer or the sampling volume, in XYZ. None for a head on a cable.
    lever_arm_m: Vector | None = (0.0, 0.0, 0.0)
    # True for an instrument that chooses its own cells as the depth changes.
    adapts_cells: bool = False
    # True while the set-up rests on a configuration recalled from an earlier run, not on this stream.
    remembered: bool = False
    # Site-file keys that the pings came without. Lacking "coordinates", the channels are the numbers as
    # recorded, `coordinates` is only a placeholder, and no result that depends on the frame holds.
    missing: tuple[str, ...] = ()


@dataclass(frozen=True, kw_only=True, eq=False)
class Pings:
    """A block of pings of one set-up. Every array runs over pings first.

    NaN marks a value that the instrument called bad or did not send; None a field that it does not have.
    """

    setup: Setup
    time_ns: NDArray[np.int64]
    # True where the time stamp was invalid, so that the time was worked out from the cadence.
    time_suspect: NDArray[np.bool_] | None = None
    # [ping, row, cell] as recorded, without the vertical beam.
    velocity_m_s: Samples
    # [ping, cell] as recorded, on the vertical beam's own cells.
    vertical_velocity_m_s: Samples | None = None
    # [ping, channel, cell]; the vertical beam gives its nearest cell, or NaN where it has none.
    channels_m_s: Samples
    # [ping, beam, cell], the vertical beam last and mapped as in `channels_m_s`.
    correlation_pct: Samples | None = None
    amplitude_db: Samples | None = None
    snr_db: Samples | None = None
    # [ping, 3, 3], XYZ to east, north, up. None without a compass; NaN where the attitude is unknown.
    rotation: Samples | None = None
    # The maker's own angles, for people. Computations use `rotation`.
    heading_deg: Samples | None = None
    pitch_deg: Samples | None = None
    roll_deg: Samples | None = None
    pressure_dbar: Samples | None = None
    temperature_c: Samples | None = None
    sound_speed_m_s: Samples | None = None
    battery_v: Samples | None = None
    # Along `Setup.axis` to the surface or the bed, from an altimeter or surface tracking.
    boundary_distance_m: Samples | None = None
    # [ping, 3]: the head's own velocity over the bed in its XYZ, by bottom track.
    track_velocity_m_s: Samples | None = None
    # [ping, slanted beam]: along `Setup.axis` to where each beam found the bed, by bottom track.
    track_distance_m: Samples | None = None
    # [ping, 2]: the vessel's velocity toward true east and north, by the navigation data in the stream.
    navigation_velocity_m_s: Samples | None = None
    # [ping, 3] in XYZ: what the accelerometers read, which at rest is 1 g upward, and what the gyros read.
    acceleration_m_s2: Samples | None = None
    angular_rate_rad_s: Samples | None = None
    # How long before the ping's time the vertical beam measured, where it has a stamp of its own.
    vertical_lead_s: Samples | None = None

    def __len__(self) -> int:
        return len(self.time_ns)

    def __getitem__(self, which: slice | NDArray[Any]) -> Self:
        return replace(self, **{name: array[which] for name, array in self.arrays().items()})

    def arrays(self) -> dict[str, Any]:
        """The fields that this block has, by name."""
        return {name: value for name in _ARRAY_FIELDS if (value := getattr(self, name)) is not None}


_ARRAY_FIELDS = tuple(field.name for field in fields(Pings) if field.name != "setup")


@dataclass(frozen=True)
class Skipped:
    """Bytes that belong to no valid frame."""

    n_bytes: int
    reason: str


@dataclass(frozen=True)
class Incomplete:
    """Valid frames that cannot become pings until the named site-file keys are given."""

    keys: tuple[str, ...]
    reason: str


Decoded = Pings | Skipped | Incomplete


class Decoder(Protocol):
    """Bytes in, pings out. The pings and the count of skipped bytes do not depend on the chunking."""

    @property
    def configuration(self) -> bytes:
        """The latest configuration records as they came (or as recalled), fit to open a file; else empty."""

    def recall(self, configuration: bytes) -> None:
        """Take an earlier run's `configuration` for what neither the stream nor the hints say.

        Call it before feeding. It is ignored where the stream shows that it is another instrument's.
        """

    def feed(self, chunk: bytes) -> list[Decoded]:
        """Return what `chunk` completes. Damage becomes `Skipped`, never an exception."""

    def finish(self) -> list[Decoded]:
        """Return what was held back: the stream has ended or the link was cut. Feeding may go on."""
