"""A blade solved once for every ratio of flow to turning speed, so that a ping costs only look-ups."""

import math

import numpy as np

from dsp.compiled import Floats, Mask
from dsp.fatigue.blades.blade import Blade, Elements
from dsp.fatigue.blades.momentum import solve

_TABLE_INTERVALS = 384
# A sine sampled 24 times a period loses under 1 % of its range.
_STEPS_PER_TURN = 24
_MIN_STEPS, _MAX_STEPS = 4, 48
_FASTEST_FLOW_M_S = 4.0


class BladeModel:
    """Give one of `tip_speed_ratio` and `rpm`. `steps` is how many moments a `Sweep` gives for each ping."""

    def __init__(
        self,
        blade: Blade,
        density_kg_m3: float,
        *,
        tip_speed_ratio: float | None = None,
        rpm: float | None = None,
    ) -> None:
        if (tip_speed_ratio is None) == (rpm is None):
            raise ValueError("give exactly one of tip_speed_ratio and rpm")
        self.blade = blade
        self._fixed_rad_s = (rpm or 0.0) * math.pi / 30
        self._rad_per_m = (tip_speed_ratio or 0.0) / blade.tip_radius_m
        turns_hz = (self._fixed_rad_s + self._rad_per_m * _FASTEST_FLOW_M_S) / math.tau
        self.steps = min(max(math.ceil(_STEPS_PER_TURN * turns_hz), _MIN_STEPS), _MAX_STEPS)

        elements = Elements(blade)
        # With the flow U and the element's speed V, its load is (U + V)² times a function of U / (U + V).
        ratio = np.tile(np.linspace(0, 1, _TABLE_INTERVALS + 1).clip(1e-4), (len(elements.radius_m), 1))
        solution = solve(elements, ratio, 1 - ratio)
        arm_m = elements.radius_m - blade.root_radius_m
        self.radius_m: Floats = elements.radius_m[:, 0].copy()
        self.moment_kg: Floats = density_kg_m3 * solution.flapwise_m3_s2 * arm_m * elements.width_m
        self.unconverged: Mask = solution.unconverged[:, :-1] | solution.unconverged[:, 1:]

    def rotor_speed_rad_s(self, basis_m_s: Floats) -> Floats:
        if self._rad_per_m:
            return np.multiply(np.abs(basis_m_s), self._rad_per_m, dtype=np.float64)
        return np.full(len(basis_m_s), self._fixed_rad_s)

    def steps_for(self, basis_m_s: float, interval_s: float) -> int:
        """How many moments a ping needs, where the flow and the time between pings are known."""
        turns = self.rotor_speed_rad_s(np.array([basis_m_s]))[0] * interval_s / math.tau
        return min(max(math.ceil(_STEPS_PER_TURN * turns), 1), _MAX_STEPS)
