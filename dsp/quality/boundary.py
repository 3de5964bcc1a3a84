"""How many cells of each ping lie short of the surface or the bed."""

from dataclasses import dataclass

import numpy as np

from dsp.compiled import Floats, Integers, Samples, ping_kernel

# A beam that rises or falls by less than 20° runs along the boundary, not into it.
_STEEP_RISE = float(np.sin(np.radians(20)))
# An altimeter that differs from the pressure by more than this share has found a fish, bubbles or nothing.
_ALTIMETER_TOLERANCE = 0.3
_ABSENT = np.empty(0, np.float32)


@dataclass(frozen=True, eq=False)
class Reach:
    """A head's beams and cells, and what is known of the water around it. NaN is unknown."""

    # [channel + 1, 3]: unit vectors away from the transducer, and last the axis along which range counts.
    directions: Floats
    # [cell]: how far along the axis each cell still hears.
    far_edge_m: Floats
    # Where each channel is a sum of slanted beams, their angle from the axis; else zero.
    mixed_angle_rad: float
    # A velocimeter has no side lobes to fear: only a sounded boundary that lies in its cells.
    is_probe: bool
    metres_per_dbar: float
    min_submersion_m: float
    surface_m: float = np.nan
    bed_m: float = np.nan

    def clear_cells(
        self, rotation: Samples, pressure_dbar: Samples | None, sounded_m: Samples | None
    ) -> Integers:
        """[ping, channel]. A side lobe goes straight to the boundary, so it spoils every longer path."""
        return _clear_cells(
            np.ascontiguousarray(rotation),
            _ABSENT if pressure_dbar is None else np.ascontiguousarray(pressure_dbar),
            _ABSENT if sounded_m is None else np.ascontiguousarray(sounded_m),
            self.directions,
            self.far_edge_m,
            self.mixed_angle_rad,
            self.is_probe,
            self.metres_per_dbar,
            self.min_submersion_m,
            self.surface_m,
            self.bed_m,
        )


@ping_kernel
def _clear_cells(
    rotation: Samples,
    pressure_dbar: Samples,
    sounded_m: Samples,
    directions: Floats,
    far_edge_m: Floats,
    mixed_angle_rad: float,
    is_probe: bool,
    metres_per_dbar: float,
    min_submersion_m: float,
    surface_m: float,
    bed_m: float,
) -> Integers:
    channels = len(directions) - 1
    clear = np.empty((len(rotation), channels), np.int64)
    for ping in range(len(rotation)):
        axis_rise = 0.0
        for k in range(3):
            axis_rise += rotation[ping, 2, k] * directions[channels, k]
        along_m = np.float64(sounded_m[ping]) if len(sounded_m) and sounded_m[ping] > 0 else np.nan
        depth_m = pressure_dbar[ping] * metres_per_dbar if len(pressure_dbar) else np.nan
        above_m = depth_m if depth_m > min_submersion_m else surface_m
        below_m = bed_m
        plumb_m = along_m * abs(axis_rise)
        if plumb_m > 0 and axis_rise < -_STEEP_RISE:
            below_m = plumb_m
        elif plumb_m > 0 and axis_rise > _STEEP_RISE:
            is_borne_out = np.isnan(depth_m) or abs(plumb_m - above_m) < _ALTIMETER_TOLERANCE * above_m
            above_m = plumb_m if is_borne_out else above_m
        for channel in range(channels):
            rise = cosine = 0.0
            for k in range(3):
                rise += rotation[ping, 2, k] * directions[channel, k]
                cosine += directions[channels, k] * directions[channel, k]
            if mixed_angle_rad > 0:
                # The instrument has mapped its cells to level, so the most slanted beam decides.
                cosine = np.cos(mixed_angle_rad + np.arccos(min(1.0, abs(axis_rise))))
            limit_m = cosine * (above_m if rise > _STEEP_RISE else below_m if rise < -_STEEP_RISE else np.nan)
            limit_m = along_m if is_probe else limit_m
            count = len(far_edge_m)
            while count > 0 and far_edge_m[count - 1] > limit_m:
                count -= 1
            clear[ping, channel] = count
    return clear
