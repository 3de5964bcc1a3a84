"""Where the surface and the bed lie at each ping, and which cells they spoil."""

import numpy as np

from drivers import Pings
from dsp.compiled import Integers, Samples
from dsp.quality.boundary import SideLobeMask, clear_of_probe
from dsp.quality.sounding import Given, Sounder
from dsp.waves.linear import ATMOSPHERE_DBAR
from monitor.pipeline.plan import Plan

# A sensor is dry if it reads less than this over its value in air. The margin covers weather and drift.
_DRY_UNDER_DBAR = 1.0
# A smaller offset than this means that the sensor was not zeroed in air, even on a mountain lake.
_MIN_ZEROED_DBAR = 7.0


def air_dbar(plan: Plan) -> float:
    """What the pressure sensor reads in air."""
    if plan.config.pressure_offset is not None:
        return plan.config.pressure_offset
    taken_off_dbar = plan.setup.pressure_offset_dbar
    is_zeroed = taken_off_dbar is None or taken_off_dbar >= _MIN_ZEROED_DBAR
    return 0.0 if is_zeroed else ATMOSPHERE_DBAR - (taken_off_dbar or 0.0)


def dry_under_dbar(plan: Plan) -> float:
    return air_dbar(plan) + _DRY_UNDER_DBAR


class Surroundings:
    def __init__(self, plan: Plan) -> None:
        setup, config = plan.setup, plan.config
        self._channels, self._masks = plan.geometry.channels, config.qc.side_lobes
        axis, range_m = np.array(setup.axis, float), np.array(setup.range_m, float)
        self._sounder = None
        if setup.kind == "velocimeter":
            self._far_edge_m = range_m + setup.cell_size_m / 2
            return
        directions = np.tile(axis, (self._channels + 1, 1))
        if plan.channels_are_beams:
            vectors = np.array(setup.channel_vectors, float)
            directions[:-1] = vectors * np.sign(vectors @ axis)[:, None]
        mixed_angle_rad = 0.0 if plan.channels_are_beams else float(np.radians(setup.beam_angle_deg or 0))
        # SideLobeMask half a cell past each cell's far edge, because the pulse is as long as the cell.
        self._reach = SideLobeMask(directions, range_m + setup.cell_size_m, mixed_angle_rad)
        depth_m = config.depth if (config.depth or 0) > config.height else None
        given = Given(depth_m or np.nan, config.height or np.nan, air_dbar(plan))
        self._sounder = Sounder(axis, range_m, setup.cell_size_m, given)

    def push(self, pings: Pings, rotation: Samples) -> tuple[Samples | None, Integers | None]:
        """A profiler's sounding, as `Sounder.push` gives it, and the clear cells [ping, channel] if any are masked."""
        if self._sounder is None:
            if not self._masks or pings.boundary_distance_m is None:
                return None, None
            return None, clear_of_probe(self._far_edge_m, pings.boundary_distance_m, self._channels)
        sounding = self._sounder.push(
            pings.time_ns,
            rotation,
            pings.pressure_dbar,
            pings.amplitude_db,
            pings.boundary_distance_m,
            pings.track_distance_m,
        )
        return sounding, self._reach.clear_cells(rotation, sounding) if self._masks else None
