"""A head's velocity from its accelerometers, by a Kalman filter for `flow` and by its smoother for a window.

Each axis has three states: position, velocity and the accelerometer's bias, which wanders. The head is taken to
keep station, so its position is "measured" as zero with a large error. That makes the smoother a high-pass filter
with the gain 1 / (1 + (cutoff / f)⁶), which needs no padding at a record's ends and goes on across gaps. Where
there is bottom track, it gives what is slower than the cutoff.
"""

from typing import Any

import numpy as np

from dsp.compiled import Floats, Integers, Mask, Samples, inlined, kernel, ping_kernel
from dsp.waves.linear import GRAVITY_M_S2

# The density of the position's error, in m²·s. Only the weight of gaps and of the first guess depends on it.
_POSITION_DENSITY = 0.5
_FIRST_VARIANCES = (1.0, 1.0, 0.01)
# The usual frequency of a platform's motion, which says how much of it a gap hides.
_USUAL_RAD_S = 1.2
_LONGEST_BRIDGED_S = 2.5
# A filter that cannot look ahead leaves 2·(cutoff / f)² of the motion, and passes more of the sensors' drift the
# lower its cutoff is. So the cutoff is raised until this much is left, within these multiples of the smoother's.
_CAUSAL_LEFT_M_S, _CAUSAL_RANGE = 0.05, (0.5, 4.0)
# A head moves if its velocity or its tilt exceeds these, and also this many times what the sensors' noise gives.
MOVING_M_S, MOVING_RAD, _OVER_NOISE = 0.02, float(np.radians(0.3)), 4.0
# A head whose acceleration varies by less than this is still.
STILL_M_S2 = 0.01
# The causal tests take the velocity that is quicker than this time, since slower velocity is mostly the sensors' drift.
_QUICK_S = 3.0
# They average over this time, and a head that has moved is corrected until it is this much quieter.
_MEMORY_S, _HYSTERESIS = 30.0, 0.25
# A tilt sensor that takes acceleration for tilt leaves less level acceleration than this, a fiftieth of g.
FOOLED_M_S2_PER_RAD = 0.2
# Slower pings alias the motion that waves cause.
MIN_RATE_HZ = 0.9
# One reading this far from its neighbours, and by so many of the usual deviations, is a slam. Pings further apart
# than this catch it at one instant, which says nothing of how long it lasted.
SLAM_M_S2, SLAM_SIGMAS, SLAM_PERIOD_S = 0.5, 6.0, 0.05
# The causal filter has found the accelerometers' bias after this time.
_SETTLING_S = 10.0
# Accelerometers are taken as faulty if, on average, they differ from gravity by more than this.
MOST_OFF_M_S2 = 1.0


@inlined
def _predict(
    state: Floats, covariance: Floats, change_m_s: Floats, step_s: float, gap_variance: float, is_tracked: bool,
    cutoff_rad_s: float,
) -> None:  # fmt: skip
    """Step `state` [position/velocity/bias, axis] and its `covariance`, which the axes share."""
    for axis in range(3):
        gained = change_m_s[axis] - step_s * state[2, axis]
        state[0, axis] += step_s * (state[1, axis] + gained / 2)
        state[1, axis] += gained
    for i in range(3):
        covariance[0, i] += step_s * (covariance[1, i] - step_s / 2 * covariance[2, i])
        covariance[1, i] -= step_s * covariance[2, i]
    for i in range(3):
        covariance[i, 0] += step_s * (covariance[i, 1] - step_s / 2 * covariance[i, 2])
        covariance[i, 1] -= step_s * covariance[i, 2]
    # A tracked head need not keep station, so its position is cut loose from its velocity.
    covariance[0, 0] += gap_variance * step_s**2 / 3 + (1e3 * step_s if is_tracked else 0.0)
    covariance[1, 1] += gap_variance
    covariance[2, 2] += _POSITION_DENSITY * cutoff_rad_s**6 * step_s


