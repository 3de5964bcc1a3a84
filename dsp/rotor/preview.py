"""What will reach a rotor and when, if the mean flow carries the eddies unchanged (Taylor 1938)."""

import numpy as np

from dsp.compiled import Floats, Integers, Samples, inlined, ping_kernel
from dsp.flow import PingFlow

# How many past pings of a level beam are kept: 100 s at the fastest rate of `flow`.
_HISTORY = 2048
# The state: an exponential mean of the disk's velocity, its last ping's time, and the pings stored so far.
_EAST, _NORTH, _LAST_S, _KEPT = range(4)
# A beam that points within 60° of where the flow goes lies in the wake of whatever carries it.
_DOWNSTREAM_COSINE = 0.5


class InflowPreview:
    """Predicts one rotor's inflow from one instrument.

    to_rotor_m: east and north, from the transducer.
    range_m: the cells' ranges; all zero for a probe.
    max_gap_s: the longest step between pings that may be interpolated over.
    """

    def __init__(
        self,
        to_rotor_m: tuple[float, float],
        diameter_m: float,
        range_m: Floats,
        window_s: float,
        slack_speed_m_s: float,
        max_gap_s: float,
    ) -> None:
        self._range_m, self._to_rotor_m = range_m, np.array(to_rotor_m, np.float64)
        self._limits = np.array([diameter_m, window_s / 4, slack_speed_m_s, max_gap_s], np.float64)
        self._state = np.zeros(4)
        self._past_ns = np.zeros(_HISTORY, np.int64)
        self._past_m_s = np.empty((_HISTORY, len(range_m)), np.float32)

    def push(
        self, time_ns: Integers, flow: PingFlow, disk_speed_m_s: Samples, axis: Samples,
        height_m: Samples, thickness_m: Floats, hub_m: Floats,
    ) -> Floats:  # fmt: skip
        """Return [ping, speed/lead/distance], NaN without a preview. `axis` is [ping, east/north/up]."""
        return _preview(
            time_ns, flow.velocity_m_s, flow.rolling.speed_m_s, disk_speed_m_s, axis, height_m, thickness_m,
            hub_m, self._range_m, self._to_rotor_m, self._limits, self._state, self._past_ns, self._past_m_s,
        )  # fmt: skip


