"""The model of the eddies, fitted to one window."""

from dataclasses import dataclass

from dsp.beams import Beams
from dsp.compiled import Floats, Mask
from dsp.eddies.expected import Expectation, Expected
from dsp.eddies.levels import Levels, fit_levels, fit_noise
from dsp.eddies.observed import observe
from dsp.eddies.shape import SUSPECT_MISFIT, Shape, fit_shape
from dsp.motion.sweep import Sweep
from dsp.scales.structure import Structure
from dsp.turbulence.noise import Noise, NoiseFit
from dsp.turbulence.variation import Variation

# The beam spread that sets which eddies are slow is taken as at least this, in units of the shortest L.
_MIN_SPREAD = 32
# A sweep is dropped if it makes the fit this many times worse: a fooled tilt sensor shows swings that were not made.
_SWEEP_DISPROVED = 2.0


@dataclass(frozen=True, eq=False)
class EddyFit:
    expected: Expected
    shape: Shape
    expectation: Expectation
    # The model's fit of the Doppler noise; None unless `corrects`.
    noise: NoiseFit | None

    @property
    def corrects(self) -> bool:
        """Whether there is any averaging by cells to undo."""
        return self.noise is not None

    def levels(self, noise: Noise) -> Levels:
        return fit_levels(self.expected.observed, self.expectation, noise.removed, noise.error)


def fit_eddies(
    variation: Variation,
    beams: Beams,
    frames: Floats,
    speed_m_s: Floats,
    unit_m: float,
    structure: Structure | None,
    skipped_bins: Mask | None,
    is_calm: Mask,
    sweep: Sweep | None = None,
) -> EddyFit:
    """`speed_m_s` [cell] is NaN in slack water. `skipped_bins` [cell, frequency] hold waves or vibration."""
    observed = observe(variation, beams, frames, speed_m_s, skipped_bins, _MIN_SPREAD * unit_m)
    expected = Expected(observed, beams, unit_m)
    shape = fit_shape(expected, structure, is_calm)
    if sweep:
        swept = Expected(observed, beams, unit_m, sweep)
        other = fit_shape(swept, structure, is_calm)
        if not other.deviance > _SWEEP_DISPROVED * shape.deviance:
            expected, shape = swept, other
    expectation, noise = expected.of_blend(shape.blend), None
    if shape.shows_averaging:
        noise = fit_noise(observed, expectation, structure, is_calm & (shape.misfit < SUSPECT_MISFIT))
    return EddyFit(expected, shape, expectation, noise)
