"""A head's velocity from its accelerometers, by a Kalman filter for `flow` and by its smoother for a window.

Each axis has three states: position, velocity and the accelerometer's bias, which wanders. The head is taken to
keep station, so its position is "measured" as zero with a large error. That makes the smoother a high-pass filter
with the gain 1 / (1 + (cutoff / f)⁶), which needs no padding at a record's ends and goes on across gaps. Where
there is bottom track, it gives what is slower than the cutoff.
"""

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
# The causal filter has found the accelerometers' bias after this time.
_SETTLING_S = 10.0
# Accelerometers are taken as faulty if, on average, they differ from gravity by more than this.
MOST_OFF_M_S2 = 1.0


@inlined
def _white_variance(last: Floats, row: int) -> float:
    """The variance of white noise, from the fourth difference of five rows, which smooth motion hardly has."""
    total = 0.0
    for i in range(3):
        ends, inner = last[row, i] + last[row + 4, i], last[row + 1, i] + last[row + 3, i]
        total += (ends - 4 * inner + 6 * last[row + 2, i]) ** 2 / 70
    return total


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


# Rows of the causal filter's memory. The last five accelerations and up vectors come first, oldest first.
_ACCELERATIONS, _UPS, _STATE, _COVARIANCE = 0, 5, 10, 13
_SLOW_VELOCITY, _MEAN_ACCELERATION, _MEAN_UP, _READ = range(16, 20)
# Then running variances of the quick velocity, the acceleration and the tilt, and measures of the sensors' noise.
# `_GAIN` is by axis: the variance of the quick velocity less that of the slow. `_LEVEL` is the level
# acceleration's variance.
_VARIANCES, _NOISE, _GAIN, _LEVEL, _CLOCK, _ROWS = range(20, 26)
_STILL, _TILTS, _SHIFTS = range(3)


class CausalVelocity:
    """The velocity of the sensors at each ping, from that ping and earlier ones."""

    def __init__(self, cutoff_hz: float) -> None:
        self._cutoff_rad_s = 2 * np.pi * cutoff_hz
        self._memory, self._last_ns = np.zeros((_ROWS, 3)), np.zeros(1, np.int64)

    def push(
        self, time_ns: Integers, rotation: Samples, read_m_s2: Samples, track_m_s: Samples
    ) -> tuple[Floats, Mask, Mask]:
        """Return [ping, velocity/acceleration, east/north/up], where the head moves, and where its tilt is fooled.

        An axis is zero where it would not help. A tilt is fooled if it seems to come from these same accelerometers.

        `read_m_s2` and `track_m_s` are in the head's axes. The latter may have no rows.
        """
        return _filter(
            time_ns, rotation, read_m_s2, track_m_s, self._cutoff_rad_s, self._memory, self._last_ns
        )


@ping_kernel
def _filter(
    time_ns: Integers, rotation: Samples, read_m_s2: Samples, track_m_s: Samples, cutoff_rad_s: float,
    memory: Floats, last_ns: Integers,
) -> tuple[Floats, Mask, Mask]:  # fmt: skip
    found, is_moving = np.zeros((len(time_ns), 2, 3)), np.zeros(len(time_ns), np.bool_)
    is_fooled = np.zeros(len(time_ns), np.bool_)
    state, covariance = memory[_STATE : _STATE + 3], memory[_COVARIANCE : _COVARIANCE + 3]
    # The count of pings, the usual period, and how the head was moving.
    clock, variances = memory[_CLOCK], memory[_VARIANCES]
    change, track, zero, spare = np.zeros(3), np.zeros(3), np.zeros(3), np.zeros((2, 3))
    for ping in range(len(time_ns)):
        acceleration, is_new = found[ping, 1], False
        for i in range(3):
            track[i] = 0.0 if len(track_m_s) else np.nan
            for j in range(3):
                acceleration[i] += rotation[ping, i, j] * read_m_s2[ping, j]
                if len(track_m_s):
                    track[i] += rotation[ping, i, j] * track_m_s[ping, j]
        acceleration[2] -= GRAVITY_M_S2
        if not abs(acceleration[0] + acceleration[1] + acceleration[2]) < 10 * GRAVITY_M_S2:
            # Hold the last velocity through a ping without sensors.
            for i in range(3):
                found[ping, 0, i], acceleration[i] = (
                    state[1, i] * (clock[2] == _SHIFTS and _helps(memory, i)),
                    0.0,
                )
            is_moving[ping] = clock[2] != _STILL and time_ns[ping] - last_ns[0] < 1e9 * _LONGEST_BRIDGED_S
            continue
        step_s, last_ns[0] = (time_ns[ping] - last_ns[0]) * 1e-9, time_ns[ping]
        if not clock[0] or not 0 < step_s < _MEMORY_S:
            memory[:] = 0
            for i in range(3):
                covariance[i, i] = _FIRST_VARIANCES[i]
            step_s = 0.0
        clock[0] += 1
        clock[1] = min(step_s, 1.05 * clock[1]) if clock[1] else step_s
        for i in range(3):
            for row in range(4):
                memory[_ACCELERATIONS + row, i] = memory[_ACCELERATIONS + row + 1, i]
                memory[_UPS + row, i] = memory[_UPS + row + 1, i]
            memory[_ACCELERATIONS + 4, i], memory[_UPS + 4, i] = acceleration[i], rotation[ping, 2, i]
            is_new |= read_m_s2[ping, i] != memory[_READ, i]
            memory[_READ, i] = read_m_s2[ping, i]
        if not step_s:
            continue
        for i in range(3):
            # Adams and Moulton's third-order step, which has a tenth of a trapezoid's error at these rates.
            before, last = memory[_ACCELERATIONS + 2, i], memory[_ACCELERATIONS + 3, i]
            bend = (
                (before - 2 * last + acceleration[i]) / 12
                if clock[0] > 2 and step_s < 1.5 * clock[1]
                else 0.0
            )
            change[i] = (
                step_s * ((last + acceleration[i]) / 2 - bend) if step_s <= _LONGEST_BRIDGED_S else 0.0
            )
        is_tracked, gap_variance = not np.isnan(track[0]), _gap_variance(step_s, clock[1], variances[1] / 3)
        speed_m_s = np.sqrt(variances[0]) + 1e-6
        motion_rad_s = min(max(np.sqrt(variances[1]) / speed_m_s, _USUAL_RAD_S / 4), _USUAL_RAD_S)
        raised_rad_s = motion_rad_s * np.sqrt(_CAUSAL_LEFT_M_S / (2 * speed_m_s))
        raised_rad_s = min(
            max(raised_rad_s, _CAUSAL_RANGE[0] * cutoff_rad_s), _CAUSAL_RANGE[1] * cutoff_rad_s
        )
        _predict(state, covariance, change, step_s, gap_variance, is_tracked, raised_rad_s)
        _update(state, covariance, 0, zero, _POSITION_DENSITY / clock[1], spare)
        if is_tracked:
            _update(state, covariance, 1, track, _track_variance(clock[1], raised_rad_s), spare)
        clock[2] = _watch(memory, step_s, is_new, is_tracked)
        is_moving[ping] = clock[2] != _STILL
        tilt_variance, level_variance = variances[2], memory[_LEVEL, 0]
        is_fooled[ping] = (
            tilt_variance > MOVING_RAD**2 and level_variance < FOOLED_M_S2_PER_RAD**2 * tilt_variance
        )
        for i in range(3):
            found[ping, 0, i], acceleration[i] = state[1, i], acceleration[i] - state[2, i]
            if not (clock[2] == _SHIFTS and _helps(memory, i)):
                found[ping, 0, i] = acceleration[i] = 0.0
    return found, is_moving, is_fooled