@inlined
def _update(
    state: Floats, covariance: Floats, row: int, measured: Floats, variance: float, into: Floats
) -> None:
    """Measure one state. `into` [2, 3] gets the gain, and each axis's innovation over its variance."""
    total = covariance[row, row] + variance
    for i in range(3):
        into[0, i], into[1, i] = covariance[i, row] / total, (measured[i] - state[row, i]) / total
    for i in range(3):
        for j in range(3):
            state[i, j] += into[0, i] * into[1, j] * total
            covariance[i, j] -= into[0, i] * into[0, j] * total


@inlined
def _gap_variance(step_s: float, period_s: float, acceleration_variance: float) -> float:
    """The variance of the change in velocity that lost pings hide."""
    if step_s < 1.5 * period_s:
        return 0.0
    hidden = 1.0 if step_s > _LONGEST_BRIDGED_S else min(1.0, 0.02 + (_USUAL_RAD_S * step_s) ** 4 / 70)
    return acceleration_variance * (hidden * min(step_s, 3.0)) ** 2


@inlined
def _track_variance(period_s: float, cutoff_rad_s: float) -> float:
    """The weight at which the track takes over from the accelerometers at the cutoff."""
    return _POSITION_DENSITY * cutoff_rad_s**2 / period_s


@inlined
def _integral(time_s: Floats, values: Floats, ping: int, axis: int) -> float:
    """From the ping before to this one, along the cubic through four pings. Trapezoids lose 5 % at 8 pings a cycle."""
    step_s, first = time_s[ping] - time_s[ping - 1], min(max(ping - 2, 0), len(time_s) - 4)
    if step_s > _LONGEST_BRIDGED_S:
        return 0.0
    if time_s[first + 3] - time_s[first] > step_s + 2 * _LONGEST_BRIDGED_S or step_s > 4 * (
        time_s[first + 3] - time_s[first] - step_s
    ):
        # A cubic would swing wide of pings that are so unevenly spaced.
        return float(step_s * (values[ping - 1, axis] + values[ping, axis]) / 2)
    total = 0.0
    for gauss in (0.5 - 0.5 / np.sqrt(3), 0.5 + 0.5 / np.sqrt(3)):
        at_s = time_s[ping - 1] + gauss * step_s
        for i in range(first, first + 4):
            weight = step_s / 2
            for j in range(first, first + 4):
                if j != i:
                    weight *= (at_s - time_s[j]) / (time_s[i] - time_s[j])
            total += weight * values[i, axis]
    return total


@kernel
def smoothed_velocity(
    time_s: Floats, acceleration_m_s2: Floats, track_m_s: Floats, period_s: float, cutoff_hz: float
) -> Floats:
    """The velocity [ping, east/north/up] of four pings or more. `track_m_s` is NaN where there is none.

    The backward pass carries the later innovations' weighted sum, so it inverts no matrix.
    """
    pings, cutoff_rad_s = len(time_s), 2 * np.pi * cutoff_hz
    state, covariance, change, zero = np.zeros((3, 3)), np.zeros((3, 3)), np.zeros(3), np.zeros(3)
    variance = 0.0
    for axis in range(3):
        covariance[axis, axis] = _FIRST_VARIANCES[axis]
        variance = max(variance, acceleration_m_s2[:, axis].var())
    velocity, with_velocity, updates = np.empty((pings, 3)), np.empty((pings, 3)), np.zeros((pings, 2, 2, 3))
    for ping in range(pings):
        is_tracked = not np.isnan(track_m_s[ping, 0])
        if ping:
            for axis in range(3):
                change[axis] = _integral(time_s, acceleration_m_s2, ping, axis)
            step_s = time_s[ping] - time_s[ping - 1]
            gap_variance = _gap_variance(step_s, period_s, variance)
            _predict(state, covariance, change, step_s, gap_variance, is_tracked, cutoff_rad_s)
        for i in range(3):
            velocity[ping, i], with_velocity[ping, i] = state[1, i], covariance[1, i]
        _update(state, covariance, 0, zero, _POSITION_DENSITY / period_s, updates[ping, 0])
        if is_tracked:
            _update(
                state,
                covariance,
                1,
                track_m_s[ping],
                _track_variance(period_s, cutoff_rad_s),
                updates[ping, 1],
            )
    for axis in range(3):
        later = np.zeros(3)
        for ping in range(pings - 1, -1, -1):
            for row in (1, 0):
                gain = updates[ping, row, 0]
                passed = gain[0] * later[0] + gain[1] * later[1] + gain[2] * later[2]
                later[row] += updates[ping, row, 1, axis] - passed
            for i in range(3):
                velocity[ping, axis] += with_velocity[ping, i] * later[i]
            step_s = time_s[ping] - time_s[max(ping - 1, 0)]
            later[2] -= step_s * (later[1] + step_s / 2 * later[0])
            later[1] += step_s * later[0]
    return velocity


