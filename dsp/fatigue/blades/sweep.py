"""One blade turning through the measured profile, from ping to ping."""

import numpy as np
from numpy.typing import ArrayLike

from dsp.compiled import Floats, Integers, Mask, inlined, ping_kernel
from dsp.fatigue.blades.model import BladeModel

_LEVELS = 65
# In cells, between centres: how far the profile is extrapolated, and the widest step that is interpolated.
_REACH_CELLS, _BRIDGE_CELLS = 1.5, 2.5
# A gap is longer than this many usual intervals, or than this many seconds.
_GAP_INTERVALS, _GAP_S = 3.5, 10.0
_MIN_STEPS_PER_TURN = 8
_AZIMUTH, _SPEED, _INTERVAL = range(3)


class Sweep:
    """A blade that starts `azimuth_rad` from upright. Results do not depend on how the pings are batched."""

    def __init__(self, model: BladeModel, azimuth_rad: float = 0.0, steps: int | None = None) -> None:
        self.model, self._steps = model, steps or model.steps
        self._profile_m_s = np.full(_LEVELS, np.nan)
        self._time_ns = np.zeros(1, np.int64)
        self._state = np.array([azimuth_rad, np.nan, 0.0])
        # [ping]: the blade's angle at each ping of the last `push`.
        self.azimuth_rad: Floats = np.empty(0)

    def push(
        self,
        time_ns: ArrayLike,
        along_m_s: ArrayLike,
        height_m: ArrayLike,
        hub_m: ArrayLike,
        rotor_speed_basis_m_s: ArrayLike,
    ) -> tuple[Floats, Mask]:
        """The flapwise root moment in N·m [ping, step], and whether to doubt it [ping].

        The steps are even instants since the previous ping, the last at this one. They are NaN for the first
        ping, after a gap, and while the blade is outside the profile. A ping is in doubt if an element had no
        solution, left its polar or met reversed flow, or if the steps are too few for the rotor's speed.
        """
        model = self.model
        # Copy the inputs to one type and layout, so that numba compiles the kernels only once.
        times = np.array(time_ns, np.int64)
        along, height = np.array(along_m_s, np.float64, order="C"), np.array(height_m, np.float64, order="C")
        hub = np.array(hub_m, np.float64)
        speed_rad_s = model.rotor_speed_rad_s(np.asarray(rotor_speed_basis_m_s, np.float64))
        pings = len(times)
        if along.shape != height.shape or not len(along) == len(hub) == len(speed_rad_s) == pings:
            raise ValueError("the arrays must agree in their pings and cells")
        profiles, sheared = np.empty((pings, _LEVELS)), np.empty(pings, np.bool_)
        _regrid(along, height, hub, model.blade.tip_radius_m, profiles, sheared)
        moment_n_m, unconverged = np.empty((pings, self._steps)), np.empty(pings, np.bool_)
        self.azimuth_rad = np.empty(pings)
        _turn(
            times, profiles, sheared, speed_rad_s, model.radius_m, model.blade.tip_radius_m, model.moment_kg,
            model.unconverged, self._time_ns, self._profile_m_s, self._state, moment_n_m, unconverged,
            self.azimuth_rad,
        )  # fmt: skip
        return moment_n_m, unconverged


@ping_kernel
def _regrid(
    along_m_s: Floats, height_m: Floats, hub_m: Floats, tip_m: float, profiles: Floats, sheared: Mask
) -> None:
    """Each ping's flow at even levels from the bottom of the disk to its top."""
    pings, cells = along_m_s.shape
    for ping in range(pings):
        first, last, good, total = -1, -1, 0, 0.0
        for cell in range(cells):
            if _is_finite(height_m[ping, cell]):
                first, last = cell if first < 0 else first, cell
            if _is_finite(along_m_s[ping, cell]):
                good, total = good + 1, total + along_m_s[ping, cell]
        rise_m = height_m[ping, last] - height_m[ping, first] if first >= 0 else np.nan
        # Treat a single cell, or cells at one height, as a uniform flow. One known height does not show that.
        uniform = cells == 1 or (last > first and abs(rise_m) < 1e-4 * tip_m)
        sheared[ping] = not uniform
        for level in range(_LEVELS):
            profiles[ping, level] = total / good if uniform else np.nan
        if uniform or last == first:
            continue
        cell_m = abs(rise_m) / (last - first)
        level, below_m, below_m_s = 0, -1e30, np.nan
        level_m = 2 * tip_m / (_LEVELS - 1)
        for index in range(cells):
            cell = index if rise_m > 0 else cells - 1 - index
            above_m, above_m_s = height_m[ping, cell] - hub_m[ping] + tip_m, along_m_s[ping, cell]
            if not _is_finite(above_m + above_m_s):
                continue
            while level < _LEVELS and level * level_m <= above_m:
                if above_m - below_m <= _BRIDGE_CELLS * cell_m:
                    share = (level * level_m - below_m) / (above_m - below_m)
                    profiles[ping, level] = below_m_s + share * (above_m_s - below_m_s)
                elif np.isnan(below_m_s) and above_m - level * level_m <= _REACH_CELLS * cell_m:
                    profiles[ping, level] = above_m_s
                level += 1
            below_m, below_m_s = above_m, above_m_s
        while level < _LEVELS and level * level_m - below_m <= _REACH_CELLS * cell_m:
            profiles[ping, level] = below_m_s
            level += 1


