"""What the water of a three-dimensional flow really does, for judging an instrument that stands in it."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from monitor.simulator.flow import KOLMOGOROV, Floats, Flow, require
from monitor.simulator.geometry import Geometry
from monitor.simulator.segments import Cadence
from monitor.simulator.water import Water

_BLOCK_SAMPLES = 2048


class Truth:
    """Perfect probes over the flow's origin. Instruments with the same flow and seed stand in the same water.

    Series start at the flow's time zero, and u points along the flow as it runs then.
    """

    def __init__(self, flow: Flow, seed: int = 0, rate_hz: float = 8.0) -> None:
        require(flow.eddies is not None, "only a flow with `eddies` has a velocity at every point")
        self.flow, self.rate_hz, self._seed = flow, rate_hz, seed

    def stresses(self, height_m: ArrayLike, seconds: float, window_s: float) -> Floats:
        """Detrended stresses [window, height, 3, 3], without the waves. Heights must be evenly spaced."""
        height = np.atleast_1d(np.asarray(height_m, float))
        axes = self.flow.stage_at().axes
        position_m = np.broadcast_to(np.outer(height, axes[2]), (3, len(height), 3))
        velocity = self._series(replace(self.flow, waves=()), axes, position_m, seconds)
        samples = round(window_s * self.rate_hz)
        windows = velocity[: len(velocity) // samples * samples].reshape(-1, samples, 3 * len(height))
        line, _ = np.linalg.qr(np.vander(np.arange(samples), 2))
        residuals = (windows - line @ (line.T @ windows)).reshape(-1, samples, 3, len(height))
        covariance = np.einsum("wsih,wsjh->whij", residuals, residuals) / (samples - 1)
        return np.asarray(covariance + self._past_nyquist())

    def over_disk(self, hub_height_m: float, radius_m: ArrayLike, spokes: int, seconds: float) -> Floats:
        """u [sample, spoke, radius] in the rotor's plane, waves and all. Radii are evenly spaced.

        The first spoke points up, and the rest follow at equal angles toward the left.
        """
        along, left, up = self.flow.stage_at().axes
        angle = 2 * np.pi * np.arange(spokes)[:, None, None] / spokes
        arm_m = np.asarray(radius_m, float)[:, None] * (np.cos(angle) * up + np.sin(angle) * left)
        return self._series(self.flow, np.tile(along, (spokes, 1)), hub_height_m * up + arm_m, seconds)

    def _series(self, flow: Flow, vectors: Floats, position_m: Floats, seconds: float) -> Floats:
        steps_m = np.diff(position_m, axis=1)
        require(np.allclose(steps_m, steps_m[:, :1], atol=1e-4), "the points must be evenly spaced")
        geometry = Geometry.of_points(vectors, position_m, self.rate_hz / 2)
        water = Water(flow, geometry, Cadence(self.rate_hz, 0.0), self._seed)
        count = round(seconds * self.rate_hz)
        blocks = range(0, count, _BLOCK_SAMPLES)
        return np.concatenate(
            [water.sample(first, min(first + _BLOCK_SAMPLES, count))[0] for first in blocks]
        )

    def _past_nyquist(self) -> Floats:
        """The stresses of eddies past the series' Nyquist frequency, which are isotropic."""
        flow = self.flow
        wavenumber_rad_m = np.pi * self.rate_hz / (flow.stage_at().speed_m_s * abs(flow.tide_at(0.0)))
        uu = 1.5 * KOLMOGOROV * (flow.dissipation_at(flow.depth_m / 2) / wavenumber_rad_m) ** (2 / 3)
        return np.asarray(uu * np.diag([1, 4 / 3, 4 / 3]))
