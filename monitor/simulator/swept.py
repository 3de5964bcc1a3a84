"""The three-dimensional eddies in cells that move, interpolated from a level lattice about each resting place.

A step along the flow is taken as a step in time. Rising and sinking, which are slower, are left out.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from monitor.simulator.field import MIN_TIDE, Field, segment_s
from monitor.simulator.flow import Eddies, Floats, Flow, Stage
from monitor.simulator.geometry import Geometry
from monitor.simulator.segments import MAX_SEGMENT_VALUES, Cadence

# The lattice's steps along the flow and across it, in cells, and the points that are interpolated in each direction.
# A coarser lattice turns the smallest eddies into white noise, which lowers the dissipation that the cells show.
_ALONG_CELLS, _ACROSS_CELLS, _POINTS = 0.35, 0.4, 6
# A probe has no cell to smooth the eddies, so it takes the nearest of this many places for each ping's worth of water.
_PLACES_PER_PING = 4


@dataclass(frozen=True, eq=False)
class Shifts:
    """How a moving head's cells leave their resting places."""

    # From the first ping and the one past the last, to [ping, channel, cell, east north up].
    of_pings_m: Callable[[int, int], Floats]
    # How far to the left and right they go.
    reach_m: float


class SweptField:
    def __init__(
        self, flow: Flow, eddies: Eddies, stage: Stage, geometry: Geometry, cadence: Cadence, seed: int,
        shifts: Shifts,
    ) -> None:  # fmt: skip
        self._flow, self._stage, self._cadence, self._shifts = flow, stage, cadence, shifts
        per_ping_m, cell_m = stage.speed_m_s / cadence.rate_hz, float(geometry.cell_m.min())
        self._points = _POINTS if cell_m else 1
        self._steps = math.ceil(per_ping_m / (_ALONG_CELLS * cell_m)) if cell_m else _PLACES_PER_PING
        finer = Cadence(cadence.rate_hz * self._steps, cadence.offset_s)
        samples = (
            2 ** math.ceil(math.log2(segment_s(flow, eddies))) * finer.rate_hz * geometry.cell_height_m.size
        )
        # Where memory does not allow so many places, they lie further apart.
        most = max(self._points, int(MAX_SEGMENT_VALUES / samples - 1) // 2)
        step_m = _ACROSS_CELLS * cell_m or per_ping_m / self._steps
        self._step_m = max(step_m, shifts.reach_m / (most - self._points // 2))
        each_side = math.ceil(shifts.reach_m / self._step_m - 1e-6) + self._points // 2 * (
            shifts.reach_m > 1e-3
        )
        leftward_m = np.arange(-each_side, each_side + 1) * self._step_m
        self._field = Field(flow, eddies, stage, geometry, finer, seed, leftward_m)

    def sample(self, first: int, stop: int) -> Floats:
        along_m, left_m, _ = np.moveaxis(self._shifts.of_pings_m(first, stop) @ self._stage.axes.T, -1, 0)
        tide = np.maximum(np.abs(self._flow.tide_at(self._cadence.time_s(first, stop))), MIN_TIDE)
        # Downstream, a cell meets the water that passed its resting place earlier.
        earlier = along_m / (self._stage.speed_m_s * tide[:, None, None]) * self._cadence.rate_hz
        steps, by_step = _stencil(
            (np.arange(first, stop)[:, None, None] - earlier) * self._steps, self._points
        )
        places, by_place = _stencil(left_m / self._step_m, self._points)
        lattice = self._field.by_place(int(steps.min()), int(steps.max()) + 1)
        places = (places + lattice.shape[-1] // 2).clip(0, lattice.shape[-1] - 1)
        channel, cell = np.indices(along_m.shape[1:])
        near = lattice[(steps - steps.min())[:, None], channel, cell, places]
        return np.asarray(np.einsum("sp...,s...,p...->...", near, by_step, by_place), np.float32)


def _stencil(at: Floats, points: int) -> tuple[np.ndarray, Floats]:
    """[point, ...]: the whole numbers nearest to `at`, and their weights in Lagrange's polynomial."""
    nodes = np.floor(at + 1 - points / 2).astype(np.int64) + np.arange(points).reshape(-1, *[1] * at.ndim)
    weights = np.ones(nodes.shape)
    for own in range(points):
        for other in set(range(points)) - {own}:
            weights[own] *= (at - nodes[other]) / (own - other)
    return nodes, weights
