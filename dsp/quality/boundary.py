"""How many cells of each ping lie short of the surface or the bed."""

from dataclasses import dataclass

import numpy as np

from dsp.compiled import Floats, Integers, Samples, ping_kernel
from dsp.quality.sounding import CLEAR_ABOVE, CLEAR_BELOW, STEEP_RISE


@dataclass(frozen=True, eq=False)
class SideLobeMask:
    """A profiler's beams and cells."""

    # [channel + 1, 3]: unit vectors away from the transducer, and last the axis along which range counts.
    directions: Floats
    # [cell]: the range along the axis at which each cell ends.
    far_edge_m: Floats
    # Where each channel is a sum of slanted beams, their angle from the axis; else zero.
    mixed_angle_rad: float

    def clear_cells(self, rotation: Samples, sounding: Samples) -> Integers:
        """Count the clear cells [ping, channel]. Side lobes spoil paths longer than that to the boundary."""
        return _clear_cells(
            np.ascontiguousarray(rotation), sounding, self.directions, self.far_edge_m, self.mixed_angle_rad
        )


def clear_of_probe(far_edge_m: Floats, sounded_m: Samples, channels: int) -> Integers:
    """Count a velocimeter's cells [ping, channel] short of the sounded boundary. It has no side-lobe mask."""
    clear = far_edge_m.searchsorted(np.where(sounded_m > 0, sounded_m, np.inf), "right")
    return np.repeat(clear[:, None], channels, axis=1)


@ping_kernel
def _clear_cells(
    rotation: Samples, sounding: Samples, directions: Floats, far_edge_m: Floats, mixed_angle_rad: float
) -> Integers:
    channels = len(directions) - 1
    clear = np.empty((len(rotation), channels), np.int64)
    for ping in range(len(rotation)):
        axis_rise = 0.0
        for k in range(3):
            axis_rise += rotation[ping, 2, k] * directions[channels, k]
        above_m, below_m = sounding[ping, CLEAR_ABOVE], sounding[ping, CLEAR_BELOW]
        for channel in range(channels):
            rise = cosine = 0.0
            for k in range(3):
                rise += rotation[ping, 2, k] * directions[channel, k]
                cosine += directions[channels, k] * directions[channel, k]
            if mixed_angle_rad > 0:
                # The instrument has mapped its cells to level, so the most slanted beam decides.
                cosine = np.cos(mixed_angle_rad + np.arccos(min(1.0, abs(axis_rise))))
            limit_m = cosine * (above_m if rise > STEEP_RISE else below_m if rise < -STEEP_RISE else np.nan)
            count = len(far_edge_m)
            while count > 0 and far_edge_m[count - 1] > limit_m:
                count -= 1
            clear[ping, channel] = count
    return clear
