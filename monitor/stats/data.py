"""What the stages of a window's analysis pass to each other."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from dsp.buffers.window import Columns
from dsp.compiled import Floats, Integers, Samples
from dsp.eddies.fit import EddyFit
from dsp.eddies.levels import Levels
from dsp.flags import Flag
from dsp.geometry import mean_attitude
from dsp.turbulence.mean import MeanFlow
from dsp.turbulence.series import Grid, nan_mean
from dsp.turbulence.tensor import Tensor
from dsp.turbulence.variation import Variation
from dsp.waves.linear import MIN_SUBMERSION_M, pressure_depth_m
from monitor.archive.state import StateStore
from monitor.pipeline.plan import Plan
from monitor.stats.cells import Cells

_T = TypeVar("_T")


class Memory:
    """What one window passes on to the next of its series."""

    def __init__(self, store: StateStore) -> None:
        # For what must outlive the series too.
        self.store = store
        self._kept: dict[str, Any] = {}

    def keep(self, name: str, make: Callable[[], _T]) -> _T:
        """The object kept under `name`, made on first use."""
        if name not in self._kept:
            self._kept[name] = make()
        kept: _T = self._kept[name]
        return kept

    def follow(self, copy: "Memory") -> None:
        """Become as a pickled copy of this has become in another process."""
        self._kept = copy._kept
        self.store.follow(copy.store)


@dataclass(frozen=True, eq=False)
class WindowData:
    """The pings in [end − window, end). `columns` run over pings, and must not be written to."""

    plan: Plan
    end_ns: int
    time_ns: Integers
    columns: Columns
    flags: Flag
    memory: Memory
    # By rotor name: the times of the pings that `flow` has, and their loads.
    loads: dict[str | None, tuple[Integers, Columns]] = field(default_factory=dict, kw_only=True)
    # Given out before a later ping closed it, so it may be the last.
    is_early: bool = field(default=False, kw_only=True)
    # Given out after windows of later pings, as is a burst that only the next one showed to be a burst.
    is_overtaken: bool = field(default=False, kw_only=True)

    @cached_property
    def grid(self) -> Grid:
        return Grid.of(self.time_ns, self.plan.setup.rate_hz)

    @cached_property
    def _attitude(self) -> tuple[Floats, float]:
        return mean_attitude(self.columns["rotation"])

    @property
    def attitude(self) -> Floats:
        """The mean rotation from the instrument's axes to east, north and up."""
        return self._attitude[0]

    @property
    def motion_deg(self) -> float:
        return self._attitude[1]

    @cached_property
    def height_m(self) -> Floats:
        """[cell] above the bed."""
        setup = self.plan.setup
        return np.asarray(self.plan.config.height + np.array(setup.range_m) * (self.attitude[2] @ setup.axis))

    @cached_property
    def submersion_m(self) -> float:
        """The transducer's mean depth by its pressure sensor; NaN without one, or out of the water."""
        pressure_dbar = self.columns.get("pressure_dbar")
        depth_m = np.nan if pressure_dbar is None else float(pressure_depth_m(nan_mean(pressure_dbar)))
        return depth_m if depth_m > MIN_SUBMERSION_M else np.nan

    @property
    def surface_m(self) -> float:
        """The mean surface above the bed, from pressure or else from the site file; NaN if unknown."""
        if np.isnan(self.submersion_m):
            return self.plan.config.depth or np.nan
        return self.plan.config.height + self.submersion_m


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
    # False where the instrument's state rules turbulence out.
    allows_turbulence: bool
    section: Section


@dataclass(frozen=True, eq=False)
class Analysis:
    data: WindowData
    mean: MeanFlow
    variation: Variation
    tensor: Tensor
    cells: Cells
    # None without spectra, and for a probe that no rotor's loads depend on.
    eddies: EddyFit | None
    levels: Levels | None