@ping_kernel
def _preview(
    time_ns: Integers, velocity_m_s: Samples, mean_speed_m_s: Floats, disk_speed_m_s: Samples, axis: Samples,
    height_m: Samples, thickness_m: Floats, hub_m: Floats, range_m: Floats, to_rotor_m: Floats,
    limits: Floats, state: Floats, past_ns: Integers, past_m_s: Samples,
) -> Floats:  # fmt: skip
    diameter_m, memory_s, slack_speed_m_s, max_gap_s = limits[0], limits[1], limits[2], limits[3]
    cells = len(range_m)
    result = np.full((len(time_ns), 3), np.nan)
    weights, distance_m = np.empty(cells), np.empty(cells)
    for ping in range(len(time_ns)):
        if np.isnan(disk_speed_m_s[ping]):
            continue
        for cell in range(cells):
            # Weight each cell by the disk's width at the edge of its strip nearest to the hub.
            off_m = max(abs(height_m[ping, cell] - hub_m[ping]) - thickness_m[ping] / 2, 0.0)
            weights[cell] = np.sqrt(max(1 - (2 * off_m / diameter_m) ** 2, 0.0)) if thickness_m[ping] else 1.0
        east, north = _mean(velocity_m_s[0, :, ping], weights), _mean(velocity_m_s[1, :, ping], weights)
        if np.isnan(east + north):
            continue
        time_s = time_ns[ping] * 1e-9
        decay = np.exp(min(0.0, state[_LAST_S] - time_s) / memory_s)
        state[_EAST] = state[_EAST] * decay + east
        state[_NORTH] = state[_NORTH] * decay + north
        state[_LAST_S] = time_s
        length = np.hypot(state[_EAST], state[_NORTH])
        x, y = state[_EAST] / length, state[_NORTH] / length
        if not east * x + north * y > 0:
            continue
        distance, aside = to_rotor_m[0] * x + to_rotor_m[1] * y, to_rotor_m[0] * y - to_rotor_m[1] * x

        is_level = thickness_m[ping] == 0 and range_m[-1] > 0
        if is_level:
            slot = int(state[_KEPT]) % _HISTORY
            state[_KEPT] += 1
            past_ns[slot] = time_ns[ping]
            along, across = axis[ping, 0] * x + axis[ping, 1] * y, axis[ping, 0] * y - axis[ping, 1] * x
            for cell in range(cells):
                past_m_s[slot, cell] = velocity_m_s[0, cell, ping] * x + velocity_m_s[1, cell, ping] * y
                is_in_line = along < _DOWNSTREAM_COSINE and abs(aside - across * range_m[cell]) <= diameter_m
                distance_m[cell] = distance - along * range_m[cell] if is_in_line else -1.0
            distance = _choose_far_cells(distance_m, diameter_m, weights)
        elif abs(aside) > diameter_m:
            continue
        advection_m_s = _mean(mean_speed_m_s[ping], weights)
        if not (distance > 0 and advection_m_s > slack_speed_m_s):
            continue

        speed = np.float64(disk_speed_m_s[ping])
        if is_level:
            # Read each far cell at the earlier time when the water now at the nearest one passed it.
            total = seen = 0.0
            for cell in range(cells):
                if weights[cell]:
                    then_ns = time_ns[ping] - int(1e9 * (distance_m[cell] - distance) / advection_m_s)
                    value = _past_speed(past_ns, past_m_s, int(state[_KEPT]), cell, then_ns, max_gap_s)
                    if not np.isnan(value):
                        total += value
                        seen += 1
            if not seen:
                continue
            speed = np.float64(total / seen)
        result[ping, 0] = np.rint(1e4 * speed) / 1e4
        result[ping, 1] = np.rint(1e3 * distance / advection_m_s) / 1e3
        result[ping, 2] = np.rint(1e3 * distance) / 1e3
    return result


@inlined
def _mean(values: Samples | Floats, weights: Floats) -> float:
    total = weight = 0.0
    for cell in range(len(weights)):
        if not np.isnan(values[cell]):
            total += weights[cell] * values[cell]
            weight += weights[cell]
    return total / weight


@inlined
def _choose_far_cells(distance_m: Floats, diameter_m: float, weights: Floats) -> float:
    """Weight the cells that the rotor does not slow by 1, the rest by 0. Return the least distance or NaN.

    On its axis a rotor slows the flow by about 1 % at two diameters and 3 % at one. Cells are taken from two
    diameters on, or from as near as one if the beam is short.
    """
    reach_m = 0.0
    for each_m in distance_m:
        reach_m = max(reach_m, each_m)
    clear_m, nearest_m = max(diameter_m, min(2 * diameter_m, 2 / 3 * reach_m)), np.inf
    for cell in range(len(distance_m)):
        weights[cell] = distance_m[cell] >= clear_m
        if weights[cell]:
            nearest_m = min(nearest_m, distance_m[cell])
    return nearest_m if nearest_m < np.inf else np.nan


@inlined
def _past_speed(
    past_ns: Integers, past_m_s: Samples, kept: int, cell: int, time_ns: int, max_gap_s: float
) -> float:
    """A cell's speed at a past time, between the pings on either side."""
    low, high = max(0, kept - _HISTORY), kept - 1
    if time_ns >= past_ns[high % _HISTORY]:
        return float(past_m_s[high % _HISTORY, cell])
    if time_ns < past_ns[low % _HISTORY]:
        return np.nan
    while high - low > 1:
        middle = (low + high) // 2
        if past_ns[middle % _HISTORY] <= time_ns:
            low = middle
        else:
            high = middle
    before, after = low % _HISTORY, high % _HISTORY
    step_ns = past_ns[after] - past_ns[before]
    if step_ns > 1e9 * max_gap_s:
        return np.nan
    share = (time_ns - past_ns[before]) / step_ns
    return float((1 - share) * past_m_s[before, cell] + share * past_m_s[after, cell])
