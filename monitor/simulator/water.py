"""All that moves the water where an instrument's channels look: the tide, eddies, gusts, a wake and waves."""

import numpy as np

from monitor.simulator.field import Field
from monitor.simulator.flow import Floats, Flow, Stage
from monitor.simulator.geometry import Geometry
from monitor.simulator.sea import Sea
from monitor.simulator.segments import Cadence
from monitor.simulator.swept import Shifts, SweptField
from monitor.simulator.turbulence import Turbulence


class Water:
    """`own_seed` draws the simple flow's small eddies, which no two instruments share."""

    def __init__(
        self, flow: Flow, geometry: Geometry, cadence: Cadence, seed: int, own_seed: int = 0,
        shifts: Shifts | None = None,
    ) -> None:  # fmt: skip
        self._flow, self._geometry, self._cadence, self._shifts = flow, geometry, cadence, shifts

        def eddies_of(stage: Stage) -> Field | SweptField | Turbulence:
            if flow.eddies is None:
                return Turbulence(flow, stage, geometry, cadence, seed, own_seed)
            if shifts:
                return SweptField(flow, flow.eddies, stage, geometry, cadence, seed, shifts)
            return Field(flow, flow.eddies, stage, geometry, cadence, seed)

        self._stages = [(stage, eddies_of(stage)) for stage in flow.stages]
        self._seas = [Sea(flow, number, geometry, cadence, seed) for number in range(len(flow.waves))]

    def sample(self, first: int, stop: int) -> tuple[Floats, Floats, Floats]:
        """Velocity [ping, channel, cell] in m/s, and by ping the depth and the pressure head over the bed in m."""
        velocity = self._current(first, stop)
        depth_m, pressure_head_m = np.full((2, stop - first), self._flow.depth_m, dtype=float)
        for sea in self._seas:
            orbital, elevation_m, head_m = sea.sample(first, stop)
            velocity += orbital
            depth_m += elevation_m
            pressure_head_m += head_m
        return velocity, depth_m, pressure_head_m

    def _current(self, first: int, stop: int) -> Floats:
        flow, geometry = self._flow, self._geometry
        time_s = self._cadence.time_s(first, stop)
        tide = flow.tide_at(time_s)
        gust_m_s = sum((gust.speed_m_s(time_s) for gust in flow.gusts), np.zeros(len(time_s)))
        velocity = np.zeros((len(time_s), *geometry.cell_height_m.shape), np.float32)
        position_m = geometry.position_m + (self._shifts.of_pings_m(first, stop) if self._shifts else 0)
        for (stage, eddies), running in zip(self._stages, (tide >= 0, tide < 0), strict=False):
            if running.any():
                along = (geometry.vectors @ stage.axes[0])[:, None]
                full = eddies.sample(first, stop)
                mean_m_s = along * flow.profile_m_s(stage, position_m[..., 2])
                if wake := flow.wake:
                    inside = wake.share_at(position_m @ stage.axes[1], position_m[..., 2])
                    mean_m_s *= 1 - wake.deficit * inside
                    full *= 1 + (wake.turbulence_gain - 1) * inside
                full += mean_m_s.astype(np.float32)
                velocity += full * (np.abs(tide) * running).astype(np.float32)[:, None, None]
                velocity += (along * (gust_m_s * running)[:, None, None]).astype(np.float32)
        return velocity
