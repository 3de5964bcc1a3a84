"""Where each of a head's samples comes from."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dsp.compiled import Floats, Integers, Samples
from dsp.turbulence.series import count_and_mean

# Gaussian sigma over half-power beam width. The echo passes through the beam twice, which narrows it.
_SIGMA_PER_WIDTH = 0.8 / 2.7
# A beam's nearest cell is used for a height only if it lies within this many cells of that height.
_REACH_CELLS = 0.75
# Beams whose heights agree within this share are left as they are. It is about a degree of tilt, which is no
# more than the error of many tilt sensors.
_LEVEL_SHARE = 0.01
# Cells make a vertical profile if the line along which they lie rises at least this steeply.
MIN_RISE = 0.5
_MAX_BEAMS_PER_HEAD = 5


@dataclass(frozen=True, eq=False)
class Beams:
    """Beam geometry in the instrument's axes. A probe's channels have no path and no cell length."""

    # [channel, 3]: a channel measures `vectors` · u, at a place that lies along `outward`.
    vectors: Floats
    outward: Floats
    # [channel, cell]: from the transducer along the beam.
    path_m: Floats
    # [channel]: along the beam, a cell's length and the distance from one cell to the next.
    cell_m: Floats
    step_m: Floats
    # The standard deviation of the Gaussian by which a beam weighs the water beside its axis.
    width_rad: float = 0.0

    @classmethod
    def of_profiler(
        cls,
        vectors: Floats,
        axis: Floats,
        range_m: Floats,
        cell_size_m: float,
        beam_angle_deg: float | None,
        beam_width_deg: float,
    ) -> "Beams":
        along_axis = vectors @ axis
        cosine = np.maximum(np.abs(along_axis), 0.1)
        # Coupled heads lean off their common axis, which does not lengthen their cells: use the head's angle.
        own_cosine = cosine
        if len(cosine) > _MAX_BEAMS_PER_HEAD and beam_angle_deg is not None:
            own_cosine = np.full(len(cosine), np.cos(np.radians(beam_angle_deg)))
        step_m = abs(range_m[-1] - range_m[0]) / max(1, len(range_m) - 1)
        outward = vectors * np.sign(along_axis)[:, None]
        return cls(
            vectors,
            outward,
            np.outer(1 / cosine, range_m),
            cell_size_m / own_cosine,
            step_m / cosine,
            float(np.radians(_SIGMA_PER_WIDTH * beam_width_deg)),
        )

    @classmethod
    def of_probe(cls, vectors: Floats, cells: int) -> "Beams":
        none = np.zeros(len(vectors))
        return cls(vectors, vectors, np.zeros((len(vectors), cells)), none, none)

    @property
    def are_points(self) -> bool:
        return not self.cell_m.any()

    @cached_property
    def position_m(self) -> Floats:
        """Each sample's position relative to the transducer, as [cell, channel, 3]."""
        return np.asarray(self.path_m.T[..., None] * self.outward)


@dataclass(frozen=True, eq=False)
class BinMapping:
    """Bin mapping: gives each cell the samples at its height, since tilted beams climb at different rates."""

    # [channel, cell]: the recorded cell nearest to that height, and the height's offset from it, in cells.
    source: Integers
    offset: Floats
    is_reached: np.ndarray

    @classmethod
    def of(cls, beams: Beams, attitude: Floats, height_m: Floats) -> "BinMapping | None":
        """Map to `height_m` [cell] over the transducer. None if no mapping is needed or possible."""
        climb, cells = beams.outward @ attitude[2], len(height_m)
        if not (beams.step_m > 0).all() or not (climb * np.sign(height_m[-1]) >= MIN_RISE / 2).all():
            return None
        if np.abs(climb * beams.path_m[:, -1] / height_m[-1] - 1).max() < _LEVEL_SHARE:
            return None
        place = (height_m / climb[:, None] - beams.path_m[:, :1]) / beams.step_m[:, None]
        source = np.rint(place).clip(0, cells - 1).astype(np.int64)
        return cls(source, place - source, np.abs(place - source) <= _REACH_CELLS)

    def of_cells(self, values: np.ndarray) -> np.ndarray:
        """Map `values` [channel, cell, ...] into a new array, with NaN where a beam does not reach."""
        moved = values[np.arange(len(values))[:, None], self.source]
        moved[~self.is_reached] = np.nan
        return np.asarray(moved)

    def of_samples(self, channels_m_s: Samples) -> Samples:
        """Map [channel, cell, slot]. Only the mean is interpolated: blending pings would smooth them."""
        mean_m_s, rows = count_and_mean(channels_m_s)[1], np.arange(len(channels_m_s))[:, None]
        other = (self.source + np.sign(self.offset).astype(np.int64)).clip(0, mean_m_s.shape[1] - 1)
        change_m_s = np.nan_to_num(mean_m_s[rows, other] - mean_m_s[rows, self.source]) * np.abs(self.offset)
        moved = self.of_cells(channels_m_s)
        moved += change_m_s.astype(np.float32)[..., None]
        return moved

    def as_recorded(self, values: Floats) -> Floats:
        """[channel, cell]: undoes `of_cells`. A cell that was passed over takes its neighbour's value."""
        away = np.abs(
            np.where(self.is_reached, self.source, -9)[:, None] - np.arange(values.shape[1])[:, None]
        )
        return np.where(
            away.min(axis=2) <= 1, np.take_along_axis(values, away.argmin(axis=2), axis=1), np.nan
        )

    def of_beams(self, beams: Beams) -> Beams:
        return replace(beams, path_m=np.take_along_axis(beams.path_m, self.source, axis=1))
