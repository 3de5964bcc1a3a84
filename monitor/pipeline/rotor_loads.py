"""Each rotor's loads, ping by ping: for `flow`, and the rotor's state for the window."""

import hashlib
from functools import lru_cache
from typing import Any

import numpy as np

from dsp.buffers.window import Columns
from dsp.compiled import Floats, Integers, Mask, Samples
from dsp.fatigue.blades import BladeModel, Sweep
from dsp.fatigue.inflow import RotorInflow, thrust_n
from dsp.flags import Flag
from dsp.flow import mark
from monitor.config.blades.build import blade_model
from monitor.config.blades.keys import Blades
from monitor.config.site import Rotor
from monitor.pipeline.plan import Plan

_CUTOFF_HZ = {"profiler": 0.2, "velocimeter": 2.0}
# Version of the cycle counting. Records without one counted the loads in `flow`, which overstate the damage.
_METHOD = 2


def has_loads(rotor: Rotor) -> bool:
    return rotor.thrust_coefficient is not None or rotor.blades is not None


def _thrust_curve(rotor: Rotor) -> list[list[float]]:
    """Rows of speed and coefficient; none without a thrust coefficient."""
    given = rotor.thrust_coefficient
    pairs = [(0.0, given)] if isinstance(given, int | float) else given or ()
    return [[float(speed), float(coefficient)] for speed, coefficient in pairs]


def cutoff_hz(plan: Plan, rotor: Rotor) -> float:
    return rotor.load_cutoff or _CUTOFF_HZ[plan.setup.kind]


class LoadModel:
    """Converts the flow at a rotor to its loads."""

    def __init__(self, plan: Plan, rotor: Rotor) -> None:
        self._rotor, self._density_kg_m3 = rotor, plan.site.density
        self._curve = np.array(_thrust_curve(rotor))
        # The settings that define each load. Its fatigue totals start afresh when they change.
        self.definitions: dict[str, dict[str, Any]] = {}
        common: dict[str, Any] = {"diameter": rotor.diameter, "method": _METHOD}
        self.is_relative = rotor.moves_with == plan.name
        common |= {"frame": "hub"} if self.is_relative else {}
        if len(self._curve):
            self.definitions["thrust"] = common | {"thrust_coefficient": _thrust_curve(rotor)}
        if rotor.blades:
            blades = _fingerprint(rotor.blades, rotor.diameter, plan.site.density)
            self.definitions["root_moment"] = common | {"blades": blades}

    def thrust_n(self, speed_m_s: Floats, parked: Mask) -> Samples:
        return thrust_n(
            speed_m_s, parked, self._curve, self._density_kg_m3 * np.pi * self._rotor.diameter**2 / 8
        )

    @property
    def blade(self) -> BladeModel:
        assert self._rotor.blades
        return blade_model(self._rotor.blades, self._rotor.diameter, self._density_kg_m3)


class RotorLoads:
    def __init__(self, plan: Plan, rotor: Rotor) -> None:
        self._diameter_m, self._model = float(rotor.diameter), LoadModel(plan, rotor)
        cut_out_m_s = np.inf if rotor.cut_out is None else rotor.cut_out
        self._inflow = RotorInflow(cutoff_hz(plan, rotor), rotor.cut_in, cut_out_m_s, len(plan.setup.range_m))
        self._sweep = Sweep(self._model.blade) if rotor.blades else None

    def push(
        self, time_ns: Integers, speed_m_s: Samples, velocity_m_s: Samples, height_m: Samples,
        thickness_m: Floats, hub_m: Floats,
    ) -> tuple[Columns, Columns]:  # fmt: skip
        """Return the loads: `thrust` [ping] and `root_moment` [ping, step], whose last step is at the ping.

        Also return the rotor's state by ping: `flags`, the `slow_speed` that sets its rate, and a blade's
        `azimuth`.
        """
        filtered, slow, parked = self._inflow.disk(time_ns, speed_m_s)
        loads: Columns = {}
        state: Columns = {"flags": np.zeros(len(time_ns), np.int64), "slow_speed": slow}
        mark(state["flags"], parked, Flag.PARKED.value)
        if "thrust" in self._model.definitions:
            loads["thrust"] = self._model.thrust_n(filtered, parked)
        if self._sweep:
            along, heights = self._inflow.profile(
                time_ns, velocity_m_s, height_m, thickness_m, hub_m, self._diameter_m, filtered
            )
            moment, unconverged = self._sweep.push(time_ns, along, heights, hub_m, slow)
            loads["root_moment"], state["azimuth"] = moment.astype(np.float32), self._sweep.azimuth_rad
            loads["root_moment"][parked] = 0
            mark(state["flags"], unconverged > parked, Flag.BLADE_UNCONVERGED.value)
        return loads, state


@lru_cache(maxsize=64)
def _fingerprint(blades: Blades, diameter_m: float, density_kg_m3: float) -> str:
    """Hash the blade's numbers, not its files, so that moving or re-saving the tables keeps the totals."""
    blade = blade_model(blades, diameter_m, density_kg_m3).blade
    settings = blade.count, blade.pitch_deg, blade.root_radius_m, blades.tip_speed_ratio or 0, blades.rpm or 0
    polars = (column for polar in blade.polars for column in (polar.angle_deg, polar.lift, polar.drag))
    numbers = np.concatenate([settings, blade.radius_m, blade.chord_m, blade.twist_deg, *polars])
    return hashlib.sha256(np.rint(numbers * 1e4).astype("<i8").tobytes()).hexdigest()[:16]
