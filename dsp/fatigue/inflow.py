"""From each ping's velocities to what a rotor feels: noise filtered out, and whether it is running."""

import numpy as np

from dsp.compiled import Floats, Integers, Mask, Samples, inlined, ping_kernel

# Two equal first-order stages pass half the power at this share of either one's corner frequency.
_HALF_POWER = float(np.sqrt(np.sqrt(2) - 1))
SLOW_S = 60.0
# A rotor stops at this share of cut-in, and starts again at this share of cut-out.
HYSTERESIS = 0.9
# Smooth the profile over this many radii, or a horizontal blade would meet one cell's noise in full.
_REACH_RADII = 0.5
_TOO_SLOW, _RUNNING, _TOO_FAST = 0, 1, 2


class RotorInflow:
    """One rotor's low-pass filters. A ping whose input is NaN gives NaN."""

    def __init__(self, cutoff_hz: float, cut_in_m_s: float, cut_out_m_s: float, cells: int) -> None:
        self._lag_s = _HALF_POWER / (2 * np.pi * cutoff_hz)
        self._limits_m_s = float(cut_in_m_s), float(cut_out_m_s)
        # Rows of (weight, first stage, second stage).
        self._disk, self._cells = np.zeros((2, 3)), np.zeros((cells, 3))
        # When the disk's and the cells' filters last ran, and the rotor's state.
        self._marks = np.zeros(3, np.int64)

    def disk(self, time_ns: Integers, speed_m_s: Samples) -> tuple[Floats, Floats, Mask]:
        """The filtered disk speed, its one-minute mean, and whether the rotor is parked."""
        return _disk(time_ns, speed_m_s, self._lag_s, *self._limits_m_s, self._disk, self._marks)

    def profile(
        self, time_ns: Integers, velocity_m_s: Samples, height_m: Samples, thickness_m: Floats, hub_m: Floats,
        diameter_m: float, speed_m_s: Floats,
    ) -> tuple[Floats, Floats]:  # fmt: skip
        """[ping, cell]: the filtered velocity along the disk's flow, and its height.

        Where the cells have no thickness they give no profile, and `speed_m_s` stands for the whole disk.
        """
        return _profile(
            time_ns, velocity_m_s, height_m, thickness_m, hub_m, diameter_m / 2, speed_m_s, self._lag_s,
            self._cells, self._marks,
        )  # fmt: skip


@inlined
def _low_pass(state: Floats, row: int, value: float, decay: float) -> float:
    """Step two exponential means in series. The weight is carried, so a start or a gap makes no transient."""
    state[row, 0] *= decay
    if np.isnan(value):
        return np.nan
    state[row, 0] += 1
    state[row, 1] += (value - state[row, 1]) / state[row, 0]
    state[row, 2] += (state[row, 1] - state[row, 2]) / state[row, 0]
    return float(state[row, 2])


@ping_kernel
def _disk(
    time_ns: Integers, speed_m_s: Samples, lag_s: float, cut_in: float, cut_out: float, state: Floats,
    marks: Integers,
) -> tuple[Floats, Floats, Mask]:  # fmt: skip
    pings = len(time_ns)
    filtered, slow, parked = np.empty(pings), np.empty(pings), np.zeros(pings, np.bool_)
    for ping in range(pings):
        step_s, speed = abs(time_ns[ping] - marks[0]) * 1e-9, np.float64(speed_m_s[ping])
        marks[0] = time_ns[ping]
        filtered[ping] = _low_pass(state, 0, speed, np.exp(-step_s / lag_s))
        slow[ping] = _low_pass(state, 1, speed, np.exp(-step_s / SLOW_S))
        if np.isnan(speed):
            continue
        mean = slow[ping] = state[1, 1]
        if mean > cut_out * (HYSTERESIS if marks[2] == _TOO_FAST else 1.0):
            marks[2] = _TOO_FAST
        elif mean < cut_in * (HYSTERESIS if marks[2] == _RUNNING else 1.0):
            marks[2] = _TOO_SLOW
        else:
            marks[2] = _RUNNING
        parked[ping] = marks[2] != _RUNNING
    return filtered, slow, parked


@ping_kernel
def _profile(
    time_ns: Integers, velocity_m_s: Samples, height_m: Samples, thickness_m: Floats, hub_m: Floats,
    radius_m: float, speed_m_s: Floats, lag_s: float, state: Floats, marks: Integers,
) -> tuple[Floats, Floats]:  # fmt: skip
    _, cells, pings = velocity_m_s.shape
    width = max(cells, 2)
    along, heights = np.full((pings, width), np.nan), np.full((pings, width), np.nan)
    filtered = np.empty(cells)
    for ping in range(pings):
        decay = np.exp(-abs(time_ns[ping] - marks[1]) * 1e-9 / lag_s)
        marks[1] = time_ns[ping]
        east = north = 0.0
        for cell in range(cells):
            is_in_disk = abs(height_m[ping, cell] - hub_m[ping]) <= radius_m + thickness_m[ping] / 2
            if is_in_disk and not np.isnan(velocity_m_s[0, cell, ping]):
                east += velocity_m_s[0, cell, ping]
                north += velocity_m_s[1, cell, ping]
        length = np.nan if np.isnan(speed_m_s[ping]) else np.hypot(east, north)
        for cell in range(cells):
            value = (velocity_m_s[0, cell, ping] * east + velocity_m_s[1, cell, ping] * north) / length
            filtered[cell], heights[ping, cell] = _low_pass(state, cell, value, decay), height_m[ping, cell]
        if thickness_m[ping] > 0:
            _smooth_profile(filtered, _REACH_RADII * radius_m / thickness_m[ping], along[ping])
        else:
            for cell in range(width):
                along[ping, cell] = speed_m_s[ping]
                heights[ping, cell] = hub_m[ping] + radius_m * (2 * cell / (width - 1) - 1)
    return along, heights


@ping_kernel
def _smooth_profile(values: Floats, reach_cells: float, result: Floats) -> None:
    """A triangular mean. Neighbours enter in pairs, one above and one below, so an even shear is kept."""
    for cell in range(len(values)):
        total, weight = values[cell], 1.0
        for offset in range(1, min(cell, len(values) - 1 - cell) + 1):
            share, pair = 1 - offset / reach_cells, values[cell - offset] + values[cell + offset]
            if share <= 0:
                break
            if not np.isnan(pair):
                total, weight = total + share * pair, weight + 2 * share
        result[cell] = total / weight


@ping_kernel
def thrust_n(speed_m_s: Floats, parked: Mask, curve: Floats, half_density_area_kg_m: float) -> Samples:
    """½·ρ·A·Cₜ·U². `curve` is rows of (speed, Cₜ), joined by straight lines and level past its ends."""
    thrust = np.empty(len(speed_m_s), np.float32)
    for ping in range(len(speed_m_s)):
        speed, row = speed_m_s[ping], 0
        while row < len(curve) - 1 and curve[row + 1, 0] <= speed:
            row += 1
        coefficient = curve[row, 1]
        if row < len(curve) - 1 and speed > curve[row, 0]:
            share = (speed - curve[row, 0]) / (curve[row + 1, 0] - curve[row, 0])
            coefficient += share * (curve[row + 1, 1] - coefficient)
        thrust[ping] = 0.0 if parked[ping] else half_density_area_kg_m * coefficient * speed * speed
    return thrust
