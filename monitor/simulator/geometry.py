"""Where an instrument's channels measure, and along what."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from drivers.pings import Setup
from monitor.simulator.flow import Floats


@dataclass(frozen=True, kw_only=True, eq=False)
class Geometry:
    # [channel, east north up]: a channel measures this · velocity.
    vectors: Floats
    # Of the transducer, or of a velocimeter's sampling volume.
    height_m: float
    # [channel]: the upward part of each beam's direction, and the cosine of its angle from the axis.
    rise: Floats
    cosine: Floats
    # [channel, cell]
    cell_height_m: Floats
    # [cell]: the height on the instrument's axis, and the distance between opposite beams.
    axis_height_m: Floats
    spread_m: Floats

    @classmethod
    def of(cls, setup: Setup, rotation: Floats, height_m: float) -> Self:
        in_xyz = np.array(setup.channel_vectors)
        vectors = in_xyz @ rotation.T
        if setup.kind == "velocimeter":
            along_axis, range_m = np.ones(len(in_xyz)), np.zeros(len(setup.range_m))
        else:
            along_axis, range_m = in_xyz @ setup.axis, np.array(setup.range_m)
        # A maker may count velocity toward the transducer, and the vector then points back along the beam.
        rise, cosine = vectors[:, 2] * np.sign(along_axis), np.abs(along_axis)
        return cls(
            vectors=vectors,
            height_m=height_m,
            rise=rise,
            cosine=cosine,
            cell_height_m=height_m + np.outer(rise / cosine, range_m),
            axis_height_m=height_m + (rotation @ setup.axis)[2] * range_m,
            spread_m=2 * range_m * np.tan(np.arccos(min(cosine.min(), 1.0))),
        )
