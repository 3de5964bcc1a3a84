"""What moves the water or the instrument without being turbulence: waves and vibration."""

from dataclasses import dataclass

import numpy as np

from dsp.compiled import Floats, Mask
from dsp.flags import Flag
from dsp.turbulence.mean import MeanFlow
from dsp.turbulence.series import nan_mean
from dsp.turbulence.variation import Variation
from dsp.waves.sea import Sea, sea_from_pressure
from monitor.stats.data import Analysis, Section, WindowData


@dataclass(frozen=True, eq=False)
class Disturbances:
    sea: Sea
    # [frequency] of `Variation.spectra`: bins that no fit of turbulence or noise may use.
    skipped_bins: Mask | None = None
    # [cell, channel, channel] to take out of the stresses.
    vibration_covariance: Floats | None = None
    # [frequency]: above which the −5/3 range is free of waves; 0 without waves.
    clear_above_hz: float = 0.0


def find_disturbances(data: WindowData, mean: MeanFlow, variation: Variation) -> Disturbances:
    if np.isnan(data.submersion_m):
        return Disturbances(Sea())
    over_cells = nan_mean(mean.velocity_m_s[:2], axis=1).astype(np.float32)
    pressure_dbar = data.grid.spread(data.columns["pressure_dbar"])
    return Disturbances(
        sea_from_pressure(pressure_dbar, over_cells, data.grid.rate_hz, data.plan.config.height)
    )


def waves_section(analysis: Analysis, disturbances: Disturbances) -> Section:
    sea = disturbances.sea
    present = None if np.isnan(sea.hm0_m) else sea.hm0_m > analysis.data.plan.config.wave_height
    flags = Flag.WAVES_UNKNOWN if present is None else Flag.WAVES * present
    flags |= Flag.NO_PRESSURE * bool(np.isnan(analysis.data.submersion_m))
    return Section({"waves": {"present": present, "hm0": sea.hm0_m, "tp": sea.tp_s}}, flags)
