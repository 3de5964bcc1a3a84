"""Fits the model of the eddies to a window."""

import numpy as np

from dsp.eddies.fit import EddyFit, fit_eddies
from dsp.eddies.response import unit_for
from dsp.flags import Flag
from dsp.motion.sweep import Sweep
from dsp.turbulence.mean import MeanFlow
from dsp.turbulence.variation import Variation
from monitor.pipeline.plan import Plan
from monitor.pipeline.rotors import disks_of
from monitor.pipeline.window import Window
from monitor.stats.cells import Cells
from monitor.stats.waves import Disturbances

# Fit a probe only up to this share of its rate: each sample is a mean, which smooths faster eddies.
_PROBE_SHARE = 0.125


def unit_m_of(plan: Plan) -> float:
    """Return the model's unit of length, set by the profile's range or, for a probe, its largest rotor."""
    if plan.channels_are_beams:
        return unit_for(max(plan.setup.range_m))
    return unit_for(2 * max(disk.rotor.diameter for disk in disks_of(plan)))


def eddies_of(
    window: Window,
    cells: Cells,
    mean: MeanFlow,
    variation: Variation,
    disturbances: Disturbances,
    sweep: Sweep | None,
) -> EddyFit | None:
    """Fit the model if there are spectra. A probe averages no eddies, so it is fitted only for loads."""
    beams, structure = cells.beams, cells.structure
    if variation.spectra is None or (beams.are_points and not window.loads):
        return None
    speed_m_s = np.where(mean.flags & Flag.SLACK, np.nan, mean.speed_m_s)
    skipped, is_calm = disturbances.skipped_by_cell, ~disturbances.wave_cells
    if beams.are_points:
        too_quick = np.tile(
            variation.spectra.frequency_hz > _PROBE_SHARE * window.grid.rate_hz, (len(speed_m_s), 1)
        )
        skipped = too_quick if skipped is None else skipped | too_quick
    return fit_eddies(
        variation, beams, mean.frames, speed_m_s, unit_m_of(window.plan), structure, skipped, is_calm, sweep
    )
