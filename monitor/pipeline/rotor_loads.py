"""Each rotor's loads, ping by ping: for `flow`, and kept for the window to count."""

import hashlib
from functools import lru_cache
from typing import Any

import numpy as np

from dsp.buffers.window import Columns
from dsp.compiled import Floats, Integers, Samples
from dsp.fatigue.inflow import RotorInflow, thrust_n
from dsp.flags import Flag
from dsp.flow import mark
from monitor.config.blades import Blades, blade_model
from monitor.config.site import Rotor
from monitor.pipeline.plan import Plan

_CUTOFF_HZ = {"profiler": 0.2, "velocimeter": 2.0}


def has_loads(rotor: Rotor) -> bool:
    return rotor.thrust_coefficient is not None or rotor.blades is not None


def _thrust_curve(rotor: Rotor) -> list[list[float]]:
    """Rows of speed and coefficient; none without a thrust coefficient."""
    given = rotor.thrust_coefficient
    pairs = [(0.0, given)] if isinstance(given, int | float) else given or ()
    return [[float(speed), float(coefficient)] for speed, coefficient in pairs]


class RotorLoads:
    def __init__(self, plan: Plan, rotor: Rotor) -> None:
        self._diameter_m = float(rotor.diameter)
        cut_out_m_s = np.inf if rotor.cut_out is None else rotor.cut_out
        cutoff_hz = rotor.load_cutoff or _CUTOFF_HZ[plan.setup.kind]
        self._inflow = RotorInflow(cutoff_hz, rotor.cut_in, cut_out_m_s, len(plan.setup.range_m))
        self._curve = np.array(_thrust_curve(rotor))
        self._half_density_area_kg_m = plan.site.density * np.pi * rotor.diameter**2 / 8
        self._sweep = None
        # By load, what it is worked out from: its totals start afresh when that changes.
        self.models: dict[str, dict[str, Any]] = {
            "thrust": {"diameter": rotor.diameter, "thrust_coefficient": _thrust_curve(rotor)}
        }
        if rotor.blades:
            from dsp.fatigue.blades import Sweep

            self._sweep = Sweep(blade_model(rotor.blades, rotor.diameter, plan.site.density))
            blades = _fingerprint(rotor.blades, rotor.diameter, plan.site.density)
            self.models["root_moment"] = {"diameter": rotor.diameter, "blades": blades}

    def push(
        self, time_ns: Integers, speed_m_s: Samples, velocity_m_s: Samples, height_m: Samples,
        thickness_m: Floats, hub_m: Floats,
    ) -> Columns:  # fmt: skip
        """`flags` and `thrust` by ping, and `root_moment` [ping, step], whose last step is at the ping."""
        filtered, slow, parked = self._inflow.disk(time_ns, speed_m_s)
        loads: dict[str, Any] = {"flags": np.zeros(len(time_ns), np.int64)}
        mark(loads["flags"], parked, Flag.PARKED.value)
        if len(self._curve):
            loads["thrust"] = thrust_n(filtered, parked, self._curve, self._half_density_area_kg_m)
        if self._sweep:
            along, heights = self._inflow.profile(
                time_ns, velocity_m_s, height_m, thickness_m, hub_m, self._diameter_m, filtered
            )
            moment, unconverged = self._sweep.push(time_ns, along, heights, hub_m, slow)
            loads["root_moment"] = moment = moment.astype(np.float32)
            moment[parked] = 0
            mark(loads["flags"], unconverged > parked, Flag.BLADE_UNCONVERGED.value)
        return loads


@lru_cache(maxsize=64)
def _fingerprint(blades: Blades, diameter_m: float, density_kg_m3: float) -> str:
    """Of the numbers, so that moving the tables or saving them anew changes nothing."""
    blade = blade_model(blades, diameter_m, density_kg_m3).blade
    settings = blade.count, blade.pitch_deg, blade.root_radius_m, blades.tip_speed_ratio or 0, blades.rpm or 0
    polars = (column for polar in blade.polars for column in (polar.angle_deg, polar.lift, polar.drag))
    numbers = np.concatenate([settings, blade.radius_m, blade.chord_m, blade.twist_deg, *polars])
    return hashlib.sha256(np.rint(numbers * 1e4).astype("<i8").tobytes()).hexdigest()[:16]
