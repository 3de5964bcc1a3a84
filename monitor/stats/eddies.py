"""Fits the model of the eddies to a window."""

import numpy as np

from dsp.eddies.fit import EddyFit, fit_eddies
from dsp.eddies.response import unit_for
from dsp.flags import Flag
from dsp.turbulence.mean import MeanFlow
from dsp.turbulence.variation import Variation
from monitor.pipeline.plan import Plan
from monitor.pipeline.rotors import disks_of
from monitor.pipeline.window import Window
from monitor.stats.cells import Cells
from monitor.stats.waves import Disturbances

# A probe's sample is a mean over its interval, which smooths the eddies past this share of its rate.
_PROBE_SHARE = 0.125


def unit_m_of(plan: Plan) -> float:
    """The shortest eddies that are tried follow a profile's length; for a probe, the size of its rotors."""
    if plan.channels_are_beams:
        return unit_for(max(plan.setup.range_m))
    return unit_for(2 * max(disk.rotor.diameter for disk in disks_of(plan)))


def eddies_of(
    window: Window,
    cells: Cells,
    mean: MeanFlow,
    variation: Variation,
    disturbances: Disturbances,
) -> EddyFit | None:
    """A probe reads the eddies as they are, so it needs the model only for a rotor's loads."""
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
        variation, beams, mean.frames, speed_m_s, unit_m_of(window.plan), structure, skipped, is_calm
    )
