"""What the stages of a window's analysis pass to each other."""

from dataclasses import dataclass, field
from typing import Any

from dsp.compiled import Floats, Integers, Samples
from dsp.eddies.fit import EddyFit
from dsp.eddies.levels import Levels
from dsp.motion.sweep import Sweep
from dsp.turbulence.mean import MeanFlow
from dsp.turbulence.tensor import Tensor
from dsp.turbulence.variation import Variation
from monitor.pipeline.window import Window
from monitor.stats.cells import Cells
from monitor.stats.motion import HeadMotion
from monitor.stats.motion_left import MotionLeft


@dataclass(frozen=True, eq=False)
class Section:
    """One topic's part of a `stats` message. Tables in `body` merge with other topics'; NaN becomes null."""

    body: dict[str, Any] = field(default_factory=dict)
    flags: int = 0
    cell_flags: Integers | int = 0


@dataclass(frozen=True, eq=False)
class Review:
    """The window after quality control."""

    # [channel, cell, slot], a new array with NaN for all that was rejected or masked.
    channels_m_s: Samples
    # False if the instrument moved too much for its variances to be turbulence.
    allows_turbulence: bool
    section: Section
    # [cell]: the number of the beam or receiver that was left out, or 0.
    left_out: Integers
    # A velocimeter's means [channel, cell], which may be known where too few samples are fit for a variance.
    own_mean_m_s: Floats | None
    motion: HeadMotion
    motion_left: MotionLeft


@dataclass(frozen=True, eq=False)
class Analysis:
    window: Window
    mean: MeanFlow
    variation: Variation
    tensor: Tensor
    cells: Cells
    # None without spectra, and for a probe that no rotor's loads depend on.
    eddies: EddyFit | None
    levels: Levels | None
    review: Review
    # None unless the head's motion changes how fast the eddies pass its cells.
    sweep: Sweep | None
