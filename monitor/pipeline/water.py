"""A window's water column: where its surface and bed lie, and where the transducer is between them."""

from dataclasses import dataclass

import numpy as np

from dsp.buffers.window import Columns
from dsp.compiled import Floats
from dsp.quality.sounding import ABOVE, BELOW, CONFLICT
from dsp.turbulence.series import nan_mean
from dsp.waves.linear import MIN_SUBMERSION_M, pressure_depth_m
from monitor.pipeline.plan import Plan
from monitor.pipeline.surroundings import air_dbar
from monitor.pipeline.vessel import looks_down

# Ignore a boundary found in less than this share of the pings: it was a passing fish or a cloud of bubbles.
_MIN_FOUND = 0.25
_MAX_AVERAGED_PINGS = 512


@dataclass(frozen=True)
class WaterColumn:
    """Means over the window. NaN is unknown."""

    # The transducer's height and the surface's. Where the bed is not known, both count from the transducer.
    head_m: float
    surface_m: float
    # From the bed to the surface.
    depth_m: float
    # The transducer's depth by its pressure sensor alone; NaN without one, or out of the water.
    submersion_m: float
    # Whether the pressure, or a given depth or height, disagrees with what was sounded.
    has_conflict: bool = False
    # Whether it looks down from the surface or a mooring, so that its cells keep their depth and not their height.
    is_afloat: bool = False


def water_column(plan: Plan, columns: Columns, attitude: Floats) -> WaterColumn:
    config, pressure_dbar = plan.config, columns.get("pressure_dbar")
    gauge_dbar = np.nan if pressure_dbar is None else nan_mean(pressure_dbar) - air_dbar(plan)
    by_pressure_m = float(pressure_depth_m(np.asarray(gauge_dbar)))
    submersion_m = by_pressure_m if by_pressure_m > MIN_SUBMERSION_M else np.nan
    if "sounding" not in columns:
        surface_m = config.depth or config.height + submersion_m
        return WaterColumn(config.height, surface_m, surface_m, submersion_m)

    sounding = columns["sounding"][:: -(-len(columns["sounding"]) // _MAX_AVERAGED_PINGS)]
    has_conflict = bool(sounding[:, CONFLICT].mean() > 0.5)
    distances = sounding[sounding[:, CONFLICT] == has_conflict][:, [ABOVE, BELOW]]
    is_found = np.isfinite(distances).mean(axis=0) >= _MIN_FOUND
    above_m, below_m = np.where(is_found, nan_mean(distances, axis=0), np.nan).tolist()
    if np.isfinite(submersion_m) and not has_conflict:
        above_m = submersion_m
    is_afloat = not config.height and bool(looks_down(plan, attitude))
    head_m = below_m if is_afloat and np.isfinite(below_m) else config.height
    # A head that tracks the bed with no pressure sensor, or a dry one, is on a hull just under the surface.
    if (
        is_afloat
        and np.isnan(above_m)
        and np.isfinite(below_m)
        and ("head_m_s" in columns or by_pressure_m > -1)
    ) or (is_afloat and np.isnan(above_m) and config.moored):
        above_m = float(np.fmax(by_pressure_m, 0))
    surface_m = config.depth or head_m + above_m
    depth_m = np.nan if is_afloat and np.isnan(below_m) else surface_m
    return WaterColumn(head_m, surface_m, depth_m, submersion_m, has_conflict, is_afloat)