@ping_kernel
def _turn(
    time_ns: Integers, profiles: Floats, sheared: Mask, speed_rad_s: Floats, radius_m: Floats, tip_m: float,
    table_kg: Floats, table_flags: Mask, last_ns: Integers, before: Floats, state: Floats,
    moment_n_m: Floats, unconverged: Mask, azimuth_rad: Floats,
) -> None:  # fmt: skip
    """Step the blade from ping to ping, and sum its elements' moments in the interpolated flow."""
    pings, steps = moment_n_m.shape
    intervals, middle = table_flags.shape[1], (_LEVELS - 1) / 2
    for ping in range(pings):
        interval_s, usual_s = (time_ns[ping] - last_ns[0]) * 1e-9, state[_INTERVAL]
        began_rad_s, gain_rad_s = state[_SPEED], speed_rad_s[ping] - state[_SPEED]
        joined = 0 < interval_s <= _GAP_S and _is_finite(gain_rad_s)
        if joined:
            state[_INTERVAL] += (interval_s - usual_s) * (0.1 if usual_s else 1.0)
            if usual_s and interval_s > _GAP_INTERVALS * usual_s:
                # Raise the usual interval by a quarter: little for one gap, but a slower rate is soon learnt.
                joined, state[_INTERVAL] = False, 1.25 * usual_s
        flagged = False
        for step in range(steps):
            moment_n_m[ping, step] = np.nan
            if not joined:
                continue
            part = (step + 1) / steps
            turning_rad_s = began_rad_s + part * gain_rad_s
            azimuth = state[_AZIMUTH] + part * interval_s * (began_rad_s + turning_rad_s) / 2
            levels_per_m = np.cos(azimuth) * middle / tip_m
            moment, suspect = 0.0, False
            for element in range(len(radius_m)):
                place = middle + radius_m[element] * levels_per_m
                level = int(place)
                up = place - level
                earlier = before[level] + up * (before[level + 1] - before[level])
                later = profiles[ping, level] + up * (profiles[ping, level + 1] - profiles[ping, level])
                flow_m_s = earlier + part * (later - earlier)
                if not _is_finite(flow_m_s):
                    moment, suspect = np.nan, False
                    break
                scale_m_s = abs(flow_m_s) + turning_rad_s * radius_m[element]
                place = intervals * abs(flow_m_s) / scale_m_s if scale_m_s > 0 else 0.0
                entry = int(place) if place < intervals else intervals - 1
                load = table_kg[element, entry]
                load += (place - entry) * (table_kg[element, entry + 1] - load)
                if flow_m_s < 0:
                    # The theory has no reversed flow. Mirror the load, so that no jump is counted as a cycle.
                    load = 2 * table_kg[element, 0] - load
                moment += load * scale_m_s * scale_m_s
                suspect |= table_flags[element, entry] | (flow_m_s < 0)
            moment_n_m[ping, step] = moment
            flagged |= suspect
        if joined:
            swept = interval_s * (began_rad_s + gain_rad_s / 2)
            flagged |= sheared[ping] & (swept * _MIN_STEPS_PER_TURN > 2 * np.pi * steps)
            state[_AZIMUTH] = (state[_AZIMUTH] + swept) % (2 * np.pi)
        unconverged[ping], azimuth_rad[ping] = flagged, state[_AZIMUTH]
        last_ns[0], state[_SPEED] = time_ns[ping], speed_rad_s[ping]
        for level in range(_LEVELS):
            before[level] = profiles[ping, level]


@inlined
def _is_finite(value: float) -> bool:
    """Test for a finite value. numba's `isfinite` computes x − x, which fastmath can fold to zero."""
    return bool(abs(value) < np.inf)
