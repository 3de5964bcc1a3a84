"""Where an instrument's channels measure, and along what."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from drivers.pings import Setup
from monitor.simulator.flow import Floats

# The standard deviation of the Gaussian across a beam that is 2.7° between its half-power points.
_BEAM_WIDTH_RAD = float(np.radians(0.8))
# A fifth beam pings half an interval before the others, or this long if that is less.
_LONGEST_LEAD_S = 0.125


@dataclass(frozen=True, kw_only=True, eq=False)
class Geometry:
    # [channel, east north up]: a channel measures this · velocity.
    vectors: Floats
    # [east north up] of the transducer, or of a velocimeter's sampling volume.
    origin_m: Floats
    # [channel]: the upward part of each beam's direction, and the cosine of its angle from the axis.
    rise: Floats
    cosine: Floats
    # [channel, cell, east north up], from the bed at the flow's origin. A channel's cells are evenly spaced.
    position_m: Floats
    # [cell]: the height on the instrument's axis, and the distance between opposite beams.
    axis_height_m: Floats
    spread_m: Floats
    # [channel]: a cell's length along its beam, and [channel, cell] the beam's width. Zero for a point.
    cell_m: Floats
    width_m: Floats
    # [channel]: how long before the ping's time it measures.
    lead_s: Floats
    # How long each sample is a mean over. A velocimeter pings far faster than it reports.
    averaging_s: float
    # The highest frequency that is simulated for a point, which has no cell to filter it.
    point_top_hz: float

    @property
    def height_m(self) -> float:
        return float(self.origin_m[2])

    @property
    def cell_height_m(self) -> Floats:
        """Each cell's height above the bed, as [channel, cell]."""
        return self.position_m[..., 2]

    @classmethod
    def of(cls, setup: Setup, rotation: Floats, origin_m: Floats, rate_hz: float) -> Self:
        in_xyz = np.array(setup.channel_vectors)
        vectors = in_xyz @ rotation.T
        is_profiler = setup.kind == "profiler"
        along_axis = in_xyz @ setup.axis if is_profiler else np.ones(len(in_xyz))
        range_m = np.array(setup.range_m) * is_profiler
        # A maker may count velocity toward the transducer, and the vector then points back along the beam.
        outward, cosine = vectors * np.sign(along_axis)[:, None], np.abs(along_axis)
        path_m = np.outer(1 / cosine, range_m)
        lead_s = np.zeros(len(vectors))
        lead_s[-1] = setup.has_vertical_beam * min(0.5 / rate_hz, _LONGEST_LEAD_S)
        return cls(
            vectors=vectors,
            origin_m=origin_m,
            rise=outward[:, 2],
            cosine=cosine,
            position_m=origin_m + path_m[..., None] * outward[:, None],
            axis_height_m=origin_m[2] + (rotation @ setup.axis)[2] * range_m,
            spread_m=2 * range_m * np.tan(np.arccos(min(cosine.min(), 1.0))),
            cell_m=setup.cell_size_m / cosine * is_profiler,
            width_m=_BEAM_WIDTH_RAD * path_m,
            lead_s=lead_s,
            averaging_s=0.0 if is_profiler else 1 / rate_hz,
            point_top_hz=2 * rate_hz,
        )

    @classmethod
    def of_points(cls, vectors: Floats, position_m: Floats, top_hz: float) -> Self:
        """Perfect probes, in a row for each channel."""
        channels, cells = position_m.shape[:2]
        return cls(
            vectors=vectors,
            origin_m=np.zeros(3),
            rise=vectors[:, 2],
            cosine=np.ones(channels),
            position_m=position_m,
            axis_height_m=position_m[0, :, 2],
            spread_m=np.zeros(cells),
            cell_m=np.zeros(channels),
            width_m=np.zeros((channels, cells)),
            lead_s=np.zeros(channels),
            averaging_s=0.0,
            point_top_hz=top_hz,
        )
