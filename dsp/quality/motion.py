"""Whether the instrument has been moving lately, from running means."""

import numpy as np

from dsp.compiled import Floats, Integers, Mask, Samples, ping_kernel

# A probe may roll about the flow by this many times the limit: that leaves the flow's direction alone.
ROLL_ALLOWANCE = 4.0
# The means' time constant is the window over this, so a quarter turn is forgotten as it leaves the window.
_TIME_CONSTANTS_PER_WINDOW = 6


class MotionWatch:
    def __init__(self, window_s: float, limit_deg: float, is_probe: bool) -> None:
        self._settings = (window_s / _TIME_CONSTANTS_PER_WINDOW, float(np.radians(limit_deg)), is_probe)
        # Rows: the mean rotation; the mean of X, Y and Z; weight, last time and a spare.
        self._state = np.zeros((5, 3))

    def push(self, time_ns: Integers, channels_m_s: Samples, rotation: Samples) -> Mask:
        return _is_moving(time_ns, channels_m_s, rotation, self._state, *self._settings)


@ping_kernel
def _is_moving(
    time_ns: Integers, channels_m_s: Samples, rotation: Samples, state: Floats, memory_s: float, limit_rad: float,
    is_probe: bool,
) -> Mask:  # fmt: skip
    moving = np.zeros(len(time_ns), np.bool_)
    for ping in range(len(time_ns)):
        if np.isnan(rotation[ping, 0, 0]):
            continue
        time_s = time_ns[ping] * 1e-9
        state[4, 0] = state[4, 0] * np.exp(min(0.0, state[4, 1] - time_s) / memory_s) + 1
        state[4, 1] = time_s
        squares = flow_squares = swung_squares = 0.0
        for i in range(3):
            if is_probe and not np.isnan(channels_m_s[ping, i, 0]):
                state[3, i] += (channels_m_s[ping, i, 0] - state[3, i]) / state[4, 0]
            for j in range(3):
                state[i, j] += (rotation[ping, i, j] - state[i, j]) / state[4, 0]
                squares += state[i, j] ** 2
        for i in range(3):
            flow_squares += state[3, i] ** 2
            swung_squares += (
                state[i, 0] * state[3, 0] + state[i, 1] * state[3, 1] + state[i, 2] * state[3, 2]
            ) ** 2
        # Turning by small angles of variance σ² shrinks a mean rotation's squares by 2σ², and a direction's by σ².
        variance = (3 - squares) / 2
        is_only_rolling = is_probe and variance < (ROLL_ALLOWANCE * limit_rad) ** 2
        moving[ping] = (1 - swung_squares / flow_squares if is_only_rolling else variance) > limit_rad**2
    return moving