_STILL, _TILTS, _SHIFTS = range(3)
# What the causal filter keeps between pings. Vectors are in east, north and up, but for `read` and the two of `up`.
_MEMORY = np.dtype(
    [
        ("last_ns", "i8"),
        ("pings", "i8"),
        ("motion", "i8"),
        ("has_skipped", "i8"),
        ("period_s", "f8"),
        ("state", "f8", (3, 3)),
        ("covariance", "f8", (3, 3)),
        # The last five pings, oldest first, and the last reading.
        ("accelerations", "f8", (5, 3)),
        ("ups", "f8", (5, 3)),
        ("read", "f8", 3),
        # Running means.
        ("slow_velocity", "f8", 3),
        ("mean_acceleration", "f8", 3),
        ("mean_up", "f8", 3),
        # Running variances.
        ("quick_variance", "f8", 3),
        ("slow_variance", "f8", 3),
        ("acceleration_variance", "f8", 3),
        ("tilt_variance", "f8"),
        ("acceleration_noise", "f8"),
        ("tilt_noise", "f8"),
        # The share of the pings at which the reading changed, as a frozen accelerometer's does not.
        ("changing_share", "f8"),
    ]
)


class CausalVelocity:
    """The velocity of the sensors at each ping, from that ping and earlier ones."""

    def __init__(self, cutoff_hz: float) -> None:
        self._cutoff_rad_s, self._memory = 2 * np.pi * cutoff_hz, np.zeros(_MEMORY.itemsize // 8)

    def push(
        self, time_ns: Integers, rotation: Samples, read_m_s2: Samples, track_m_s: Samples
    ) -> tuple[Floats, Mask, Mask]:
        """Return [ping, velocity/acceleration, east/north/up], where the head moves, and where its tilt is fooled.

        `read_m_s2` and `track_m_s` are in the head's axes, and the latter may have no rows. An axis is zero where
        it would not help. A tilt is fooled if it seems to come from these same accelerometers.
        """
        return _filter(time_ns, rotation, read_m_s2, track_m_s, self._cutoff_rad_s, self._memory)


@ping_kernel
def _filter(
    time_ns: Integers, rotation: Samples, read_m_s2: Samples, track_m_s: Samples, cutoff_rad_s: float, plain: Floats
) -> tuple[Floats, Mask, Mask]:  # fmt: skip
    # The memory comes as plain numbers, since numba is slow to check an argument that has fields.
    pings, memory = len(time_ns), plain.view(_MEMORY)[0]
    found, is_moving, is_fooled = (
        np.zeros((pings, 2, 3)),
        np.zeros(pings, np.bool_),
        np.zeros(pings, np.bool_),
    )
    acceleration, track = np.empty(3), np.full(3, np.nan)
    for ping in range(pings):
        _turn(rotation[ping], read_m_s2[ping], acceleration)
        acceleration[2] -= GRAVITY_M_S2
        if len(track_m_s):
            _turn(rotation[ping], track_m_s[ping], track)
        step_s = (time_ns[ping] - memory["last_ns"]) * 1e-9
        if abs(acceleration[0] + acceleration[1] + acceleration[2]) < 10 * GRAVITY_M_S2:
            if not memory["pings"] or not 0 < step_s < _MEMORY_S:
                plain[:], step_s = 0, 0.0
            memory["last_ns"] = time_ns[ping]
            _skip_slam(memory, step_s, acceleration)
            is_new = _remember(memory, step_s, acceleration, rotation[ping, 2], read_m_s2[ping])
            if step_s:
                _step(memory, step_s, track, cutoff_rad_s)
                _average(memory, step_s, is_new, not np.isnan(track[0]))
                memory["motion"] = _motion(memory)
        elif step_s > _LONGEST_BRIDGED_S:
            # The last velocity is held through a few pings without sensors, and no longer.
            continue
        level_variance = memory["acceleration_variance"][0] + memory["acceleration_variance"][1]
        is_moving[ping] = memory["motion"] != _STILL
        is_fooled[ping] = memory["tilt_variance"] > max(
            MOVING_RAD**2, level_variance / FOOLED_M_S2_PER_RAD**2
        )
        for i in range(3):
            # Slow velocity is mostly gravity that a wandering attitude lets in, so the quick must outweigh it.
            if memory["motion"] == _SHIFTS and memory["quick_variance"][i] > memory["slow_variance"][i]:
                found[ping, 0, i] = memory["state"][1, i]
                found[ping, 1, i] = memory["accelerations"][4, i] - memory["state"][2, i]
    return found, is_moving, is_fooled


@inlined
def _turn(rotation: Samples, vector: Samples, into: Floats) -> None:
    for i in range(3):
        into[i] = rotation[i, 0] * vector[0] + rotation[i, 1] * vector[1] + rotation[i, 2] * vector[2]


@inlined
def _skip_slam(memory: Any, step_s: float, acceleration: Floats) -> None:
    """Repeat the last acceleration in place of a slam, but never twice running."""
    may_skip = memory["pings"] >= 5 and step_s > SLAM_PERIOD_S and not memory["has_skipped"]
    memory["has_skipped"] = 0
    for i in range(3 if may_skip else 0):
        last = memory["accelerations"][4, i]
        if abs(acceleration[i] - last) > SLAM_M_S2 + SLAM_SIGMAS * np.sqrt(
            memory["acceleration_variance"][i]
        ):
            acceleration[i], memory["has_skipped"] = last, 1


@inlined
def _remember(memory: Any, step_s: float, acceleration: Floats, up: Samples, read: Samples) -> bool:
    """Take one ping in, and return whether its reading differs from the last."""
    memory["pings"] += 1
    memory["period_s"] = min(step_s, 1.05 * memory["period_s"]) if memory["period_s"] else step_s
    accelerations, ups, is_new = memory["accelerations"], memory["ups"], False
    for i in range(3):
        if not step_s:
            memory["covariance"][i, i] = _FIRST_VARIANCES[i]
        for row in range(4):
            accelerations[row, i], ups[row, i] = accelerations[row + 1, i], ups[row + 1, i]
        accelerations[4, i], ups[4, i] = acceleration[i], up[i]
        is_new |= read[i] != memory["read"][i]
        memory["read"][i] = read[i]
    return is_new


@inlined
def _step(memory: Any, step_s: float, track_m_s: Floats, cutoff_rad_s: float) -> None:
    """Advance the filter to the newest ping, at the cutoff that suits the recent motion."""
    period_s, last, change = memory["period_s"], memory["accelerations"], np.zeros(3)
    is_even = memory["pings"] > 2 and step_s < 1.5 * period_s
    for i in range(3 if step_s <= _LONGEST_BRIDGED_S else 0):
        # A trapezoid, less Adams and Moulton's term for the bend, which matters at 1 Hz.
        bend = (last[2, i] - 2 * last[3, i] + last[4, i]) / 12 if is_even else 0.0
        change[i] = step_s * ((last[3, i] + last[4, i]) / 2 - bend)
    variance, speed_m_s = (
        memory["acceleration_variance"].sum(),
        np.sqrt(memory["quick_variance"].sum()) + 1e-6,
    )
    motion_rad_s = min(max(np.sqrt(variance) / speed_m_s, _USUAL_RAD_S / 4), _USUAL_RAD_S)
    share = motion_rad_s * np.sqrt(_CAUSAL_LEFT_M_S / (2 * speed_m_s)) / cutoff_rad_s
    cutoff_rad_s *= min(max(share, _CAUSAL_RANGE[0]), _CAUSAL_RANGE[1])
    state, covariance, is_tracked = memory["state"], memory["covariance"], not np.isnan(track_m_s[0])
    _predict(
        state,
        covariance,
        change,
        step_s,
        _gap_variance(step_s, period_s, variance / 3),
        is_tracked,
        cutoff_rad_s,
    )
    spare = np.empty((2, 3))
    _update(state, covariance, 0, np.zeros(3), _POSITION_DENSITY / period_s, spare)
    if is_tracked:
        _update(state, covariance, 1, track_m_s, _track_variance(period_s, cutoff_rad_s), spare)


@inlined
def _average(memory: Any, step_s: float, is_new: bool, is_tracked: bool) -> None:
    weight, tilt = max(1 / (memory["pings"] - 1), min(1.0, step_s / _MEMORY_S)), 0.0
    slow, mean, mean_up = memory["slow_velocity"], memory["mean_acceleration"], memory["mean_up"]
    for i in range(3):
        velocity, up, acceleration = memory["state"][1, i], memory["ups"][4, i], memory["accelerations"][4, i]
        slow[i] += (velocity - slow[i]) * step_s / (_QUICK_S + step_s)
        mean[i] += weight * (acceleration - mean[i])
        mean_up[i] += weight * (up - mean_up[i])
        tilt += (up - mean_up[i]) ** 2
        memory["quick_variance"][i] += weight * ((velocity - slow[i]) ** 2 - memory["quick_variance"][i])
        memory["slow_variance"][i] += weight * (slow[i] ** 2 * (not is_tracked) - memory["slow_variance"][i])
        swing = (acceleration - mean[i]) ** 2
        memory["acceleration_variance"][i] += weight * (swing - memory["acceleration_variance"][i])
    memory["tilt_variance"] += weight * (tilt - memory["tilt_variance"])
    memory["changing_share"] += weight * (is_new - memory["changing_share"])
    if memory["pings"] >= 5:
        weight = max(weight, 1 / (memory["pings"] - 4))
        memory["acceleration_noise"] += weight * (
            _white(memory["accelerations"]) - memory["acceleration_noise"]
        )
        memory["tilt_noise"] += weight * (_white(memory["ups"]) - memory["tilt_noise"])


@inlined
def _white(last: Floats) -> float:
    """The variance of white noise, from the fourth difference of five rows, which smooth motion hardly has."""
    total = 0.0
    for i in range(3):
        total += (last[0, i] - 4 * last[1, i] + 6 * last[2, i] - 4 * last[3, i] + last[4, i]) ** 2 / 70
    return total


@inlined
def _motion(memory: Any) -> int:
    """How the running variances show the head to move."""
    period_s, noise, was = memory["period_s"], memory["acceleration_noise"], memory["motion"]
    mean = memory["mean_acceleration"]
    is_sound = (
        mean[0] ** 2 + mean[1] ** 2 + mean[2] ** 2 < MOST_OFF_M_S2**2 and memory["changing_share"] > 0.2
    )
    if not is_sound or memory["pings"] * period_s < _SETTLING_S or period_s * MIN_RATE_HZ > 1:
        return _STILL
    of_velocity = MOVING_M_S**2 + _OVER_NOISE * noise * period_s * _QUICK_S / 2
    of_acceleration, of_tilt = STILL_M_S2**2 + 2 * noise, MOVING_RAD**2 + _OVER_NOISE * memory["tilt_noise"]
    if was == _SHIFTS:
        of_velocity, of_acceleration = _HYSTERESIS * of_velocity, STILL_M_S2**2
    if (
        memory["quick_variance"].sum() > of_velocity
        and memory["acceleration_variance"].sum() > of_acceleration
    ):
        return _SHIFTS
    return _TILTS if memory["tilt_variance"] > of_tilt * (1 if was == _STILL else _HYSTERESIS) else _STILL
