"""A window's samples with each beam's cells at common heights."""

from dataclasses import dataclass

import numpy as np

from dsp.beams import Beams, BinMapping
from dsp.compiled import Floats, Samples
from dsp.scales.structure import Structure
from dsp.spectra import MIN_SLOTS
from dsp.turbulence.series import detrend
from monitor.pipeline.plan import Plan


@dataclass(frozen=True, eq=False)
class Cells:
    # [channel, cell, slot]
    channels_m_s: Samples
    beams: Beams
    # The structure function along the beams; None for a probe, or if turbulence is not wanted.
    structure: Structure | None
    # For a tilted head only: the mapping to common heights, and the variances before that mapping.
    levelling: BinMapping | None = None
    recorded_variance: Floats | None = None

    def as_recorded(self, variance: Floats, noise_variance: Floats) -> tuple[Floats, Floats]:
        """Return the variance and noise variance [channel, cell] of the cells as recorded, before mapping."""
        if self.levelling is None or self.recorded_variance is None:
            return variance, noise_variance
        return self.recorded_variance, self.levelling.as_recorded(noise_variance)


def cells_of(
    plan: Plan, channels_m_s: Samples, pings: int, attitude: Floats, cell_rise: float, wanted: bool
) -> Cells:
    """Map the cells to common heights. May overwrite `channels_m_s`. `wanted` asks for turbulence."""
    beams, structure = beams_of(plan), None
    if wanted and not beams.are_points:
        # Take the structure function before mapping, while the cells are evenly spaced along each beam.
        structure = Structure.of(channels_m_s, max(MIN_SLOTS, plan.settings.min_share**2 * pings))
    levelling = BinMapping.of(beams, attitude, np.array(plan.setup.range_m) * cell_rise)
    if levelling is None:
        return Cells(channels_m_s, beams, structure)
    if structure is not None:
        structure = Structure(
            levelling.of_cells(structure.values), np.nan_to_num(levelling.of_cells(structure.pairs))
        )
    levelled_m_s = levelling.of_samples(channels_m_s)
    return Cells(
        levelled_m_s, levelling.of_beams(beams), structure, levelling, detrend(channels_m_s).variance
    )


def beams_of(plan: Plan) -> Beams:
    setup, vectors = plan.setup, np.array(plan.geometry.vectors)
    if not plan.channels_are_beams:
        return Beams.of_probe(vectors, len(setup.range_m))
    axis, range_m = np.array(setup.axis), np.array(setup.range_m)
    return Beams.of_profiler(
        vectors, axis, range_m, setup.cell_size_m, setup.beam_angle_deg, plan.config.beam_width
    )
