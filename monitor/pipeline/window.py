"""A closed window: its pings, and what they say of the instrument's attitude and place."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from dsp.buffers.window import Columns
from dsp.compiled import Floats, Integers
from dsp.flags import Flag
from dsp.geometry import mean_attitude
from dsp.turbulence.series import Grid
from monitor.archive.state import StateStore
from monitor.pipeline.plan import Plan
from monitor.pipeline.water import WaterColumn, water_column

_T = TypeVar("_T")
_PINGS_FOR_A_RATE = 8
_UPRIGHT = float(np.cos(np.radians(30)))


class Memory:
    """State that one window passes on to the next of its series."""

    def __init__(self, store: StateStore) -> None:
        # The store holds the state that must outlive the series too.
        self.store = store
        self._kept: dict[str, Any] = {}

    def keep(self, name: str, make: Callable[[], _T]) -> _T:
        """The object kept under `name`, made on first use."""
        if name not in self._kept:
            self._kept[name] = make()
        kept: _T = self._kept[name]
        return kept

    def follow(self, copy: "Memory") -> None:
        """Adopt the state of a pickled copy that a worker process has updated."""
        self._kept = copy._kept
        self.store.follow(copy.store)


@dataclass(frozen=True, eq=False)
class Window:
    """The pings in [end − window, end). `columns` run over pings, and must not be written to.

    The windows of one series share their `memory`, so they must be analysed one at a time, in order.
    """

    plan: Plan
    end_ns: int
    time_ns: Integers
    columns: Columns
    flags: Flag
    memory: Memory
    with_spectra: bool = False
    # By rotor name: the times of the pings that `flow` has, and their loads.
    loads: dict[str | None, tuple[Integers, Columns]] = field(default_factory=dict, kw_only=True)
    # The period between pings, as estimated from the whole series.
    period_ns: int | None = field(default=None, kw_only=True)
    # Emitted before a later ping closed it, so it may be the series' last window.
    is_early: bool = field(default=False, kw_only=True)
    # Emitted after windows of later pings, as when a burst is recognised only once the next has come.
    is_out_of_order: bool = field(default=False, kw_only=True)
    # An earlier run published it, but may have died before it saved the fatigue totals.
    is_published: bool = field(default=False, kw_only=True)

    @cached_property
    def grid(self) -> Grid:
        # With few pings, use the series' period: their own steps may span an outage.
        known_hz = 1e9 / self.period_ns if self.period_ns and len(self.time_ns) < _PINGS_FOR_A_RATE else None
        return Grid.of(self.time_ns, self.plan.setup.rate_hz or known_hz)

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
        return np.asarray(self.water.head_m + np.array(self.plan.setup.range_m) * self.cell_rise)

    @property
    def axis_rise(self) -> float:
        """The vertical part of the instrument's axis: 1 looking up, −1 looking down."""
        return float(self.attitude[2] @ self.plan.setup.axis)

    @cached_property
    def cell_rise(self) -> float:
        """Height gained for each metre of range.

        The beams of a head that stands about upright are mapped to the heights that they would have without tilt.
        """
        plan, rise = self.plan, self.axis_rise
        is_mapped = plan.setup.is_bin_mapped or (plan.channels_are_beams and plan.geometry.rank == 3)
        return float(np.sign(rise)) if is_mapped and abs(rise) > _UPRIGHT else rise

    @cached_property
    def water(self) -> WaterColumn:
        return water_column(self.plan, self.columns, self.attitude)

    def over_bed_m(self, height_m: Any) -> Any:
        """Heights for wave theory. A bed that a floating head cannot see is taken to lie at twice its range."""
        is_unseen = self.water.is_afloat and np.isnan(self.water.depth_m)
        return height_m + is_unseen * 2 * self.plan.setup.range_m[-1]
