"""Detects an instrument that has stopped measuring, and sends its last ping again under new time stamps.

Only repeated noise proves this, so a smooth profile, as a model gives of a steady flow, may repeat.
"""

import numpy as np

from dsp.compiled import Integers, Mask, Samples, ping_kernel

# A stream is stuck after at least this many repeated values, over at least this long.
_MIN_VALUES, _MIN_NS = 24, 400_000_000
# A profile is smooth where its second difference is under this, the most that rounding to 1 mm/s gives.
_SMOOTH_M_S = 0.0025
_SINCE_NS, _VALUES = range(2)


class Repeats:
    def __init__(self, channels: int, cells: int) -> None:
        self._last = np.full((channels, cells), np.nan, np.float32)
        self._run = np.zeros(2, np.int64)

    def push(self, time_ns: Integers, channels_m_s: Samples) -> Mask:
        """Return whether each ping of [ping, channel, cell] has repeated for long enough to be stuck."""
        return _push(time_ns, np.ascontiguousarray(channels_m_s), self._last, self._run)


@ping_kernel
def _push(time_ns: Integers, channels_m_s: Samples, last: Samples, run: Integers) -> Mask:
    pings, channels, cells = channels_m_s.shape
    is_stuck = np.zeros(pings, np.bool_)
    for ping in range(pings):
        same = changed = smooth = rough = 0
        for channel in range(channels):
            for cell in range(cells):
                value = channels_m_s[ping, channel, cell]
                same += value == last[channel, cell]
                changed += abs(value - last[channel, cell]) > 0
                last[channel, cell] = value
        if changed or not same:
            run[_SINCE_NS], run[_VALUES] = time_ns[ping], 0
            continue
        for channel in range(channels):
            for cell in range(2, cells):
                curvature = abs(last[channel, cell] - 2 * last[channel, cell - 1] + last[channel, cell - 2])
                smooth, rough = smooth + (curvature <= _SMOOTH_M_S), rough + (curvature > _SMOOTH_M_S)
        run[_VALUES] += same * (2 * rough >= smooth)
        is_stuck[ping] = run[_VALUES] >= _MIN_VALUES and time_ns[ping] - run[_SINCE_NS] >= _MIN_NS
    return is_stuck