@inlined
def _helps(memory: Floats, axis: int) -> bool:
    """Whether an axis's quick velocity outweighs its slow one, which is the attitude's drift letting gravity in."""
    return bool(memory[_GAIN, axis] > 0)


@inlined
def _watch(memory: Floats, step_s: float, is_new: bool, is_tracked: bool) -> int:
    """Update the running variances, and return how they show the head to move."""
    count, period_s, was = memory[_CLOCK, 0], memory[_CLOCK, 1], memory[_CLOCK, 2]
    weight = max(1 / (count - 1), min(1.0, step_s / _MEMORY_S))
    quick = tilt = off = swing = 0.0
    for i in range(3):
        velocity, up, acceleration = memory[_STATE + 1, i], memory[_UPS + 4, i], memory[_ACCELERATIONS + 4, i]
        memory[_SLOW_VELOCITY, i] += (velocity - memory[_SLOW_VELOCITY, i]) * step_s / (_QUICK_S + step_s)
        memory[_MEAN_UP, i] += weight * (up - memory[_MEAN_UP, i])
        memory[_MEAN_ACCELERATION, i] += weight * (acceleration - memory[_MEAN_ACCELERATION, i])
        quick += (velocity - memory[_SLOW_VELOCITY, i]) ** 2
        tilt += (up - memory[_MEAN_UP, i]) ** 2
        swing += (acceleration - memory[_MEAN_ACCELERATION, i]) ** 2
        off += memory[_MEAN_ACCELERATION, i] ** 2
        slow = memory[_SLOW_VELOCITY, i] ** 2 * (not is_tracked)
        memory[_GAIN, i] += weight * ((velocity - memory[_SLOW_VELOCITY, i]) ** 2 - slow - memory[_GAIN, i])
        if i == 1:
            memory[_LEVEL, 0] += weight * (swing - memory[_LEVEL, 0])
    variances, noise = memory[_VARIANCES], memory[_NOISE]
    for i, value in enumerate((quick, swing, tilt)):
        variances[i] += weight * (value - variances[i])
    # A frozen accelerometer shows in the share of the pings at which its reading changed.
    noise[0] += weight * (is_new - noise[0])
    if count < 5:
        return _STILL
    weight = max(weight, 1 / (count - 4))
    noise[1] += weight * (_white_variance(memory, _ACCELERATIONS) - noise[1])
    noise[2] += weight * (_white_variance(memory, _UPS) - noise[2])
    if (
        off > MOST_OFF_M_S2**2
        or noise[0] < 0.2
        or count * period_s < _SETTLING_S
        or period_s * MIN_RATE_HZ > 1
    ):
        return _STILL
    least = (MOVING_M_S**2 + _OVER_NOISE * noise[1] * period_s * _QUICK_S / 2) * (
        _HYSTERESIS if was == _SHIFTS else 1
    )
    if variances[0] > least and variances[1] > STILL_M_S2**2 + 2 * noise[1] * (was != _SHIFTS):
        return _SHIFTS
    least = (MOVING_RAD**2 + _OVER_NOISE * noise[2]) * (1 if was == _STILL else _HYSTERESIS)
    return _TILTS if variances[2] > least else _STILL
